//! Answering a request for a path, or asking others on its behalf.

use std::collections::BTreeSet;

use hashlink::LruCache;
use rns_net::InterfaceId;
use rnshook_runtime::abi::Header;

use super::interfaces::{IN, OUT};
use super::packets::plain_packet;
use super::{Address, Loss, Pipeline};
use crate::config::Mode;
use crate::time::Time;

pub(super) struct PathRequests {
    /// Each request has a tag, so that one which comes again by another way is recognised.
    tags: LruCache<(Address, Vec<u8>), ()>,
    /// When each unanswered destination was first asked for. Later requests only join that one.
    open: LruCache<Address, Time>,
    /// The interfaces that get an answer when the announce comes, if it comes in time.
    askers: LruCache<Address, (Time, BTreeSet<InterfaceId>)>,
    /// When the node itself last asked.
    asked: LruCache<Address, Time>,
    /// As `asked`, but removed once the answer has come, and without requests to local programs.
    unanswered: LruCache<Address, Time>,
    /// The destinations of local programs that somebody has asked for.
    for_programs: LruCache<Address, ()>,
}

impl Default for PathRequests {
    fn default() -> Self {
        Self {
            tags: LruCache::new(REMEMBERED),
            open: LruCache::new(REMEMBERED),
            askers: LruCache::new(REMEMBERED),
            asked: LruCache::new(REMEMBERED),
            unanswered: LruCache::new(REMEMBERED),
            for_programs: LruCache::new(REMEMBERED),
        }
    }
}

impl PathRequests {
    /// Whether somebody waits for this destination's announce.
    pub(super) fn awaits(&self, destination: &Address) -> bool {
        self.asked.contains_key(destination) || self.askers.contains_key(destination)
    }

    pub(super) fn is_unanswered(&self, destination: &Address) -> bool {
        self.unanswered.contains_key(destination)
    }

    pub(super) fn last_asked(&self, destination: &Address) -> Time {
        self.asked.peek(destination).copied().unwrap_or_default()
    }

    /// Closes the requests for a destination whose announce has come, and returns who awaits it.
    pub(super) fn take_askers(&mut self, destination: &Address) -> BTreeSet<InterfaceId> {
        self.open.remove(destination);
        self.unanswered.remove(destination);
        self.askers.remove(destination).unwrap_or_default().1
    }

    pub(super) fn take_for_program(&mut self, destination: &Address) -> bool {
        self.for_programs.remove(destination).is_some()
    }

    pub(super) fn expire(&mut self, now: Time) {
        self.open.retain(|_, since| now - *since <= OPEN_FOR);
        self.asked.retain(|_, since| now - *since <= OPEN_FOR);
        self.unanswered.retain(|_, since| now - *since <= OPEN_FOR);
        self.askers.retain(|_, (until, _)| now <= *until);
    }
}

impl Pipeline {
    /// `request` holds the destination, then the asker's id if it is a transport node, then a tag.
    pub(super) fn hear_path_request(&mut self, from: InterfaceId, request: &[u8]) {
        let now = self.now();
        let Some((&destination, rest @ [_, ..])) = request.split_first_chunk() else {
            return self.lose(from, Loss::Malformed, request.len());
        };
        let (asking_node, tag) = match rest.split_first_chunk() {
            Some((node, tag @ [_, ..])) => (Some(*node), &tag[..tag.len().min(16)]),
            _ => (None, rest),
        };
        if self.tables.requests.tags.insert((destination, tag.into()), ()).is_some() {
            return;
        }
        let Some(interface) = self.tables.interfaces.get_mut(&from) else { return };
        interface.requests_in.mark(now);
        interface.traffic.requests[IN].add(SHORT_HEADER + request.len());
        let is_in_burst = interface.is_in_request_burst(now);
        let common = interface.profile.common.clone();

        if self.answer_path_request(from, common.mode, destination, asking_node) {
            self.tables.requests.open.remove(&destination);
            return;
        }
        // The answer may have come first, and still be waiting for its check.
        if self.checks.holds_announce_of(&destination) && self.settings.is_transport {
            self.answer_later(destination, from);
        }
        if self.tables.requests.open.contains_key(&destination) {
            if !is_in_burst {
                self.answer_later(destination, from);
            }
            return;
        }
        self.tables.requests.open.insert(destination, now);

        let searches =
            common.recursive_requests || !matches!(common.mode, Mode::Full | Mode::PointToPoint);
        if self.tables.is_program(from) {
            self.request_path(destination, Some(from));
        } else if !(searches && self.settings.is_transport) {
            for program in self.tables.programs.clone() {
                self.ask(program, destination, &new_tag());
            }
        } else if !is_in_burst {
            self.answer_later(destination, from);
            let stays_outside = common.mode == Mode::Boundary && !common.recursive_requests;
            self.search(destination, tag, from, stays_outside);
        }
    }

