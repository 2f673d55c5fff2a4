//! What the reactor tells the pipeline of interfaces, besides their frames.

use std::sync::Arc;

use rns_net::InterfaceId;
use rnshook_runtime::{Event, Peer, Point};

use super::interfaces::{Condition, IN, InterfaceState, OUT};
use super::{Loss, Notice, Pipeline};
use crate::interfaces::{Profile, Readings, Role};

impl Pipeline {
    pub(crate) fn add_interface(&mut self, id: InterfaceId, profile: Arc<Profile>) {
        let is_local = matches!(profile.role, Role::Program | Role::SharedInstance);
        self.tables.engine.add_interface(id, is_local);
        self.tables.programs.extend((profile.role == Role::Program).then_some(id));
        self.tables.interfaces.insert(id, Box::new(InterfaceState::new(profile, self.now())));
        self.restore_paths_of(id);
    }

    pub(crate) fn interface_up(&mut self, id: InterfaceId) {
        let Some(interface) = self.tables.interfaces.get_mut(&id) else { return };
        interface.condition = Condition::Up;
        let profile = interface.profile.clone();
        if is_shown_to_hooks(&profile) {
            self.observe(Point::InterfaceUp, &Event::interface(id.0));
        }
        if profile.wants_tunnel {
            self.ask_for_tunnel(id, &profile);
        }
        self.notices.extend((profile.role == Role::Mesh).then_some(Notice::Neighbour));
        self.settle();
    }

    /// Marks an interface as down. Its paths are kept, since it may come back.
    pub(crate) fn interface_down(&mut self, id: InterfaceId, cause: String) {
        let Some(interface) = self.tables.interfaces.get_mut(&id) else { return };
        let before = std::mem::replace(&mut interface.condition, Condition::Down(cause));
        if !matches!(before, Condition::Down(_)) && is_shown_to_hooks(&interface.profile) {
            self.observe(Point::InterfaceDown, &Event::interface(id.0));
            self.settle();
        }
    }

    /// Removes an interface. A peer's paths are dropped a page at a time, and its links in the next
    /// sweep, together with those of other peers that leave meanwhile.
    pub(crate) fn remove_interface(&mut self, id: InterfaceId) {
        // First, so that a hook can still ask for the name of what went down.
        self.interface_down(id, String::new());
        let Some(mut interface) = self.tables.interfaces.remove(&id) else { return };
        self.tables.programs.retain(|program| *program != id);
        self.tables.engine.remove_interface(id);
        self.checks.forget(id);
        self.paced.empty(&mut interface.queue);
        let parent = interface.profile.parent;
        if let Some(parent) = parent.and_then(|parent| self.tables.interfaces.get_mut(&parent)) {
            parent.traffic.include(&interface.traffic);
            parent.counted.1.include(&interface.traffic);
        } else {
            self.departed.include(&interface.traffic);
        }
        let soon = self.now() + SWEEP_DELAY;
        self.tables.sweep_at.get_or_insert(soon);
        // An interface of the config may be back under the same id at once, so clean up now.
        if parent.is_none() {
            self.drop_paths_behind(id, usize::MAX);
            self.sweep();
        } else {
            self.tables.departed.push(id);
        }
    }

    pub(crate) fn interface_changed(&mut self, id: InterfaceId) {
        self.observe(Point::InterfaceConfigChanged, &Event::interface(id.0));
        self.settle();
    }

    pub(crate) fn backbone_peer(&mut self, point: Point, listener: InterfaceId, peer: &Peer) {
        self.observe(point, &Event::peer(peer, listener.0));
        self.settle();
    }

    pub(crate) fn is_up(&self, id: InterfaceId) -> bool {
        self.tables.interfaces.get(&id).is_some_and(|own| own.is_up())
    }

    pub(crate) fn has_received_on(&self, id: InterfaceId) -> bool {
        self.tables.interfaces.get(&id).is_some_and(|own| own.traffic.all[IN].packets > 0)
    }

    pub(crate) fn set_readings(&mut self, id: InterfaceId, mut readings: Box<Readings>) {
        if let Some(interface) = self.tables.interfaces.get_mut(&id) {
            let earlier = interface.readings.as_ref().and_then(|own| own.last_interference);
            let present = readings.interference.map(|dbm| (self.tables.now.unix, dbm));
            readings.last_interference = present.or(earlier);
            interface.readings = Some(readings);
        }
    }

    pub(crate) fn readings(&self, id: InterfaceId) -> Option<Box<Readings>> {
        self.tables.interfaces.get(&id)?.readings.clone()
    }

    /// Receives a frame that has waited in a backlog, with the radio readings from when it arrived.
    pub(crate) fn receive_late(
        &mut self,
        from: InterfaceId,
        frame: Vec<u8>,
        mut heard: Option<Box<Readings>>,
    ) {
        let mut swap = |own: &mut Self| {
            if let Some(interface) = own.tables.interfaces.get_mut(&from) {
                std::mem::swap(&mut interface.readings, &mut heard);
            }
        };
        swap(self);
        self.receive(from, frame);
        swap(self);
    }

    pub(crate) fn count_oversized(&mut self, id: InterfaceId) {
        self.lose(id, Loss::Malformed, 0);
    }

    /// One of [`Self::frames`] did not go out after all.
    pub(crate) fn count_unsent(&mut self, id: InterfaceId, bytes: usize) {
        if let Some(interface) = self.tables.interfaces.get_mut(&id) {
            let sent = &mut interface.traffic.all[OUT];
            sent.packets = sent.packets.saturating_sub(1);
            sent.bytes = sent.bytes.saturating_sub(bytes as u64);
            interface.lose(Loss::Unsent, bytes);
        }
    }

    pub(super) fn sweep(&mut self) {
        self.drop_orphaned_links();
        if self.tables.engine.forget_departed(ENTRIES_A_SWEEP) {
            self.tables.sweep_at = Some(self.now() + SWEEP_DELAY);
        }
    }

    /// Updates speeds, bursts and held announces for the next page of interfaces, if a round
    /// through them is under way.
    pub(super) fn tend_interfaces(&mut self) {
        let Some(first) = self.next_to_tend else { return };
        let now = self.now();
        let mut released = Vec::new();
        let mut rest = self.tables.interfaces.range_mut(first..);
        for (id, interface) in rest.by_ref().take(super::page::ENTRIES) {
            interface.count_speeds(now);
            interface.is_in_announce_burst(now);
            interface.is_in_request_burst(now);
            released.extend(interface.release_held(now).map(|announce| (*id, announce)));
        }
        self.next_to_tend = rest.next().map(|(id, _)| *id);
        for (id, announce) in released {
            self.admit_announce(id, announce);
            self.settle();
        }
    }
}

/// Hooks hear of a listener's peers, and not of the listener.
fn is_shown_to_hooks(profile: &Profile) -> bool {
    profile.role != Role::Parent
}

const SWEEP_DELAY: f64 = 0.25;
/// How many entries of the engine's tables one sweep may pass over.
const ENTRIES_A_SWEEP: usize = 200_000;
