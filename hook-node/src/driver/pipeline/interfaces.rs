//! What the pipeline keeps for each interface.

use std::sync::Arc;

use rns_net::InterfaceId;

use super::bursts::{Burst, Held, Meter};
use super::pacing::AnnounceQueue;
use crate::interfaces::{Profile, Readings, Role};
use crate::time::Time;

pub(super) struct InterfaceState {
    pub(super) profile: Arc<Profile>,
    pub(super) condition: Condition,
    pub(super) added: Time,
    pub(super) traffic: Traffic,
    /// When the speeds were last computed, and the traffic totals at that time.
    pub(super) counted: (Time, Traffic),
    pub(super) speeds: Speeds,
    pub(super) packet_rates: [f64; 2],
    pub(super) readings: Option<Box<Readings>>,
    pub(super) announces_in: Meter,
    pub(super) announces_out: Meter,
    pub(super) requests_in: Meter,
    pub(super) requests_out: Meter,
    pub(super) announce_burst: Burst,
    pub(super) request_burst: Burst,
    pub(super) held: Held,
    pub(super) queue: AnnounceQueue,
    pub(super) tunnel: Option<[u8; 32]>,
    /// The links that were asked for on it, and are not proven yet.
    pub(super) pending_links: usize,
    /// The packets from it that hooks have dropped.
    pub(super) filtered: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Condition {
    /// The first attempt is under way.
    Connecting,
    Up,
    Down(String),
}

/// Each pair is what came in and what went out.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Traffic {
    pub(crate) all: [Count; 2],
    pub(crate) announces: [Count; 2],
    pub(crate) requests: [Count; 2],
    pub(crate) lost: [Count; Loss::ALL.len()],
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Count {
    pub(crate) packets: u64,
    pub(crate) bytes: u64,
}

/// In bits a second, in and out: of all packets, of announces, and of path requests.
pub(crate) type Speeds = [[f64; 2]; 3];

pub(crate) const IN: usize = 0;
pub(crate) const OUT: usize = 1;

/// Why a packet that came in or was to go out went no further.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Loss {
    AccessCode,
    Malformed,
    Duplicate,
    /// Too many announces were waiting to be checked.
    Unchecked,
    /// A table or queue for what comes in was full.
    Overflow,
    /// The node could not keep up with it.
    Overload,
    /// Too many announces were waiting for their share of the interface's time.
    AnnounceQueue,
    /// The interface was down, or its far end was not reading.
    Unsent,
}

impl Loss {
    pub(crate) const ALL: [(Self, &str); 8] = [
        (Self::AccessCode, "access_code"),
        (Self::Malformed, "malformed"),
        (Self::Duplicate, "duplicate"),
        (Self::Unchecked, "unchecked"),
        (Self::Overflow, "overflow"),
        (Self::Overload, "overload"),
        (Self::AnnounceQueue, "announce_queue"),
        (Self::Unsent, "unsent"),
    ];
}

impl InterfaceState {
    pub(super) fn new(profile: Arc<Profile>, now: Time) -> Self {
        Self {
            profile,
            condition: Condition::Connecting,
            added: now,
            traffic: Traffic::default(),
            counted: (now, Traffic::default()),
            speeds: Speeds::default(),
            packet_rates: [0.0; 2],
            readings: None,
            announces_in: Meter::default(),
            announces_out: Meter::default(),
            requests_in: Meter::default(),
            requests_out: Meter::default(),
            announce_burst: Burst::default(),
            request_burst: Burst::default(),
            held: Held::default(),
            queue: AnnounceQueue::default(),
            tunnel: None,
            pending_links: 0,
            filtered: 0,
        }
    }

    #[inline]
    pub(super) fn is_up(&self) -> bool {
        matches!(self.condition, Condition::Up)
    }

    #[inline]
    pub(super) fn carries_packets(&self) -> bool {
        self.is_up() && self.profile.role != Role::Parent
    }

    #[inline]
    pub(super) fn can_send(&self) -> bool {
        self.carries_packets() && self.profile.common.outgoing
    }

    pub(super) fn lose(&mut self, loss: Loss, bytes: usize) {
        self.traffic.lost[loss as usize].add(bytes);
    }

    /// Returns the packet in a frame, unless the frame's length or access code is wrong.
    #[inline]
    pub(super) fn open_frame(&mut self, frame: Vec<u8>) -> Option<Vec<u8>> {
        let len = frame.len();
        self.traffic.all[IN].add(len);
        if len > self.profile.longest_frame() || len <= 2 {
            self.lose(Loss::Malformed, len);
            return None;
        }
        let packet = match &self.profile.access {
            Some(access) => rns_net::ifac::unmask_inbound(&frame, access),
            None => (frame[0] & HAS_ACCESS_CODE == 0).then_some(frame),
        };
        if packet.is_none() {
            self.lose(Loss::AccessCode, len);
        }
        packet
    }

    #[inline]
    pub(super) fn seal_frame(&mut self, packet: Arc<[u8]>) -> Arc<[u8]> {
        let frame = match &self.profile.access {
            Some(access) => rns_net::ifac::mask_outbound(&packet, access).into(),
            None => packet,
        };
        self.traffic.all[OUT].add(frame.len());
        frame
    }

    pub(super) fn count_speeds(&mut self, now: Time) {
        let (then, before) = std::mem::replace(&mut self.counted, (now, self.traffic));
        let seconds = (now - then).max(1.0);
        self.packet_rates = [IN, OUT].map(|way| {
            self.traffic.all[way].packets.saturating_sub(before.all[way].packets) as f64 / seconds
        });
        let kinds = |traffic: Traffic| [traffic.all, traffic.announces, traffic.requests];
        for (kind, (after, before)) in kinds(self.traffic).iter().zip(kinds(before)).enumerate() {
            self.speeds[kind] = [IN, OUT].map(|way| {
                after[way].bytes.saturating_sub(before[way].bytes) as f64 * 8.0 / seconds
            });
        }
    }
}

impl Count {
    #[inline]
    pub(super) fn add(&mut self, bytes: usize) {
        self.packets += 1;
        self.bytes += bytes as u64;
    }
}

impl Traffic {
    pub(crate) fn include(&mut self, other: &Self) {
        let own = [&mut self.all[..], &mut self.announces, &mut self.requests, &mut self.lost];
        let other = [&other.all[..], &other.announces, &other.requests, &other.lost];
        for (own, other) in own.into_iter().flatten().zip(other.into_iter().flatten()) {
            own.packets += other.packets;
            own.bytes += other.bytes;
        }
    }
}

impl super::Pipeline {
    pub(super) fn count_filtered(&mut self, id: InterfaceId) {
        self.tables.interfaces.get_mut(&id).into_iter().for_each(|own| own.filtered += 1);
    }

    /// Counts packets that were dropped because the node had no time to look at them.
    pub(crate) fn count_shed(&mut self, id: InterfaceId, packets: u64) {
        if let Some(interface) = self.tables.interfaces.get_mut(&id) {
            interface.traffic.lost[Loss::Overload as usize].packets += packets;
        }
    }

    pub(super) fn lose(&mut self, id: InterfaceId, loss: Loss, bytes: usize) {
        if let Some(interface) = self.tables.interfaces.get_mut(&id) {
            interface.lose(loss, bytes);
        }
    }
}

const HAS_ACCESS_CODE: u8 = 0x80;
