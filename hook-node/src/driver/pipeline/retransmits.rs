//! When announces are passed on, to all or in answer to a path request, and on which interfaces.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rns_net::InterfaceId;
use rnshook_runtime::{Event, Point};

use super::interfaces::OUT;
use super::paths::{IN_TRANSPORT, Path};
use super::{Address, Announce, Loss, Page, Pipeline};
use crate::config::{Common, Mode};
use crate::interfaces::Profile;
use crate::time::Time;

#[derive(Default)]
pub(super) struct Retransmits {
    pending: BTreeMap<Key, Pending>,
    timers: BTreeSet<(Time, Key)>,
    spreading: Option<Spreading>,
}

/// An announce that is being sent on all interfaces, a page of them in each pass of the driver's
/// loop.
struct Spreading {
    announce: Arc<Announce>,
    hops: u8,
    packet: Arc<[u8]>,
    source: Arc<Profile>,
    after: Option<InterfaceId>,
}

/// The destination, and the interface that asked for it, if one did.
type Key = (Address, Option<InterfaceId>);

struct Pending {
    announce: Arc<Announce>,
    hops: u8,
    due: Time,
    stage: Stage,
    /// How many neighbours were heard to pass it on with the same hop count as ours.
    overheard: u8,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// It is to go out twice.
    First,
    /// It is to go out once more, unless the neighbours show that there is no need.
    Last,
    /// An answer has gone out, and the next to that interface must wait.
    Resting,
}

impl Retransmits {
    pub(super) fn deadline(&self) -> Option<Time> {
        self.timers.first().map(|(due, _)| *due)
    }

    pub(super) fn is_spreading(&self) -> bool {
        self.spreading.is_some()
    }

    /// Records that another transport node has passed on an announce, which was `hops` hops old
    /// there. Cancels our repeat if the announce has evidently spread.
    pub(super) fn overhear(&mut self, destination: &Address, hops: u8) {
        let all = (*destination, None)..=(*destination, Some(InterfaceId(u64::MAX)));
        let is_needless = |_: &Key, pending: &mut Pending| {
            pending.overheard = pending.overheard.saturating_add((hops == pending.hops).into());
            let has_spread = pending.overheard >= 2 || hops == pending.hops.saturating_add(1);
            pending.stage == Stage::Last && has_spread
        };
        for (key, pending) in self.pending.extract_if(all, is_needless) {
            self.timers.remove(&(pending.due, key));
        }
    }

    /// Returns `false` if there is no room for it.
    fn plan(&mut self, key: Key, pending: Pending) -> bool {
        if let Some(old) = self.pending.remove(&key) {
            self.timers.remove(&(old.due, key));
        }
        let has_room = self.pending.len() < MOST_PENDING;
        if has_room {
            self.timers.insert((pending.due, key));
            self.pending.insert(key, pending);
        }
        has_room
    }

    fn take_due(&mut self, now: Time) -> Option<(Key, Pending)> {
        self.deadline().filter(|due| *due <= now)?;
        self.pending.remove_entry(&self.timers.pop_first()?.1)
    }
}

impl Pipeline {
    /// A program's announce goes out at once. Another's waits a moment, so that neighbours on a
    /// shared medium do not all speak together, and is repeated.
    pub(super) fn retransmit(&mut self, announce: Arc<Announce>, hops: u8, from: InterfaceId) {
        let (wait, stage) = match self.tables.is_program(from) {
            true => (0.0, Stage::Last),
            false => (fastrand::f64() * RANDOM_WAIT, Stage::First),
        };
        let key = (announce.destination, None);
        let len = announce.packet.len();
        let pending = Pending { announce, hops, due: self.now() + wait, stage, overheard: 0 };
        if !self.retransmits.plan(key, pending) {
            self.lose(from, Loss::Overflow, len);
        }
    }

    /// Answers a path request after `wait` seconds. However often it asks, an interface other than
    /// a local program gets at most one answer a second for each destination.
    pub(super) fn answer(&mut self, path: &Path, asker: InterfaceId, wait: f64) {
        let key = (path.announce.destination, Some(asker));
        let soonest = self.now() + wait;
        let due = match self.retransmits.pending.get(&key) {
            Some(Pending { stage: Stage::Resting, due, .. }) => soonest.max(*due),
            Some(planned) => planned.due,
            None => soonest,
        };
        let announce = path.announce.clone();
        let hops = path.hops;
        let pending = Pending { announce, hops, due, stage: Stage::Last, overheard: 0 };
        if !self.retransmits.plan(key, pending) {
            self.lose(asker, Loss::Overflow, 0);
        }
    }

