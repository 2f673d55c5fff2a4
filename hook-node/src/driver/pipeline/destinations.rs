//! The node's own destinations, and the packets that it sends itself.

use std::collections::HashMap;
use std::sync::Arc;

use rns_core::announce::AnnounceData;
use rns_core::constants::{DESTINATION_SINGLE, MTU};
use rns_core::hash::truncated_hash;
use rns_core::packet::RawPacket;
use rns_crypto::ed25519::Ed25519PrivateKey;
use rns_crypto::identity::Identity;
use rns_crypto::{OsRng, Rng};
use rns_net::InterfaceId;
use rns_net::link_manager::ResourceStrategy;
use rnshook_runtime::abi::{DestinationType, Header, PacketType};

use super::engine::Step;
use super::own_links::Asked;
use super::paths::PATH_RESPONSE;
use super::{Address, Pipeline};
use crate::config::Mode;

#[derive(Clone)]
pub(crate) struct Destination {
    pub(crate) hash: Address,
    name_hash: [u8; 10],
    identity: Arc<Identity>,
    purpose: Purpose,
    /// What an answer to a path request carries.
    pub(super) app_data: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// It is only announced.
    Announces,
    /// It proves each packet that it can decrypt.
    Probes,
    /// It accepts links, and serves requests for these request paths on them.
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

#[derive(Default)]
pub(super) struct Destinations {
    table: HashMap<Address, Destination>,
}

impl Destination {
    pub(crate) fn new(identity: Arc<Identity>, name: &str, purpose: Purpose) -> Self {
        let hash = Self::hash_of(name, identity.hash());
        let name_hash = name_hash(name);
        Self { hash, name_hash, identity, purpose, app_data: Vec::new() }
    }

    /// `name` is the application's name and its aspects, joined by dots.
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
        let links = &mut self.tables.own_links;
        let hash = destination.hash;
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

    pub(super) fn remove_destination(&mut self, destination: &Address) {
        self.tables.engine.remove_destination(destination);
        self.destinations.table.remove(destination);
    }

    pub(super) fn app_data_of(&self, destination: &Address) -> Option<Vec<u8>> {
        Some(self.destinations.table.get(destination)?.app_data.clone())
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
        let own = self.destinations.table.get(destination);
        let unix = self.tables.now.unix;
        if let Some(packet) =
            own.and_then(|own| own.announce(Some(&own.app_data), PATH_RESPONSE, unix))
        {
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
            (Some(Purpose::Links(paths)), PacketType::LinkRequest) => {
                let asked = Asked { to, from, request: packet.into(), hash };
                if paths.is_empty() {
                    self.accept_link(asked)
                } else {
                    self.accept_link_soon(asked)
                }
            }
            (Some(_), _) => {}
            (None, _) => self.deliver_to_link(from, packet, header, hash),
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

    /// The request path with this hash, if the link's own destination serves it.
    pub(super) fn served_path(&self, link: &Address, hash: &[u8; 16]) -> Option<&'static str> {
        let own = self.destinations.table.get(&self.tables.links.get(link)?.destination)?;
        let Purpose::Links(paths) = own.purpose else { return None };
        paths.iter().find(|path| path_hash(path) == *hash).copied()
    }

    /// Sends a packet of the node's own: on the interface `only` if that is given, else on the
    /// interface of its link or path.
    pub(super) fn originate(&mut self, bytes: Vec<u8>, only: Option<InterfaceId>) {
        let Ok(packet) = RawPacket::unpack_outbound(bytes) else { return };
        let links = &mut self.tables.own_links;
        links.record_outbound_packet(&packet);
        let route = links.get_link_route_hint(&packet.destination_hash);
        let only = only.or(route.map(|route| route.interface));
        self.lend_path(&packet.destination_hash);
        for step in self.tables.engine.outbound(&packet, only, self.now()) {
            match step {
                Step::Send(to, packet) => self.send(to, packet),
                Step::Broadcast(packet) => self.broadcast(packet, None),
                Step::Deliver { .. } => {}
            }
        }
    }
}

/// The signing key from an identity's pair of keys, in which it follows the encryption key.
pub(super) fn signing_half(keys: &[u8; 64]) -> [u8; 32] {
    keys.as_chunks().0[1]
}

pub(super) fn name_hash(name: &str) -> [u8; 10] {
    let hash = truncated_hash(name.as_bytes());
    std::array::from_fn(|index| hash[index])
}

fn path_hash(path: &str) -> [u8; 16] {
    truncated_hash(path.as_bytes())
}
