//! Links: which were asked for, and whether the proof of one that passes through is genuine.

use std::collections::VecDeque;
use std::sync::Arc;

use rns_core::packet::RawPacket;
use rns_core::transport::tables::LinkEntry;
use rns_crypto::identity::Identity;
use rns_net::InterfaceId;
use rnshook_runtime::{Event, Point};

use super::{Address, Loss, Pipeline};
use crate::config::Mode;
use crate::interfaces::Profile;
use crate::time::{MINUTE, Time};

pub(super) struct Link {
    pub(super) state: LinkState,
    pub(super) destination: Address,
    /// The interface on which the link request arrived. `None` if the node itself sent it.
    asked_on: Option<InterfaceId>,
    /// `None` if the node is one of its ends.
    transit: Option<Transit>,
    /// For a pending link in transit, when its proof is overdue. For a closed link of the node's
    /// own, when to forget it.
    deadline: Time,
}

/// The numbers are the hook ABI's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum LinkState {
    Pending = 0,
    Active = 2,
    Closed = 4,
}

#[derive(Clone, Copy)]
struct Transit {
    onward: InterfaceId,
    hops_taken: u8,
    hops_left: u8,
    public_key: [u8; 64],
}

/// Paths to look for again, because a link along them did not come up.
#[derive(Default)]
pub(super) struct Searches {
    /// Each destination, with the interface on which not to ask for it.
    waiting: VecDeque<(Address, Option<InterfaceId>)>,
    next_at: Time,
}

impl Searches {
    pub(super) fn deadline(&self) -> Option<Time> {
        (!self.waiting.is_empty()).then_some(self.next_at)
    }
}

impl Pipeline {
    /// Whether a request for the link `id` may go on, to the node itself or through it.
    pub(super) fn admit_link(
        &mut self,
        id: &Address,
        request: &RawPacket,
        from: InterfaceId,
    ) -> bool {
        // A request that differs only in its MTU has the same id, and must not replace the link.
        if self.tables.links.get(id).is_some_and(|link| link.state != LinkState::Closed) {
            self.lose(from, Loss::Duplicate, request.raw.len());
            return false;
        }
        if self.tables.interfaces.get(&from).is_some_and(|own| own.pending_links >= MOST_PENDING) {
            self.lose(from, Loss::Overflow, request.raw.len());
            return false;
        }
        let event = Event::link(id, Some(&request.destination_hash), from.0);
        let is_allowed = self.allows(Point::LinkRequestReceived, &event);
        if !is_allowed {
            self.count_filtered(from);
        }
        is_allowed
    }

    /// Notes a link whose request is being passed on, and fits its MTU to both interfaces.
    pub(super) fn open_transit(
        &mut self,
        id: Address,
        request: &[u8],
        [from, onward]: [InterfaceId; 2],
        wire_hops: u8,
    ) -> Option<Arc<[u8]>> {
        let destination = *rnshook_runtime::abi::Header::parse(request)?.destination;
        let path = self.tables.paths.get(&destination)?;
        let near = self.tables.interfaces.get(&from)?;
        let far = self.tables.interfaces.get(&onward)?;
        let fitted = match far.profile.raises_link_mtu {
            true => with_mtu_at_most(request, far.profile.mtu.min(near.profile.mtu)),
            false => without_mtu(request),
        };
        let wait = 6.0 * f64::from(path.hops.max(1)) + 4000.0 / far.profile.bitrate;
        let transit = Transit {
            onward,
            hops_taken: self.tables.hops_from(from, wire_hops),
            hops_left: path.hops,
            public_key: path.announce.public_key(),
        };
        self.add_link(id, destination, Some(from), Some(transit), wait);
        Some(fitted)
    }

    /// Notes a link to or from the node itself.
    pub(super) fn open_own_link(
        &mut self,
        id: Address,
        to: Address,
        asked_on: Option<InterfaceId>,
    ) {
        self.add_link(id, to, asked_on, None, 0.0);
    }

    fn add_link(
        &mut self,
        id: Address,
        destination: Address,
        asked_on: Option<InterfaceId>,
        transit: Option<Transit>,
        wait: f64,
    ) {
        if let Some(interface) = asked_on.and_then(|id| self.tables.interfaces.get_mut(&id)) {
            interface.pending_links += 1;
        }
        let state = LinkState::Pending;
        let deadline = self.now() + wait;
        self.tables.links.insert(id, Link { state, destination, asked_on, transit, deadline });
    }

