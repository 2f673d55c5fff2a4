//! The announce cap: other nodes' announces, and searches for paths, get a share of an interface's
//! time. Announces that come too soon wait, and the one with the fewest hops goes first.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use rns_net::InterfaceId;

use super::interfaces::InterfaceState;
use super::retransmits::MOST_FRAMES_A_TURN;
use super::{Address, Announce, Loss, Pipeline};
use crate::config::Mode;
use crate::time::{HOUR, Time};

#[derive(Default)]
pub(super) struct AnnounceQueue {
    allowed_at: Time,
    waiting: BTreeMap<Place, Waiting>,
    places: HashMap<Address, Place>,
}

/// An announce's position in the queue: by hops, and then by order of arrival.
type Place = (u8, u64);

struct Waiting {
    destination: Address,
    packet: Arc<[u8]>,
    made: u64,
    since: Time,
}

/// What the queues of all interfaces share.
#[derive(Default)]
pub(super) struct Paced {
    timers: BTreeSet<(Time, InterfaceId)>,
    waiting: usize,
    arrivals: u64,
}

impl AnnounceQueue {
    pub(super) fn len(&self) -> usize {
        self.waiting.len()
    }
}

impl Paced {
    pub(super) fn deadline(&self) -> Option<Time> {
        self.timers.first().map(|(due, _)| *due)
    }

    pub(super) fn empty(&mut self, queue: &mut AnnounceQueue) {
        self.waiting -= queue.len();
        *queue = AnnounceQueue { allowed_at: queue.allowed_at, ..AnnounceQueue::default() };
    }
}

impl InterfaceState {
    /// Charges a packet of this length to the cap, if the cap allows one now and no announce is
    /// queued. Returns whether it did.
    pub(super) fn take_airtime(&mut self, len: usize, now: Time) -> bool {
        let is_free = self.queue.waiting.is_empty() && self.queue.allowed_at <= now;
        if is_free {
            self.spend_airtime(len, now);
        }
        is_free
    }

    fn spend_airtime(&mut self, len: usize, now: Time) {
        let seconds = 8.0 * len as f64 / self.profile.bitrate;
        self.queue.allowed_at = now + seconds / self.profile.common.announce_cap;
    }
}

impl Pipeline {
    /// Returns whether an announce may go out on an interface now. If not, it is queued.
    pub(super) fn take_turn(
        &mut self,
        to: InterfaceId,
        announce: &Announce,
        hops: u8,
        packet: &Arc<[u8]>,
    ) -> bool {
        let now = self.now();
        let Some(interface) = self.tables.interfaces.get_mut(&to) else { return false };
        let mode = interface.profile.common.mode;
        // Python caps no other mode.
        let is_capped = matches!(mode, Mode::Full | Mode::PointToPoint | Mode::Gateway);
        if !is_capped || interface.take_airtime(packet.len(), now) {
            return true;
        }

        let paced = &mut self.paced;
        let queue = &mut interface.queue;
        let destination = announce.destination;
        match queue.places.get(&destination) {
            Some(place)
                if queue.waiting.get(place).is_some_and(|old| old.made >= announce.made()) =>
            {
                return false;
            }
            Some(place) => _ = queue.waiting.remove(place),
            None if queue.len() >= MOST_IN_ONE
                || (paced.waiting >= MOST_IN_ALL && queue.len() >= ALWAYS_TAKEN) =>
            {
                interface.lose(Loss::AnnounceQueue, packet.len());
                return false;
            }
            None => paced.waiting += 1,
        }
        paced.arrivals += 1;
        let place = (hops, paced.arrivals);
        let waiting =
            Waiting { destination, packet: packet.clone(), made: announce.made(), since: now };
        queue.places.insert(destination, place);
        queue.waiting.insert(place, waiting);
        paced.timers.insert((queue.allowed_at, to));
        false
    }

    pub(super) fn release_paced(&mut self) {
        let now = self.now();
        while self.frames.len() < MOST_FRAMES_A_TURN
            && self.paced.deadline().is_some_and(|due| due <= now)
            && let Some((due, id)) = self.paced.timers.pop_first()
        {
            let interface = self.tables.interfaces.get_mut(&id);
            let Some(interface) = interface.filter(|own| own.queue.allowed_at == due) else {
                continue;
            };
            let Some((_, next)) = interface.queue.waiting.pop_first() else { continue };
            interface.queue.places.remove(&next.destination);
            self.paced.waiting -= 1;
            let is_stale = now - next.since > LONGEST_WAIT;
            match is_stale {
                true => interface.lose(Loss::AnnounceQueue, next.packet.len()),
                // Count from when it was due, or coarse timers would slow fast interfaces.
                false => interface.spend_airtime(next.packet.len(), due.max(now + -TIMER_SLACK)),
            }
            match interface.queue.waiting.is_empty() {
                true => interface.queue.places.shrink_to_fit(),
                false => _ = self.paced.timers.insert((interface.queue.allowed_at, id)),
            }
            if !is_stale {
                self.send_announce(id, next.packet);
                self.settle();
            }
        }
    }

    pub(crate) fn drop_announce_queues(&mut self) {
        for interface in self.tables.interfaces.values_mut() {
            self.paced.empty(&mut interface.queue);
        }
    }
}

const MOST_IN_ONE: usize = 4096;
const MOST_IN_ALL: usize = 131_072;
const ALWAYS_TAKEN: usize = 32;
const LONGEST_WAIT: f64 = 3.0 * HOUR;
const TIMER_SLACK: f64 = 0.002;
