//! Interfaces whose packets keep the hooks busy.
//!
//! One that uses up its slice of the hooks' time joins a line, and each turn of the driver serves
//! only the first in that line. So the line, however long, delays other interfaces by one slice. An
//! interface is not read while its packets wait. One that stays behind loses those that do not fit
//! its slice, so that what it sends next is not late too. No other interface loses anything.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rns_net::InterfaceId;

use crate::time::Time;

#[derive(Default)]
pub(super) struct Arrears {
    line: VecDeque<InterfaceId>,
    behind: BTreeMap<InterfaceId, Behind>,
}

/// Each with the interface or peer that it came from.
pub(super) type Packets = VecDeque<(InterfaceId, Waiting)>;
/// A frame, and how a radio heard it.
pub(super) type Waiting = (Vec<u8>, Option<Box<crate::interfaces::Readings>>);

struct Behind {
    packets: Packets,
    since: Time,
    /// The reads in a row that did not fit their slice.
    reads: u32,
}

impl Arrears {
    pub(super) fn has_line(&self) -> bool {
        !self.line.is_empty()
    }

    pub(super) fn is_in_line(&self, wire: InterfaceId) -> bool {
        self.line.contains(&wire)
    }

    pub(super) fn join_line(&mut self, wire: InterfaceId) {
        if !self.is_in_line(wire) {
            self.line.push_back(wire);
        }
    }

    pub(super) fn take_first(&mut self) -> Option<InterfaceId> {
        self.line.pop_front()
    }

    pub(super) fn next(&mut self, wire: InterfaceId) -> Option<(InterfaceId, Waiting)> {
        self.behind.get_mut(&wire)?.packets.pop_front()
    }

    /// Takes what was left of a read, and returns the packets that are shed.
    pub(super) fn note_read(&mut self, wire: InterfaceId, mut left: Packets, now: Time) -> Packets {
        if left.is_empty() {
            self.behind.remove(&wire);
            return left;
        }
        let behind = Behind { packets: Packets::new(), since: now, reads: 0 };
        let behind = self.behind.entry(wire).or_insert(behind);
        behind.reads += 1;
        if behind.reads <= MOST_READS || now - behind.since < LONGEST_BEHIND {
            behind.packets.append(&mut left);
        }
        left
    }

    /// Returns the packets that waited.
    pub(super) fn forget(&mut self, wire: InterfaceId) -> Packets {
        self.behind.remove(&wire).map(|behind| behind.packets).unwrap_or_default()
    }
}

pub(super) const SLICE: Duration = Duration::from_millis(10);
const MOST_READS: u32 = 3;
const LONGEST_BEHIND: f64 = 2.0;
