//! The node's own destinations, and its own links. What is said on those is for its services.

use std::collections::HashMap;
use std::sync::Arc;

use rns_core::announce::AnnounceData;
use rns_core::constants::{CONTEXT_LRPROOF, DESTINATION_LINK, DESTINATION_SINGLE, MTU};
use rns_core::hash::truncated_hash;
use rns_core::packet::RawPacket;
use rns_crypto::ed25519::Ed25519PrivateKey;
use rns_crypto::identity::Identity;
use rns_crypto::{OsRng, Rng};
use rns_net::link_manager::ResourceStrategy;
use rns_net::{InterfaceId, LinkManagerAction};
use rnshook_runtime::abi::{DestinationType, Header, PacketType};

use super::engine::Step;
use super::links::{LinkState, fitted_to};
use super::paths::PATH_RESPONSE;
use super::{Address, Loss, Notice, Pipeline};
use crate::config::Mode;
use crate::time::Time;

#[derive(Clone)]
pub(crate) struct Destination {
    pub(crate) hash: Address,
    name_hash: [u8; 10],
    identity: Arc<Identity>,
    purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// It is only announced.
    Announces,
    /// It proves each packet that it can decrypt.
    Probes,
    /// It takes links, and on them requests for these paths.
    Links(&'static [&'static str]),
}

/// A request on one of the node's links.
pub(crate) struct Request {
    pub(crate) link: Address,
    pub(crate) id: [u8; 16],
    pub(crate) path: &'static str,
    /// In MessagePack.
    pub(crate) data: Vec<u8>,
    /// The identity that the far end has proven, if any.
    pub(crate) caller: Option<Address>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum SendError {
    #[error("the link's window is full")]
    NotReady,
    #[error("{0}")]
    Failed(String),
}

#[derive(Default)]
pub(super) struct Destinations {
    table: HashMap<Address, Destination>,
    tend_links_at: Time,
}

impl Destination {
    pub(crate) fn new(identity: Arc<Identity>, name: &str, purpose: Purpose) -> Self {
        let (hash, name_hash) = (Self::hash_of(name, identity.hash()), name_hash(name));
        Self { hash, name_hash, identity, purpose }
    }

    /// `name` is the application's, and its aspects, with dots between them.
    pub(crate) fn hash_of(name: &str, identity: &Address) -> Address {
        truncated_hash(&[&name_hash(name)[..], identity].concat())
    }

    fn announce(&self, app_data: Option<&[u8]>, context: u8, unix: f64) -> Option<Arc<[u8]>> {
        let mut nonce = [0; 10];
        OsRng.fill_bytes(&mut nonce[..5]);
        nonce[5..].copy_from_slice(&(unix as u64).to_be_bytes()[3..]);
        let Self { identity, hash, name_hash, .. } = self;
        let (payload, _) =
            AnnounceData::pack(identity, hash, name_hash, &nonce, None, app_data).ok()?;
        Some([&[PacketType::Announce as u8, 0][..], hash, &[context], &payload].concat().into())
    }
}

impl Destinations {
    pub(super) fn contains(&self, destination: &Address) -> bool {
        self.table.contains_key(destination)
    }
}

impl Pipeline {
    pub(crate) fn add_destination(&mut self, destination: Destination) {
        let (links, hash) = (&mut self.tables.own_links, destination.hash);
        let keys =
            destination.identity.get_private_key().zip(destination.identity.get_public_key());
        if let (Purpose::Links(paths), Some((private, public))) = (destination.purpose, keys) {
            let private = Ed25519PrivateKey::from_bytes(&signing_half(&private));
            let no_resources = ResourceStrategy::AcceptNone;
            links.register_link_destination(hash, private, signing_half(&public), no_resources);
            links.set_link_destination_max_request_size(&hash, Some(MTU));
            paths.iter().for_each(|path| links.register_management_path(path_hash(path)));
        }
        self.tables.engine.add_destination(hash, DESTINATION_SINGLE);
        self.drop_path(&hash);
        self.destinations.table.insert(hash, destination);
    }

    pub(crate) fn announce(&mut self, destination: &Address, app_data: Option<&[u8]>) {
        let own = self.destinations.table.get(destination);
        let Some(packet) = own.and_then(|own| own.announce(app_data, 0, self.tables.now.unix))
        else {
            return;
        };
        for id in self.tables.senders(|_, own| own.profile.common.mode != Mode::AccessPoint) {
            self.send_announce(id, packet.clone());
        }
        self.settle();
    }

