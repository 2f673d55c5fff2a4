//! Interfaces whose packets keep the hooks busy.
//!
//! An interface that uses up its slice of hook time joins a line, and each pass of the driver's
//! loop serves only the first in that line. So the line, however long, delays other interfaces by
//! one slice. An interface is not read while packets from it wait. If it stays behind, the packets
//! that do not fit its slice are dropped, so that its later packets are not late too. No other
//! interface loses anything.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rns_net::InterfaceId;

use crate::time::Time;

#[derive(Default)]
pub(super) struct Arrears {
    line: VecDeque<InterfaceId>,
    behind: BTreeMap<InterfaceId, Behind>,
}

/// Frames that wait, each with the interface or peer that it came from.
pub(super) type Packets = VecDeque<(InterfaceId, Waiting)>;
/// A frame, and the signal readings if a radio received it.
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

    /// Queues the packets of a read that did not fit the slice. If the interface has been behind
    /// for too long, returns them instead, to be dropped.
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

    /// Forgets an interface's backlog, and returns the packets that were in it.
    pub(super) fn forget(&mut self, wire: InterfaceId) -> Packets {
        self.behind.remove(&wire).map(|behind| behind.packets).unwrap_or_default()
    }
}

pub(super) const SLICE: Duration = Duration::from_millis(10);
const MOST_READS: u32 = 3;
const LONGEST_BEHIND: f64 = 2.0;
