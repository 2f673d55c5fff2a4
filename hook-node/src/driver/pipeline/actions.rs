//! Carries out the actions that hooks inject, and ends the cascades that they can start.
//!
//! An injected packet passes the outbound points like any other, where hooks may inject again.

use std::collections::VecDeque;

use rns_core::packet::RawPacket;
use rns_net::{InterfaceId, KnownDestination};
use rnshook_runtime::{Action, Event, Point};

use super::stages::{PLAIN, TO_PROGRAMS};
use super::{Announce, Notice, Pipeline};
use crate::interfaces::Role;

impl Pipeline {
    /// Ends an event: carries out what hooks have injected during it, and all that follows.
    #[inline(always)]
    pub(super) fn settle(&mut self) {
        if let Some(first) = self.runtime.next_action() {
            self.work_through(first);
        }
        self.runtime.allow_actions(MOST_ACTIONS);
    }

    #[inline(never)]
    fn work_through(&mut self, first: Action) {
        let mut waiting = VecDeque::from([(first, 1)]);
        let mut depth = 0;
        let mut spent = 1;
        loop {
            while let Some(action) = self.runtime.next_action() {
                spent += 1;
                waiting.push_back((action, depth + 1));
            }
            let Some((action, own_depth)) = waiting.pop_front() else { return };
            depth = own_depth;
            let room = if depth < DEEPEST { MOST_ACTIONS.saturating_sub(spent) } else { 0 };
            self.runtime.allow_actions(room);
            self.carry_out(action);
        }
    }

    fn carry_out(&mut self, action: Action) {
        match action {
            Action::SendOnInterface { interface, packet } => {
                self.send(InterfaceId(interface), packet.into());
            }
            Action::BroadcastOnAllInterfaces { packet, exclude } => {
                self.broadcast(packet.into(), exclude.map(InterfaceId));
            }
            Action::DeliverLocal { packet, packet_hash, interface, .. } => {
                self.deliver(InterfaceId(interface), packet.into(), packet_hash);
            }
            Action::ForwardToLocalClients { packet, exclude } => {
                self.hand_over(TO_PROGRAMS, &packet, true, exclude);
            }
            Action::ForwardPlainBroadcast { packet, to_local, exclude } => {
                self.hand_over(PLAIN, &packet, to_local, exclude);
            }
            Action::TunnelSynthesize { interface, data, destination } => {
                self.send_tunnel_request(InterfaceId(interface), &destination, &data);
            }
            Action::TunnelEstablished { tunnel_id, interface } => {
                tracing::debug!(
                    "Tunnel established: {:02x?} on interface {interface}",
                    &tunnel_id[..4]
                );
            }
            Action::PathUpdated { destination, hops, interface, .. } => {
                self.observe(Point::PathUpdated, &Event::path(&destination, hops, interface));
            }
            Action::CacheAnnounce { packet, .. } => {
                let announce = RawPacket::unpack_owned(packet).ok().and_then(Announce::new);
                self.notices.extend(announce.map(Notice::Cache));
            }
            Action::AnnounceReceived {
                destination,
                identity,
                public_key,
                hops,
                interface,
                app_data,
                ..
            } => {
                let known = KnownDestination {
                    identity_hash: identity,
                    public_key,
                    app_data,
                    hops,
                    received_at: self.tables.now.unix,
                    receiving_interface: interface,
                    was_used: false,
                    last_used_at: None,
                    retained: false,
                };
                self.tables.paths.known.insert(destination, known);
                self.tables.paths.changes += 1;
            }
            _ => {}
        }
    }

    /// Sends a packet unchanged, either to the local programs or to all other interfaces.
    fn hand_over(&mut self, action: u8, packet: &[u8], to_programs: bool, except: Option<u64>) {
        let targets = self.tables.senders(|id, interface| {
            Some(id.0) != except && (interface.profile.role == Role::Program) == to_programs
        });
        targets.into_iter().for_each(|to| _ = self.transmit(action, to, packet.into()));
    }
}

/// An action injected for an original packet has depth 1, one injected for that action depth 2, and
/// so on. Hooks that see an action of this depth can inject no more.
const DEEPEST: u8 = 3;
/// The most actions that can follow from one event.
const MOST_ACTIONS: usize = 256;