    /// Returns `false` if it is not for this node to answer.
    fn answer_path_request(
        &mut self,
        from: InterfaceId,
        mode: Mode,
        destination: Address,
        asking_node: Option<Address>,
    ) -> bool {
        if self.destinations.contains(&destination) {
            self.answer_for_own(&destination, from);
            return true;
        }
        let Some(path) = self.tables.paths.get(&destination).cloned() else { return false };
        let leads_to_program = self.tables.is_program(path.interface);
        if leads_to_program {
            self.tables.requests.for_programs.insert(destination, ());
        }
        let is_from_program = self.tables.is_program(from);
        if !self.settings.is_transport && !is_from_program {
            return false;
        }
        // The wait lets nodes that are nearer, or less likely to move, answer first.
        let wait = match mode {
            _ if asking_node == Some(path.next_hop) => return true,
            Mode::Roaming if path.interface == from => return true,
            _ if is_from_program || leads_to_program => 0.0,
            Mode::Roaming => GRACE + ROAMING_GRACE,
            _ => GRACE,
        };
        self.answer(&path, from, wait);
        true
    }

    fn answer_later(&mut self, destination: Address, asker: InterfaceId) {
        if !self.tables.requests.askers.contains_key(&destination) {
            let until = self.now() + self.slowest_path_timeout().max(SHORTEST_TIMEOUT);
            self.tables.requests.askers.insert(destination, (until, BTreeSet::new()));
        }
        if let Some((_, askers)) = self.tables.requests.askers.peek_mut(&destination) {
            askers.insert(asker);
        }
    }

    /// Passes a request on, wherever the announce cap has room for it.
    fn search(&mut self, destination: Address, tag: &[u8], from: InterfaceId, stays_outside: bool) {
        let now = self.now();
        let is_outside = |mode| matches!(mode, Mode::Boundary | Mode::Gateway);
        let others = self.tables.senders(|id, own| {
            id != from && (!stays_outside || is_outside(own.profile.common.mode))
        });
        for id in others {
            let len = SHORT_HEADER + 32 + tag.len();
            let interface = self.tables.interfaces.get_mut(&id);
            if interface
                .is_some_and(|own| !own.has_asked_too_often(now) && own.take_airtime(len, now))
            {
                self.ask(id, destination, tag);
            }
        }
    }

    /// Sends a path request on every interface other than `except`.
    pub(crate) fn request_path(&mut self, destination: Address, except: Option<InterfaceId>) {
        let tag = new_tag();
        for id in self.tables.senders(|id, _| Some(id) != except) {
            self.ask(id, destination, &tag);
        }
    }

    fn ask(&mut self, on: InterfaceId, destination: Address, tag: &[u8]) {
        let now = self.now();
        let node = if self.settings.is_transport { &self.tables.transport_id[..] } else { &[] };
        let packet = plain_packet(&Header::PATH_REQUEST, &[&destination, node, tag].concat());
        self.tables.requests.asked.insert(destination, now);
        // Local programs are asked on behalf of any stranger, so asking one does not show that the
        // node itself wants the path.
        if !self.tables.is_program(on) {
            self.tables.requests.unanswered.insert(destination, now);
        }
        if let Some(interface) = self.tables.interfaces.get_mut(&on) {
            interface.requests_out.mark(now);
            interface.traffic.requests[OUT].add(packet.len());
        }
        self.send(on, packet);
    }

    pub(crate) fn slowest_bitrate(&self) -> Option<f64> {
        let up = self.tables.interfaces.values().filter(|own| own.is_up());
        up.map(|interface| interface.profile.bitrate).min_by(f64::total_cmp)
    }

    /// The seconds that a request and its answer take on the slowest interface.
    pub(crate) fn slowest_path_timeout(&self) -> f64 {
        self.slowest_bitrate().map_or(0.0, |bitrate| 2.0 * 4000.0 / bitrate.max(5.0) + 6.0)
    }
}

fn new_tag() -> Address {
    let mut tag = [0; 16];
    rns_crypto::Rng::fill_bytes(&mut rns_crypto::OsRng, &mut tag);
    tag
}

const GRACE: f64 = 0.4;
const ROAMING_GRACE: f64 = 1.5;
const OPEN_FOR: f64 = 45.0;
const SHORTEST_TIMEOUT: f64 = 15.0;
const REMEMBERED: usize = 32_000;
const SHORT_HEADER: usize = 19;