    pub(super) fn answer_for_own(&mut self, destination: &Address, asker: InterfaceId) {
        let (own, unix) = (self.destinations.table.get(destination), self.tables.now.unix);
        if let Some(packet) = own.and_then(|own| own.announce(None, PATH_RESPONSE, unix)) {
            self.send_announce(asker, packet);
        }
    }

    pub(super) fn deliver_to_destination(
        &mut self,
        from: InterfaceId,
        packet: &[u8],
        header: &Header<'_>,
        hash: [u8; 32],
    ) {
        let to = *header.destination;
        let own = self.destinations.table.get(&to);
        let own = own.filter(|_| header.destination_type() == DestinationType::Single);
        match (own.map(|own| own.purpose), header.packet_type()) {
            (Some(Purpose::Probes), PacketType::Data) => {
                self.prove(&to, from, header.payload, hash)
            }
            (Some(Purpose::Links(_)), PacketType::LinkRequest) => {
                self.accept_link(to, from, packet, hash)
            }
            (Some(_), _) => {}
            (None, _) => {
                // A link stays on the interface that it came up on.
                let links = &mut self.tables.own_links;
                let is_in_place = match links.get_link_route_hint(&to) {
                    _ if links.link_state(&to) == Some(rns_core::link::LinkState::Pending) => {
                        header.context == CONTEXT_LRPROOF
                    }
                    route => route.is_some_and(|route| route.interface == from),
                };
                if is_in_place {
                    let actions = links.handle_local_delivery(to, packet, hash, from, &mut OsRng);
                    self.follow_links(actions);
                }
            }
        }
    }

    fn prove(&mut self, destination: &Address, from: InterfaceId, payload: &[u8], hash: [u8; 32]) {
        let identity = self.destinations.table.get(destination).map(|own| &own.identity);
        let identity = identity.filter(|identity| identity.decrypt(payload).is_ok());
        let Some(Ok(signature)) = identity.map(|identity| identity.sign(&hash)) else { return };
        let explicit = if self.settings.proves_implicitly { &[][..] } else { &hash };
        let proof = [&[PacketType::Proof as u8, 0], &hash[..16], &[0], explicit, &signature];
        self.originate(proof.concat(), Some(from));
    }

    fn accept_link(&mut self, to: Address, from: InterfaceId, request: &[u8], hash: [u8; 32]) {
        if self.tables.own_links.link_count() >= MOST_LINKS {
            return self.lose(from, Loss::Overflow, request.len());
        }
        let Some(interface) = self.tables.interfaces.get(&from) else { return };
        let request = fitted_to(request, &interface.profile);
        let actions =
            self.tables.own_links.handle_local_delivery(to, &request, hash, from, &mut OsRng);
        for action in &actions {
            if let LinkManagerAction::RegisterLinkDest { link_id } = action {
                self.open_own_link(*link_id, to, Some(from));
            }
        }
        self.follow_links(actions);
    }

    /// Returns the link's id, or `None` if there is no path.
    pub(crate) fn open_link(&mut self, destination: Address) -> Option<Address> {
        let (key, hops) = self.recall(&destination)?;
        let key = signing_half(&key);
        let (id, actions) =
            self.tables.own_links.create_link(&destination, &key, hops, MTU as u32, &mut OsRng);
        self.open_own_link(id, destination, None);
        self.follow_links(actions);
        self.settle();
        Some(id)
    }

    pub(crate) fn close_link(&mut self, link: &Address) {
        let actions = self.tables.own_links.teardown_link(link);
        self.follow_links(actions);
        self.settle();
    }

    pub(crate) fn close_all_links(&mut self) {
        let actions = self.tables.own_links.teardown_all_links();
        self.follow_links(actions);
        self.settle();
    }

    pub(crate) fn send_message(
        &mut self,
        link: &Address,
        kind: u16,
        bytes: &[u8],
    ) -> Result<(), SendError> {
        let sent = self.tables.own_links.send_channel_message(link, kind, bytes, &mut OsRng);
        let is_full =
            |error: &String| *error == rns_core::channel::ChannelError::NotReady.to_string();
        let actions =
            sent.map_err(
                |own| if is_full(&own) { SendError::NotReady } else { SendError::Failed(own) },
            )?;
        self.follow_links(actions);
        self.settle();
        Ok(())
    }

