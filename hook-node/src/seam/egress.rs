//! The points that a packet passes on its way out, whether the engine or a hook sent it.

use rns_hooks::{ActionWire, EngineAccess};
use rnshook_runtime::{Event, Outcome, Point};

use super::cascade::Marker;
use super::pipeline::{Decision, Pipeline};

/// Where a packet is going.
#[derive(Clone, Copy)]
pub(super) enum Way {
    Send(u64),
    /// To all but this interface.
    Broadcast(Option<u64>),
    /// To the node itself, from this interface.
    Deliver(u64),
    /// To the local programs, or to all the rest.
    Plain {
        to_local: bool,
        exclude: Option<u64>,
    },
}

impl Pipeline {
    /// Decides on a packet. Where the interfaces of a broadcast get different answers, the
    /// decision is to drop it, and what is left of it is queued as single sends.
    #[inline(always)]
    pub(super) fn dispatch(
        &mut self,
        way: Way,
        packet: &[u8],
        engine: &dyn EngineAccess,
    ) -> Decision {
        let (tag, interface, points): (_, _, &[_]) = match way {
            Way::Send(interface) => {
                (SEND, interface, &[Point::PreDispatch, Point::SendOnInterface, Point::PreEgress])
            }
            Way::Broadcast(_) => {
                (BROADCAST, 0, &[Point::PreDispatch, Point::BroadcastOnAllInterfaces])
            }
            Way::Deliver(interface) => {
                (DELIVER, interface, &[Point::PreDispatch, Point::DeliverLocal])
            }
            Way::Plain { .. } => (FORWARD_PLAIN, 0, &[]),
        };
        let decision = self.filter(points, tag, packet, interface, engine);
        if matches!(decision, Decision::Drop) {
            return decision;
        }
        let packet = decision.packet(packet);
        let split = match way {
            Way::Send(_) => {
                self.tap(packet, interface, true, engine);
                None
            }
            Way::Deliver(_) => None,
            Way::Broadcast(exclude) => self.fan_out(tag, packet, None, exclude, engine),
            Way::Plain { to_local, exclude } => {
                self.fan_out(tag, packet, Some(to_local), exclude, engine)
            }
        };
        if tag != FORWARD_PLAIN && split != Some(0) && self.runtime.is_attached(Point::PostDispatch)
        {
            self.cascade.push_marker(Marker::Sent { tag, interface }, packet);
        }
        if split.is_some() { Decision::Drop } else { decision }
    }

    pub(super) fn tunnel(
        &mut self,
        destination: &[u8; 16],
        data: &[u8],
        interface: u64,
        engine: &dyn EngineAccess,
    ) -> Decision {
        for point in [Point::PreDispatch, Point::TunnelSynthesize] {
            if self.run(point, &Event::tunnel(destination, data, interface), engine)
                == Outcome::Drop
            {
                return Decision::Drop;
            }
        }
        if self.runtime.is_attached(Point::PostDispatch) {
            self.cascade.push_marker(
                Marker::Sent { tag: TUNNEL, interface },
                &[destination, data].concat(),
            );
        }
        Decision::Pass
    }

    /// Runs `PostDispatch` for what a marker says has gone out.
    pub(super) fn sent(
        &mut self,
        tag: u8,
        interface: u64,
        bytes: &[u8],
        engine: &dyn EngineAccess,
    ) {
        let event = match bytes.split_first_chunk() {
            Some((destination, data)) if tag == TUNNEL => {
                Event::tunnel(destination, data, interface)
            }
            _ => Event::dispatch(tag, bytes, interface),
        };
        let _ = self.run(Point::PostDispatch, &event, engine);
    }

    pub(super) fn watches_egress(&self) -> bool {
        self.runtime.is_attached(Point::PreEgress) || !self.taps.is_empty()
    }

    /// Runs `PreEgress` for each interface. If any does not pass the packet as it is, queues a
    /// send for each that gets one, and returns how many.
    #[inline(never)]
    fn fan_out(
        &mut self,
        tag: u8,
        packet: &[u8],
        local: Option<bool>,
        exclude: Option<u64>,
        engine: &dyn EngineAccess,
    ) -> Option<usize> {
        if !self.watches_egress() {
            return None;
        }
        let mut targets = std::mem::take(&mut self.cascade.targets);
        let interfaces = self
            .tables
            .interfaces
            .iter()
            .filter(|(id, interface)| interface.online && Some(**id) != exclude);
        let interfaces = interfaces
            .filter(|(_, interface)| local.is_none_or(|local| local == interface.is_local()));
        targets.extend(interfaces.map(|(id, _)| (*id, Decision::Pass)));
        let count = targets.len();
        targets.retain_mut(|(interface, decision)| {
            *decision = self.filter(&[Point::PreEgress], tag, packet, *interface, engine);
            !matches!(decision, Decision::Drop)
        });
        let is_split = targets.len() < count
            || targets.iter().any(|(_, decision)| !matches!(decision, Decision::Pass));
        let sent = targets.len();
        for (interface, decision) in targets.drain(..) {
            self.tap(decision.packet(packet), interface, true, engine);
            if is_split {
                self.cascade.out.push(ActionWire::SendOnInterface {
                    interface,
                    raw: decision.packet(packet).into(),
                });
            }
        }
        self.cascade.targets = targets;
        is_split.then_some(sent)
    }
}

/// The tags of the ABI's actions.
const SEND: u8 = 0;
const BROADCAST: u8 = 1;
const DELIVER: u8 = 2;
const FORWARD_PLAIN: u8 = 6;
const TUNNEL: u8 = 8;
