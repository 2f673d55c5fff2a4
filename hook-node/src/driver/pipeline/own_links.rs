//! The links that end at the node itself. The messages on them go to the node's services.

use std::collections::{HashMap, VecDeque};

use hashlink::LinkedHashMap;
use rns_core::constants::{
    CONTEXT_LRPROOF, CONTEXT_NONE, CONTEXT_RESOURCE_ADV, DESTINATION_LINK, MTU,
};
use rns_crypto::OsRng;
use rns_net::{InterfaceId, LinkManagerAction};
use rnshook_runtime::abi::{DestinationType, Header};

use super::destinations::signing_half;
use super::links::{LinkState, fitted_to};
use super::{Address, Loss, Notice, Pipeline, Request};
use crate::time::Time;

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum SendError {
    #[error("the link's window is full")]
    NotReady,
    #[error("{0}")]
    Failed(String),
}

/// A message from the far end of a link.
pub(crate) struct Message {
    pub(crate) kind: u16,
    pub(crate) bytes: Vec<u8>,
    /// Whether it is a note: sent outside the link's channel, and so with no guarantee of order.
    pub(crate) is_note: bool,
}

#[derive(Default)]
pub(super) struct Accepted {
    /// The open links that others asked for, the oldest first.
    links: LinkedHashMap<Address, InterfaceId>,
    /// Requests that are answered after a moment, each with its time.
    delayed: VecDeque<(Time, Asked)>,
    tend_at: Time,
}

/// A request for a link to one of the node's destinations.
pub(super) struct Asked {
    pub(super) to: Address,
    pub(super) from: InterfaceId,
    pub(super) request: Vec<u8>,
    pub(super) hash: [u8; 32],
}

impl Pipeline {
    /// Accepts a link after a short delay. Python's tools set a link's callback only after asking
    /// for the link, and wait for ever if the proof comes sooner.
    pub(super) fn accept_link_soon(&mut self, asked: Asked) {
        if self.accepted.delayed.len() < MOST_DELAYED && asked.request.len() <= MTU {
            self.accepted.delayed.push_back((self.now() + DELAY, asked));
        } else {
            self.accept_link(asked);
        }
    }

    pub(super) fn accept_link(&mut self, Asked { to, from, request, hash }: Asked) {
        if self.accepted.links.len() >= MOST_LINKS && !self.make_room_for_link(from) {
            return self.lose(from, Loss::Overflow, request.len());
        }
        let Some(interface) = self.tables.interfaces.get(&from) else { return };
        let request = fitted_to(&request, &interface.profile);
        let actions =
            self.tables.own_links.handle_local_delivery(to, &request, hash, from, &mut OsRng);
        for action in &actions {
            if let LinkManagerAction::RegisterLinkDest { link_id } = action {
                self.open_own_link(*link_id, to, Some(from));
                self.accepted.links.insert(*link_id, from);
            }
        }
        self.follow_links(actions);
    }

    /// Closes a link of the interface that has the most, so that no interface can shut the others
    /// out. A pending link is closed first. An established one is closed only for a request from
    /// another interface. Returns whether a link was closed.
    fn make_room_for_link(&mut self, asking: InterfaceId) -> bool {
        let mut counts = HashMap::<InterfaceId, usize>::new();
        self.accepted.links.values().for_each(|id| *counts.entry(*id).or_default() += 1);
        let busiest = counts.into_iter().max_by_key(|(id, count)| (*count, *id == asking));
        let Some((busiest, _)) = busiest else { return false };
        let links = || self.accepted.links.iter().filter(|(_, id)| **id == busiest);
        let is_unfinished = |link: &Address| {
            self.tables.links.get(link).is_none_or(|link| link.state == LinkState::Pending)
        };
        let unfinished = links().find(|(link, _)| is_unfinished(link));
        let newest = || links().next_back().filter(|_| busiest != asking);
        let Some((&link, _)) = unfinished.or_else(newest) else { return false };
        self.accepted.links.remove(&link);
        self.close_link(&link);
        true
    }

    /// Whether a packet for one of the node's links has arrived on another interface than the
    /// link's.
    pub(super) fn is_astray(&self, link: &Address, from: InterfaceId) -> bool {
        let links = &self.tables.own_links;
        links.link_state(link).is_some_and(|state| state != rns_core::link::LinkState::Pending)
            && links.get_link_route_hint(link).is_none_or(|route| route.interface != from)
    }