    /// `response` is in MessagePack.
    pub(crate) fn respond(&mut self, request: &Request, response: &[u8]) {
        let links = &mut self.tables.own_links;
        let actions =
            links.send_management_response(&request.link, &request.id, response, &mut OsRng);
        self.follow_links(actions);
        self.settle();
    }

    pub(super) fn own_links_deadline(&self) -> Option<Time> {
        (self.tables.own_links.link_count() > 0).then_some(self.destinations.tend_links_at)
    }

    pub(super) fn tend_own_links(&mut self) {
        if self.own_links_deadline().is_some_and(|due| due <= self.now()) {
            self.destinations.tend_links_at = self.now() + TEND_INTERVAL;
            let actions = self.tables.own_links.tick(&mut OsRng);
            self.follow_links(actions);
        }
    }

    pub(super) fn follow_links(&mut self, actions: Vec<LinkManagerAction>) {
        use LinkManagerAction::*;
        for action in actions {
            match action {
                SendPacket { raw, attached_interface, .. } => {
                    self.originate(raw, attached_interface)
                }
                RegisterLinkDest { link_id } => {
                    self.tables.engine.add_destination(link_id, DESTINATION_LINK);
                }
                LinkEstablished {
                    link_id: link,
                    dest_hash: destination,
                    rtt,
                    hops,
                    is_initiator,
                    ..
                } => {
                    if is_initiator {
                        self.correct_hops(&destination, hops);
                    }
                    self.set_link_state(&link, LinkState::Active);
                    if !self.start_fetch(&link) {
                        self.notices.push(Notice::LinkUp { link, destination, round_trip: rtt });
                    }
                }
                LinkClosed { link_id, .. } => {
                    self.set_link_state(&link_id, LinkState::Closed);
                    self.errands.forget_fetch(&link_id);
                    self.notices.push(Notice::LinkClosed(link_id));
                }
                ResponseReceived { link_id, data, .. } => self.end_fetch(&link_id, Some(data)),
                RequestFailed { link_id, .. } => self.end_fetch(&link_id, None),
                DeregisterLinkDest { link_id } => {
                    self.set_link_state(&link_id, LinkState::Closed);
                    self.tables.engine.remove_destination(&link_id);
                }
                ChannelMessageReceived { link_id: link, msgtype: kind, payload: bytes } => {
                    self.notices.push(Notice::Message { link, kind, bytes });
                }
                ManagementRequest {
                    link_id: link,
                    path_hash,
                    data,
                    request_id: id,
                    remote_identity,
                } => {
                    if let Some(path) = self.served_path(&link, &path_hash) {
                        let caller = remote_identity.map(|(identity, _)| identity);
                        let request = Request { link, id, path, data, caller };
                        self.notices.push(Notice::Request(request));
                    }
                }
                ProtocolViolation { receiving_interface } => {
                    self.lose(receiving_interface, Loss::Malformed, 0);
                }
                _ => {}
            }
        }
    }

    /// A path is served only on links to the destination that has it.
    fn served_path(&self, link: &Address, hash: &[u8; 16]) -> Option<&'static str> {
        let own = self.destinations.table.get(&self.tables.links.get(link)?.destination)?;
        let Purpose::Links(paths) = own.purpose else { return None };
        paths.iter().find(|path| path_hash(path) == *hash).copied()
    }

    /// Sends a packet of the node's own: on the given interface, its link's, or its path's.
    pub(super) fn originate(&mut self, bytes: Vec<u8>, only: Option<InterfaceId>) {
        let Ok(packet) = RawPacket::unpack_outbound(bytes) else { return };
        let links = &mut self.tables.own_links;
        links.record_outbound_packet(&packet);
        let route = links.get_link_route_hint(&packet.destination_hash);
        let only = only.or(route.map(|route| route.interface));
        for step in self.tables.engine.outbound(&packet, only, self.now()) {
            match step {
                Step::Send(to, packet) => self.send(to, packet),
                Step::Broadcast(packet) => self.broadcast(packet, None),
                Step::Deliver { .. } => {}
            }
        }
    }
}

/// An identity's keys are for encryption and then for signing.
fn signing_half(keys: &[u8; 64]) -> [u8; 32] {
    keys.as_chunks().0[1]
}

pub(super) fn name_hash(name: &str) -> [u8; 10] {
    let hash = truncated_hash(name.as_bytes());
    std::array::from_fn(|index| hash[index])
}

fn path_hash(path: &str) -> [u8; 16] {
    truncated_hash(path.as_bytes())
}

const MOST_LINKS: usize = 1024;
const TEND_INTERVAL: f64 = 0.5;