    pub(super) fn is_in_transit(&self, link: &Address) -> bool {
        self.tables.links.get(link).is_some_and(|link| link.transit.is_some())
    }

    /// Passes on the proof of a link in transit, if the destination has signed it.
    pub(super) fn prove_transit(&mut self, from: InterfaceId, proof: &RawPacket) {
        let id = proof.destination_hash;
        let Some(link) = self.tables.links.get(&id) else { return };
        let Some((mut transit, back)) = link.transit.zip(link.asked_on) else { return };
        let destination = link.destination;
        let hops = self.tables.hops_from(from, proof.hops);
        let is_pending = link.state == LinkState::Pending;
        // This also ignores the proof when, on a shared medium, the node overhears the next hop
        // passing it on.
        if from != transit.onward || (hops != transit.hops_left && !is_pending) {
            return;
        }
        if !is_genuine(&id, proof.data(), &transit.public_key) {
            return self.lose(from, Loss::Malformed, proof.raw.len());
        }
        if is_pending {
            transit.hops_left = hops;
            self.correct_hops(&destination, hops);
            self.tables.links.entry(id).and_modify(|link| link.transit = Some(transit));
            let entry = LinkEntry {
                timestamp: self.now().seconds(),
                next_hop_transport_id: destination,
                next_hop_interface: from,
                remaining_hops: hops,
                received_interface: back,
                taken_hops: transit.hops_taken,
                destination_hash: destination,
                validated: true,
                proof_timeout: 0.0,
            };
            self.tables.engine.set_link(id, entry);
            self.set_link_state(&id, LinkState::Active);
        }
        let leaves_machine = self.tables.is_program(from) && !self.tables.is_program(back);
        let mut packet = proof.raw.clone();
        packet[1] = if leaves_machine { self.local_hops } else { hops };
        self.send(back, packet.into());
    }

    /// Tells hooks of a link's new state, once.
    pub(super) fn set_link_state(&mut self, id: &Address, state: LinkState) {
        let link = self.tables.links.get_mut(id);
        let Some(link) = link.filter(|link| ![state, LinkState::Closed].contains(&link.state))
        else {
            return;
        };
        if std::mem::replace(&mut link.state, state) == LinkState::Pending
            && let Some(interface) =
                link.asked_on.and_then(|id| self.tables.interfaces.get_mut(&id))
        {
            interface.pending_links = interface.pending_links.saturating_sub(1);
        }
        link.deadline = self.tables.now.time + CLOSED_FOR;
        let point =
            if state == LinkState::Closed { Point::LinkClosed } else { Point::LinkEstablished };
        let destination = link.destination;
        let interface = link.asked_on.map_or(0, |id| id.0);
        self.observe(point, &Event::link(id, Some(&destination), interface));
    }

    pub(super) fn expire_links(&mut self) {
        let now = self.now();
        let is_crowded = self.tables.links.len() > CROWDED;
        let is_over = |link: &Link| match link.transit {
            Some(_) => link.state == LinkState::Pending && now > link.deadline,
            None => link.state == LinkState::Closed && (now > link.deadline || is_crowded),
        };
        let over = self.tables.links.iter().filter(|(_, link)| is_over(link));
        for id in over.map(|(id, _)| *id).collect::<Vec<_>>() {
            if let Some(link) = self.forget_link(&id) {
                self.doubt_path(&link);
            }
        }
        for id in self.tables.engine.expire(now) {
            self.forget_link(&id);
        }
    }