    pub(super) fn deliver_to_link(
        &mut self,
        from: InterfaceId,
        packet: &[u8],
        header: &Header<'_>,
        hash: [u8; 32],
    ) {
        let link = *header.destination;
        let state = self.tables.own_links.link_state(&link);
        let is_expected = match header.context {
            _ if state == Some(rns_core::link::LinkState::Pending) => {
                header.context == CONTEXT_LRPROOF
            }
            // The link manager would unpack a request of any size that claims to be small.
            CONTEXT_RESOURCE_ADV => self.errands.is_fetching(&link),
            _ => true,
        };
        // Packets for other destination types can pass the duplicate filter, and so be replayed.
        let is_for_link = header.destination_type() == DestinationType::Link;
        if is_expected && is_for_link && !self.is_astray(&link, from) {
            let links = &mut self.tables.own_links;
            let mut actions = links.handle_local_delivery(link, packet, hash, from, &mut OsRng);
            // The link manager would send a proof for a note. Python's links send none unless
            // asked.
            if actions.iter().any(|own| matches!(own, LinkManagerAction::LinkDataReceived { .. })) {
                actions.retain(|own| !matches!(own, LinkManagerAction::SendPacket { .. }));
            }
            self.follow_links(actions);
        }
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

    /// A message that is sent once, outside the channel, and may be lost.
    pub(crate) fn send_note(&mut self, link: &Address, kind: u16, bytes: &[u8]) {
        let note = [&kind.to_be_bytes(), bytes].concat();
        let actions = self.tables.own_links.send_on_link(link, &note, CONTEXT_NONE, &mut OsRng);
        self.follow_links(actions);
        self.settle();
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
        let tend_at = (self.tables.own_links.link_count() > 0).then_some(self.accepted.tend_at);
        tend_at.into_iter().chain(self.accepted.delayed.front().map(|(due, _)| *due)).min()
    }

    pub(super) fn tend_own_links(&mut self) {
        let now = self.now();
        if let Some((_, asked)) = self.accepted.delayed.pop_front_if(|(due, _)| *due <= now) {
            self.accept_link(asked);
        }
        if self.tables.own_links.link_count() > 0 && self.accepted.tend_at <= now {
            self.accepted.tend_at = self.now() + TEND_INTERVAL;
            let actions = self.tables.own_links.tick(&mut OsRng);
            self.follow_links(actions);
        }
    }

    pub(super) fn follow_links(&mut self, actions: Vec<LinkManagerAction>) {
        use LinkManagerAction::*;
        let mut established = None;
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
                    established = Some((link, destination, rtt));
                }
                LinkClosed { link_id, .. } => {
                    self.set_link_state(&link_id, LinkState::Closed);
                    self.errands.forget_fetch(&link_id);
                    self.accepted.links.remove(&link_id);
                    self.notices.push(Notice::LinkClosed(link_id));
                }
                ResponseReceived { link_id, data, .. } => self.end_fetch(&link_id, Some(data)),
                RequestFailed { link_id, .. } => self.end_fetch(&link_id, None),
                DeregisterLinkDest { link_id } => {
                    self.set_link_state(&link_id, LinkState::Closed);
                    self.tables.engine.remove_destination(&link_id);
                    self.accepted.links.remove(&link_id);
                }
                ChannelMessageReceived { link_id: link, msgtype: kind, payload: bytes } => {
                    let message = Message { kind, bytes, is_note: false };
                    self.notices.push(Notice::Message(link, message));
                }
                LinkDataReceived { link_id: link, context: CONTEXT_NONE, data } => {
                    if let Some((kind, bytes)) = data.split_first_chunk() {
                        let kind = u16::from_be_bytes(*kind);
                        let bytes = bytes.into();
                        let message = Message { kind, bytes, is_note: true };
                        self.notices.push(Notice::Message(link, message));
                    }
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
                RemoteIdentified { link_id, identity_hash, .. }
                    if self.tables.blackholes.contains(&identity_hash) =>
                {
                    let actions = self.tables.own_links.teardown_link(&link_id);
                    self.follow_links(actions);
                }
                _ => {}
            }
        }
        // Done last, because the far end accepts no request before the handshake's last packet,
        // which the loop above has sent.
        if let Some((link, destination, round_trip)) = established
            && !self.start_fetch(&link)
        {
            self.notices.push(Notice::LinkUp { link, destination, round_trip });
        }
    }
}

const MOST_LINKS: usize = 1024;
const TEND_INTERVAL: f64 = 0.5;
const DELAY: f64 = 0.025;
const MOST_DELAYED: usize = 64;
