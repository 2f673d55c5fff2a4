//! The points that a packet passes at each stage of its way, and how it passes them. The pipeline
//! and [`dry_run`](super::dry_run) both go by these.

use std::sync::Arc;

use rnshook_runtime::abi::layout::NO_ACTION;
use rnshook_runtime::{Engine, Event, Outcome, Point, Runtime};

/// The hooks that a packet is shown to.
pub trait Hooks {
    /// Whether any hook is attached to this point.
    fn is_attached(&self, point: Point) -> bool;

    /// Runs the hooks that are attached to this point.
    fn run(&mut self, point: Point, event: &Event<'_>) -> Outcome<'_>;
}

/// The node's own hooks, and what they can look up.
pub(super) struct Live<'a>(pub(super) &'a mut Runtime, pub(super) &'a dyn Engine);

impl Hooks for Live<'_> {
    #[inline(always)]
    fn is_attached(&self, point: Point) -> bool {
        self.0.is_attached(point)
    }

    #[inline(always)]
    fn run(&mut self, point: Point, event: &Event<'_>) -> Outcome<'_> {
        self.0.run(point, event, self.1)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Stage {
    pub(super) points: &'static [Point],
    /// What is being done with the packet, as the ABI numbers its actions.
    pub(super) action: u8,
}

pub(super) const INGRESS: Stage =
    Stage { points: &[Point::PreIngress, Point::PostIngress], action: NO_ACTION };
pub(super) const SENDING: Stage =
    Stage { points: &[Point::PreDispatch, Point::SendOnInterface], action: SEND };
pub(super) const BROADCASTING: Stage =
    Stage { points: &[Point::PreDispatch, Point::BroadcastOnAllInterfaces], action: BROADCAST };
pub(super) const DELIVERING: Stage =
    Stage { points: &[Point::PreDispatch, Point::DeliverLocal], action: DELIVER };

/// The last stage for every outgoing packet.
pub(super) const fn egress(action: u8) -> Stage {
    Stage { points: &[Point::PreEgress], action }
}

impl Stage {
    /// Runs a packet through the points in turn, each seeing what the one before made of it.
    #[inline(always)]
    pub(super) fn pass(
        self,
        packet: &[u8],
        interface: u64,
        [rssi, snr]: [i16; 2],
        hooks: &mut impl Hooks,
    ) -> Decision {
        let mut decision = Decision::Pass;
        for &point in self.points {
            if hooks.is_attached(point) {
                let current = if let Decision::Replace(bytes) = &decision { bytes } else { packet };
                let event = Event::dispatch(self.action, current, interface).with_signal(rssi, snr);
                match hooks.run(point, &event) {
                    Outcome::Pass => {}
                    Outcome::Drop => return Decision::Drop,
                    Outcome::Replace(bytes) => decision = Decision::Replace(bytes.into()),
                }
            }
        }
        decision
    }
}

/// What the hooks made of a packet.
pub(super) enum Decision {
    Pass,
    Drop,
    Replace(Vec<u8>),
}

impl Decision {
    /// The packet to carry on with: the original, its replacement, or `None` if it was dropped.
    #[inline(always)]
    pub(super) fn apply(self, original: Arc<[u8]>) -> Option<Arc<[u8]>> {
        match self {
            Self::Pass => Some(original),
            Self::Drop => None,
            Self::Replace(bytes) => Some(bytes.into()),
        }
    }
}

// The tags of the ABI's actions.
pub(super) const SEND: u8 = 0;
pub(super) const BROADCAST: u8 = 1;
pub(super) const DELIVER: u8 = 2;
pub(super) const TO_PROGRAMS: u8 = 5;
pub(super) const PLAIN: u8 = 6;
pub(super) const TUNNEL: u8 = 8;