    /// Forgets the links in transit that used an interface that has left. A pending link stays
    /// until its proof is overdue, so that its path is looked for again.
    pub(super) fn drop_orphaned_links(&mut self) {
        let is_gone = |id: InterfaceId| !self.tables.interfaces.contains_key(&id);
        let is_orphaned = |link: &Link| {
            let ends = link.transit.map(|transit| transit.onward).zip(link.asked_on);
            link.state != LinkState::Pending && ends.is_some_and(|(a, b)| is_gone(a) || is_gone(b))
        };
        let orphans = self.tables.links.iter().filter(|(_, link)| is_orphaned(link));
        for id in orphans.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.forget_link(&id);
        }
    }

    fn forget_link(&mut self, id: &Address) -> Option<Link> {
        self.set_link_state(id, LinkState::Closed);
        self.settle();
        self.tables.engine.drop_link(id);
        self.tables.links.remove(id)
    }

    /// After a link has failed to come up, looks for a new path if the old one is gone, or if the
    /// link's initiator or destination is on this machine or a neighbour.
    fn doubt_path(&mut self, link: &Link) {
        let Some((transit, asked_on)) = link.transit.zip(link.asked_on) else { return };
        let destination = link.destination;
        let has_just_asked =
            self.now() - self.tables.requests.last_asked(&destination) < ASK_AGAIN_AFTER;
        let except = match self.tables.paths.get(&destination) {
            None => None,
            Some(_) if has_just_asked => return,
            Some(_) if transit.hops_taken == 0 => None,
            Some(path) if path.hops == 1 || transit.hops_taken == 1 => Some(asked_on),
            Some(_) => return,
        };
        let mode = self.tables.interfaces.get(&asked_on).map(|own| own.profile.common.mode);
        if !self.settings.is_transport {
            self.drop_path(&destination);
        } else if except.is_some() && mode != Some(Mode::Boundary) {
            self.tables.paths.mark_unresponsive(&destination);
        }
        let waiting = &mut self.searches.waiting;
        if waiting.len() < MOST_SEARCHES && waiting.iter().all(|(own, _)| *own != destination) {
            waiting.push_back((destination, except));
        }
    }

    pub(super) fn search_due(&mut self) {
        let now = self.now();
        let is_due = self.searches.next_at <= now;
        if let Some((destination, except)) = self.searches.waiting.pop_front_if(|_| is_due) {
            self.searches.next_at = now + BETWEEN_SEARCHES;
            self.request_path(destination, except);
        }
    }
}

/// Lowers the MTU in a link request for the node itself to what the receiving interface allows.
pub(super) fn fitted_to(request: &[u8], profile: &Profile) -> Arc<[u8]> {
    with_mtu_at_most(request, if profile.raises_link_mtu { profile.mtu } else { 500 })
}

/// After its two keys, a request may have three bytes: the cipher in three bits, and then the MTU.
fn split_mtu(request: &[u8]) -> Option<(&[u8], u32)> {
    let header = rnshook_runtime::abi::Header::parse(request)?;
    let (start, &[a, b, c]) = request.split_last_chunk().filter(|_| header.payload.len() == 67)?;
    Some((start, u32::from_be_bytes([0, a, b, c])))
}

fn with_mtu_at_most(request: &[u8], most: usize) -> Arc<[u8]> {
    let Some((start, signal)) = split_mtu(request) else { return request.into() };
    let fitted = signal & !MTU_BITS | (signal & MTU_BITS).min(most as u32);
    [start, &fitted.to_be_bytes()[1..]].concat().into()
}

fn without_mtu(request: &[u8]) -> Arc<[u8]> {
    split_mtu(request).map_or(request, |(start, _)| start).into()
}

/// A proof is a signature, a key for the link, and perhaps the three bytes of the MTU.
fn is_genuine(link: &Address, proof: &[u8], public_key: &[u8; 64]) -> bool {
    let Some((signature, rest)) = proof.split_first_chunk() else { return false };
    let Some((link_key, mtu @ ([] | [_, _, _]))) = rest.split_at_checked(32) else { return false };
    let signed = [link, link_key, &public_key[32..], mtu].concat();
    Identity::from_public_key(public_key).is_ok_and(|identity| identity.verify(signature, &signed))
}

const MTU_BITS: u32 = (1 << 21) - 1;
/// The most links that can be pending for one interface.
const MOST_PENDING: usize = 4096;
const CLOSED_FOR: f64 = 5.0 * MINUTE;
/// With more links than this, the closed ones are forgotten early.
const CROWDED: usize = 8192;
const ASK_AGAIN_AFTER: f64 = 20.0;
const MOST_SEARCHES: usize = 32;
const BETWEEN_SEARCHES: f64 = 0.5;
