//! Hands injected actions to the driver, and ends the cascades that they can start.
//!
//! An injected packet passes the outbound points like any other, but we run those ourselves, to
//! know each action's depth. The driver must then not run them again, and it does not for actions
//! that come from a bridge inside its dispatch loop. Other bridges therefore hand it only a
//! marker: a `TunnelSynthesize` on the reserved interface, whose bridge is inside that loop, and
//! which drops it. Markers also tell us when an action has gone out, and at what depth the
//! driver is while it carries out one that can enter a bridge again.

use std::collections::VecDeque;

use rns_hooks::{ActionWire, BuiltinHookHost, EngineAccess};
use rnshook_runtime::{Action, Point};

use super::bridge::RESERVED;
use super::egress::Way;
use super::pipeline::{Decision, Pipeline};

/// Hooks that see an action of this depth can inject no more. What no hook injected has depth 0.
const MAX_DEPTH: u8 = 3;
/// The most actions that can follow from one event.
const MAX_ACTIONS: usize = 256;
/// The flags of a data packet for a plain destination.
const PLAIN_DATA: u8 = 0x08;

#[derive(Default)]
pub(super) struct Cascade {
    /// What is ready for the driver.
    pub(super) out: Vec<ActionWire>,
    /// Kept for its room, so that a broadcast allocates nothing.
    pub(super) targets: Vec<(u64, Decision)>,
    /// The depth of what hooks are now seeing.
    depth: u8,
    /// The depths to return to at each `Leave`.
    outer: Vec<u8>,
    /// Actions injected since the event that began this.
    spent: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Marker {
    /// Take what is ready.
    Release,
    Enter,
    Leave,
    /// The action before this went out.
    Sent {
        tag: u8,
        interface: u64,
    },
}

impl Cascade {
    pub(super) fn push_marker(&mut self, marker: Marker, data: &[u8]) {
        self.out.push(self.encode(marker, data));
    }

    fn encode(&self, marker: Marker, data: &[u8]) -> ActionWire {
        let (kind, tag, interface) = match marker {
            Marker::Release => (0, 0, 0),
            Marker::Enter => (1, 0, 0),
            Marker::Leave => (2, 0, 0),
            Marker::Sent { tag, interface } => (3, tag, interface),
        };
        let code = u128::from(interface) << 64
            | u128::from(u32::from_le_bytes([kind, self.depth, tag, 0]));
        ActionWire::TunnelSynthesize {
            interface: RESERVED,
            data: data.into(),
            dest_hash: code.to_le_bytes(),
        }
    }
}

impl Pipeline {
    /// Passes on whatever the hooks just run have injected.
    #[inline(always)]
    pub(super) fn settle(
        &mut self,
        bridge: Point,
        engine: &dyn EngineAccess,
        host: &mut BuiltinHookHost,
    ) {
        let first = self.runtime.next_action();
        if first.is_some() || !self.cascade.out.is_empty() {
            self.hand_over(first, bridge, engine, host);
        }
    }

    #[inline(never)]
    fn hand_over(
        &mut self,
        first: Option<Action>,
        bridge: Point,
        engine: &dyn EngineAccess,
        host: &mut BuiltinHookHost,
    ) {
        if self.cascade.outer.is_empty() {
            self.cascade.spent = 0;
        }
        self.work_through(first, engine);
        use Point::*;
        let inside_dispatch = matches!(
            bridge,
            SendOnInterface
                | BroadcastOnAllInterfaces
                | DeliverLocal
                | TunnelSynthesize
                | PathUpdated
                | AnnounceRetransmit
        );
        if inside_dispatch {
            self.cascade.out.drain(..).for_each(|action| host.inject_action(action));
        } else if !self.cascade.out.is_empty() {
            host.inject_action(self.cascade.encode(Marker::Release, &[]));
        }
    }

    pub(super) fn marker(
        &mut self,
        code: [u8; 16],
        data: &[u8],
        engine: &dyn EngineAccess,
        host: &mut BuiltinHookHost,
    ) {
        let [kind, depth, tag, ..] = code;
        match kind {
            1 => self.descend(depth),
            2 => self.ascend(),
            3 => {
                self.descend(depth);
                self.sent(tag, (u128::from_le_bytes(code) >> 64) as u64, data, engine);
                let first = self.runtime.next_action();
                self.work_through(first, engine);
                self.ascend();
            }
            _ => {}
        }
        self.cascade.out.drain(..).for_each(|action| host.inject_action(action));
    }

    /// Takes injected actions through their points, and then what hooks inject in answer.
    fn work_through(&mut self, mut first: Option<Action>, engine: &dyn EngineAccess) {
        let (mut waiting, mut depth) = (VecDeque::new(), self.cascade.depth);
        loop {
            while let Some(action) = first.take().or_else(|| self.runtime.next_action()) {
                self.cascade.spent += 1;
                waiting.push_back((action, depth + 1));
            }
            let Some((action, own_depth)) = waiting.pop_front() else { break };
            depth = own_depth;
            self.descend(depth);
            self.carry_out(action, engine);
            self.ascend();
        }
        self.set_room();
    }