    pub(super) fn retransmit_due(&mut self) {
        if let Some(spreading) = self.retransmits.spreading.take() {
            self.spread(spreading);
            return self.settle();
        }
        let now = self.now();
        let mut visited = 0;
        while visited < MOST_FRAMES_A_TURN
            && !self.retransmits.is_spreading()
            && let Some((key @ (_, asker), pending)) = self.retransmits.take_due(now)
        {
            visited += if asker.is_some() { 1 } else { self.tables.interfaces.len() };
            if pending.stage != Stage::Resting
                && self.pass_on(&pending.announce, pending.hops, asker)
            {
                let next = match (pending.stage, asker) {
                    (Stage::First, _) => Some((Stage::Last, REPEAT_AFTER)),
                    (_, Some(asker)) if !self.tables.is_program(asker) => {
                        Some((Stage::Resting, REST))
                    }
                    _ => None,
                };
                if let Some((stage, wait)) = next {
                    self.retransmits.plan(key, Pending { stage, due: now + wait, ..pending });
                }
            }
            self.settle();
        }
    }

    /// Sends another's announce to the interface that asked, or else to all that it may go to.
    /// Returns `false` if a hook has stopped it.
    pub(super) fn pass_on(
        &mut self,
        announce: &Arc<Announce>,
        hops: u8,
        asker: Option<InterfaceId>,
    ) -> bool {
        let event = Event::path(&announce.destination, hops, asker.map_or(0, |asker| asker.0));
        if hops >= MOST_HOPS || !self.allows(Point::AnnounceRetransmit, &event) {
            return false;
        }
        let packet = announce.passed_on(&self.tables.transport_id, hops, asker.is_some());
        if let Some(asker) = asker {
            self.send_announce(asker, packet);
            return true;
        }
        let source = self.tables.paths.get(&announce.destination).map(|path| path.interface);
        let Some(source) = source.and_then(|id| self.tables.interfaces.get(&id)) else {
            return true;
        };
        let announce = announce.clone();
        let source = source.profile.clone();
        self.spread(Spreading { announce, hops, packet, source, after: None });
        true
    }

    fn spread(&mut self, spreading: Spreading) {
        let Spreading { announce, hops, packet, source, after } = &spreading;
        let targets =
            Page::of_size(MOST_FRAMES_A_TURN, &self.tables.interfaces, *after, |id, to| {
                (to.can_send() && may_cross(&source.common, &to.profile.common)).then_some(*id)
            });
        for id in targets.items {
            if *hops == 0 || self.take_turn(id, announce, *hops, packet) {
                self.send_announce(id, packet.clone());
            }
        }
        self.retransmits.spreading =
            targets.next.map(|after| Spreading { after: Some(after), ..spreading });
    }

    /// Sends an announce. With `local_hops_delta`, one from this machine is disguised as having
    /// come some hops already.
    pub(super) fn send_announce(&mut self, to: InterfaceId, mut packet: Arc<[u8]>) {
        if self.local_hops != 0 && packet[1] == 0 && !self.tables.is_program(to) {
            packet = self.disguise_announce(&packet);
        }
        self.count_announce(to, packet.len());
        self.send(to, packet);
    }

    pub(super) fn count_announce(&mut self, to: InterfaceId, len: usize) {
        if let Some(interface) = self.tables.interfaces.get_mut(&to).filter(|own| own.can_send()) {
            interface.announces_out.mark(self.tables.now.time);
            interface.traffic.announces[OUT].add(len);
        }
    }

    fn disguise_announce(&self, packet: &[u8]) -> Arc<[u8]> {
        let via = if packet[0] & IN_TRANSPORT == 0 { &self.tables.transport_id[..] } else { &[] };
        [&[packet[0] | IN_TRANSPORT, self.local_hops], via, &packet[2..]].concat().into()
    }
}

/// Whether the modes let an announce that came in on one interface out on another.
fn may_cross(from: &Common, to: &Common) -> bool {
    match (from.mode, to.mode) {
        (_, Mode::AccessPoint) => false,
        (Mode::Internal, _) => to.announces_from_internal,
        (Mode::Boundary, Mode::Internal) => from.announces_to_internal == Some(true),
        (Mode::Boundary, Mode::Roaming) | (Mode::Roaming, Mode::Roaming | Mode::Boundary) => false,
        _ => true,
    }
}

const RANDOM_WAIT: f64 = 0.5;
const REPEAT_AFTER: f64 = 5.5;
const REST: f64 = 1.0;
const MOST_HOPS: u8 = rns_core::constants::PATHFINDER_M;
const MOST_PENDING: usize = 65_536;
/// Limits the frames in one pass of the driver's loop, as each may take a system call.
pub(super) const MOST_FRAMES_A_TURN: usize = 128;
