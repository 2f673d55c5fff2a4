//! What follows from a genuine announce: a path, and passing it on.

use std::cmp::Ordering;
use std::sync::Arc;

use rns_net::InterfaceId;
use rnshook_runtime::{Event, Point};

use super::interfaces::IN;
use super::paths::{Path, lifetime};
use super::stages::TO_PROGRAMS;
use super::{Announce, Notice, Pipeline};

impl Pipeline {
    pub(crate) fn watch_announces(&mut self, name: &str) {
        self.watched = Some(super::destinations::name_hash(name));
    }

    /// Processes an announce. During a burst, one for a destination that is neither known nor asked
    /// for is held back until the burst has passed.
    pub(super) fn admit_announce(&mut self, from: InterfaceId, announce: Arc<Announce>) {
        let now = self.now();
        let destination = announce.destination;
        let is_wanted = self.tables.paths.get(&destination).is_some()
            || self.tables.requests.awaits(&destination);
        let Some(interface) = self.tables.interfaces.get_mut(&from) else { return };
        interface.announces_in.mark(now);
        interface.traffic.announces[IN].add(announce.packet.len());
        if !is_wanted && interface.is_in_announce_burst(now) {
            return interface.hold(announce);
        }
        // It may have been blackholed while it was held.
        let is_barred = self.tables.blackholes.contains_key_of(&announce.public_key());
        if is_barred || self.destinations.contains(&destination) {
            return;
        }
        let hops = self.tables.hops_from(from, announce.wire_hops());
        if announce.sender != destination && self.settings.is_transport {
            self.retransmits.overhear(&destination, hops.saturating_sub(1));
        }
        if self
            .tables
            .paths
            .get(&destination)
            .is_none_or(|old| self.beats(old, &announce, hops, from))
        {
            self.learn(from, announce, hops);
        }
    }

    /// Whether an announce should replace the existing path.
    fn beats(&self, old: &Path, announce: &Announce, hops: u8, from: InterfaceId) -> bool {
        let gravity = |id| self.tables.interfaces.get(&id).map(|own| own.profile.common.gravity);
        let is_replay = old.nonces.contains(&announce.nonce);
        if hops > old.hops && self.now() >= old.expires {
            return !is_replay;
        }
        match announce.made().cmp(&old.made()) {
            Ordering::Greater => true,
            Ordering::Equal if hops <= old.hops => gravity(from) > gravity(old.interface),
            Ordering::Equal => old.is_unresponsive,
            Ordering::Less => false,
        }
    }

    fn learn(&mut self, from: InterfaceId, announce: Arc<Announce>, hops: u8) {
        let now = self.now();
        let destination = announce.destination;
        let Some(interface) = self.tables.interfaces.get(&from) else { return };
        let common = interface.profile.common.clone();
        let tunnel = interface.tunnel;

        let old = self.tables.paths.get(&destination).map_or(&[][..], |old| &old.nonces);
        let old = old.iter().filter(|nonce| **nonce != announce.nonce);
        let mut nonces: Vec<_> = old.chain([&announce.nonce]).copied().collect();
        nonces.drain(..nonces.len().saturating_sub(MOST_NONCES));
        let path = Path {
            next_hop: announce.sender,
            announce: announce.clone(),
            hops,
            interface: from,
            learnt: now,
            used: now,
            expires: now + lifetime(common.mode),
            nonces,
            is_unresponsive: false,
        };
        if let Some(tunnel) = tunnel {
            self.tunnels.remember(tunnel, &path, self.settings.most_paths);
        }
        self.set_path(path);
        self.observe(Point::PathUpdated, &Event::path(&destination, hops, from.0));

        let is_from_program = self.tables.is_program(from);
        if announce.is_path_response() {
            // A local program has answered a path request for its own destination. Python passes
            // that answer on as an ordinary announce.
            if is_from_program && self.tables.requests.take_for_program(&destination) {
                self.retransmit(announce.clone(), hops, from);
            }
        } else {
            let is_too_frequent = common.announce_rate.is_some_and(|rate| {
                let target = Some(rate.target as f64);
                let penalty = rate.penalty as f64;
                let grace = rate.grace.try_into().unwrap_or(u32::MAX);
                self.rates.check_and_update(&destination, now.seconds(), target, grace, penalty)
            });
            if !is_too_frequent && (self.settings.is_transport || is_from_program) {
                self.retransmit(announce.clone(), hops, from);
            }
            self.bound_rates();
            if self.watched.is_some_and(|name| announce.name_hash() == name) {
                self.notices.push(Notice::Watched(announce.clone(), hops));
            }
        }

        if !self.tables.programs.is_empty() {
            let packet = announce.passed_on(&self.tables.transport_id, hops, false);
            for program in self.tables.programs.clone().into_iter().filter(|own| *own != from) {
                self.count_announce(program, packet.len());
                self.transmit(TO_PROGRAMS, program, packet.clone());
            }
        }
        for asker in self.tables.requests.take_askers(&destination) {
            self.pass_on(&announce, hops, Some(asker));
        }
    }

    /// Once rates are tracked for more than twice as many destinations as the path table can hold,
    /// forgets the rates of those without a path.
    fn bound_rates(&mut self) {
        if self.rates.len() > self.settings.most_paths.saturating_mul(2) {
            let kept = self.tables.paths.iter().map(|(destination, _)| *destination).collect();
            self.rates.cull_stale(&kept, self.now().seconds(), 0.0);
        }
    }
}

const MOST_NONCES: usize = 64;