    fn carry_out(&mut self, action: Action, engine: &dyn EngineAccess) {
        let place = self.cascade.out.len();
        let mut filter = |way, packet: Vec<u8>| match self.dispatch(way, &packet, engine) {
            Decision::Pass => Some(packet),
            Decision::Drop => None,
            Decision::Replace(packet) => Some(packet),
        };
        let spell = |exclude: Option<u64>| (exclude.unwrap_or(0), u8::from(exclude.is_some()));
        let wire = match action {
            Action::SendOnInterface { interface, packet } => filter(Way::Send(interface), packet)
                .map(|raw| ActionWire::SendOnInterface { interface, raw }),
            Action::BroadcastOnAllInterfaces { packet, exclude } => {
                filter(Way::Broadcast(exclude), packet).map(|raw| {
                    let (exclude, has_exclude) = spell(exclude);
                    ActionWire::BroadcastOnAllInterfaces { raw, exclude, has_exclude }
                })
            }
            Action::DeliverLocal { destination, packet, packet_hash, interface } => {
                filter(Way::Deliver(interface), packet.clone()).map(|raw| {
                    let changed = rnshook_runtime::packet::identify(&raw).filter(|_| raw != packet);
                    let (destination_hash, packet_hash) =
                        changed.unwrap_or((destination, packet_hash));
                    ActionWire::DeliverLocal {
                        destination_hash,
                        raw,
                        packet_hash,
                        receiving_interface: interface,
                    }
                })
            }
            Action::ForwardToLocalClients { packet, exclude } => {
                filter(Way::Plain { to_local: true, exclude }, packet).map(|raw| {
                    let (exclude, has_exclude) = spell(exclude);
                    ActionWire::ForwardToLocalClients { raw, exclude, has_exclude }
                })
            }
            Action::ForwardPlainBroadcast { packet, to_local, exclude } => {
                filter(Way::Plain { to_local, exclude }, packet).map(|raw| {
                    let (exclude, has_exclude) = spell(exclude);
                    ActionWire::ForwardPlainBroadcast {
                        raw,
                        to_local: to_local.into(),
                        exclude,
                        has_exclude,
                    }
                })
            }
            // As a packet, since its own bridge would take one more of the driver's few nested levels.
            Action::TunnelSynthesize { interface, data, destination } => {
                let raw = [&[PLAIN_DATA, 0][..], &destination, &[0], &data].concat();
                matches!(self.tunnel(&destination, &data, interface, engine), Decision::Pass)
                    .then_some(ActionWire::SendOnInterface { interface, raw })
            }
            other => unfiltered(other),
        };
        // Before any marker that says it was sent.
        let wires = match wire {
            Some(wire @ (ActionWire::DeliverLocal { .. } | ActionWire::PathUpdated { .. })) => {
                vec![
                    self.cascade.encode(Marker::Enter, &[]),
                    wire,
                    self.cascade.encode(Marker::Leave, &[]),
                ]
            }
            wire => Vec::from_iter(wire),
        };
        self.cascade.out.splice(place..place, wires);
    }

    fn descend(&mut self, depth: u8) {
        self.cascade.outer.push(std::mem::replace(&mut self.cascade.depth, depth));
        self.set_room();
    }

    fn ascend(&mut self) {
        self.cascade.depth = self.cascade.outer.pop().unwrap_or(0);
        self.set_room();
    }

    fn set_room(&mut self) {
        let Cascade { depth, ref outer, spent, .. } = self.cascade;
        self.runtime.allow_actions(match depth {
            MAX_DEPTH.. => 0,
            _ if outer.is_empty() || depth == 0 => MAX_ACTIONS,
            _ => MAX_ACTIONS.saturating_sub(spent),
        });
    }
}

/// Actions that pass no point, or whose own bridge the driver enters for them at any depth.
fn unfiltered(action: Action) -> Option<ActionWire> {
    Some(match action {
        Action::AnnounceReceived {
            destination,
            identity,
            public_key,
            name_hash,
            random_hash,
            hops,
            interface,
            app_data,
        } => ActionWire::AnnounceReceived {
            destination_hash: destination,
            identity_hash: identity,
            receiving_interface: interface,
            public_key,
            name_hash,
            random_hash,
            app_data,
            hops,
        },
        Action::PathUpdated { destination, hops, next_hop, interface } => {
            ActionWire::PathUpdated { destination_hash: destination, hops, next_hop, interface }
        }
        Action::CacheAnnounce { packet_hash, packet } => {
            ActionWire::CacheAnnounce { packet_hash, raw: packet }
        }
        Action::TunnelEstablished { tunnel_id, interface } => {
            ActionWire::TunnelEstablished { tunnel_id, interface }
        }
        _ => return None,
    })
}
