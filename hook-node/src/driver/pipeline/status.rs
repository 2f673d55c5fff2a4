//! Copies of the pipeline's state, for other threads to format.

use std::net::IpAddr;
use std::sync::Arc;

use rns_core::announce::AnnounceData;
use rns_core::packet::RawPacket;
use rns_core::transport::tables::RateEntry;
use rns_net::{InterfaceId, KnownDestination};

use super::checks::Counts;
use super::interfaces::{Condition, InterfaceState, Speeds, Traffic};
use super::links::LinkState;
use super::paths::Path;
use super::{Address, Announce, Page, Pipeline};
use crate::interfaces::{Profile, Readings};
use crate::time::Now;

pub(crate) struct Status {
    /// In the order of their ids.
    pub(crate) interfaces: Vec<InterfaceStatus>,
    pub(crate) path_count: usize,
    pub(crate) paths_evicted: u64,
    pub(crate) announces: Counts,
    /// The total of all interfaces, including those that have been removed.
    pub(crate) traffic: Traffic,
    pub(crate) dropped_by_hooks: u64,
    /// How many announces wait to be checked, and the limit on that number.
    pub(crate) unchecked: [usize; 2],
}

/// A parent's figures include those of its peers.
pub(crate) struct InterfaceStatus {
    pub(crate) id: InterfaceId,
    pub(crate) profile: Arc<Profile>,
    pub(crate) condition: Condition,
    pub(crate) peers: usize,
    /// Seconds since it was added.
    pub(crate) age: f64,
    pub(crate) filtered: u64,
    pub(crate) traffic: Traffic,
    pub(crate) speeds: Speeds,
    /// Packets a second, in and out.
    pub(crate) packet_rates: [f64; 2],
    /// Announces and then path requests a second, each in and out.
    pub(crate) rates: [[f64; 2]; 2],
    /// When the current burst of announces, and that of path requests, began. `None` if there is
    /// none.
    pub(crate) bursts: [Option<f64>; 2],
    pub(crate) held: usize,
    pub(crate) queued: usize,
    pub(crate) readings: Option<Box<Readings>>,
    /// The bytes that wait to be written. The reactor fills in this and the next two.
    pub(crate) backlog: usize,
    /// Whether the backlog is full.
    pub(crate) is_stalled: bool,
    /// The addresses that a listener refuses.
    pub(crate) barred: Vec<IpAddr>,
}

/// Its times are in seconds since 1970.
#[derive(Clone)]
pub(crate) struct PathStatus {
    pub(crate) destination: Address,
    pub(crate) next_hop: Address,
    pub(crate) hops: u8,
    pub(crate) interface: Arc<Profile>,
    pub(crate) learnt: f64,
    pub(crate) expires: f64,
}

impl Status {
    pub(crate) fn parent_of(&self, peer: &InterfaceStatus) -> Option<&InterfaceStatus> {
        let at = self.interfaces.binary_search_by_key(&peer.profile.parent?, |own| own.id);
        self.interfaces.get(at.ok()?)
    }

    /// Takes what [`Pipeline::interfaces`] gave, and adds each peer's figures to its parent's.
    pub(crate) fn with_interfaces(self, mut interfaces: Vec<InterfaceStatus>) -> Self {
        for index in 0..interfaces.len() {
            let parent = interfaces[index].profile.parent;
            let parent =
                parent.and_then(|id| interfaces.binary_search_by_key(&id, |own| own.id).ok());
            if let Some(Ok([parent, peer])) =
                parent.map(|at| interfaces.get_disjoint_mut([at, index]))
            {
                parent.include(peer);
            }
        }
        Self { interfaces, ..self }
    }
}

impl Pipeline {
    pub(crate) fn interfaces(
        &self,
        after: Option<InterfaceId>,
    ) -> Page<InterfaceId, InterfaceStatus> {
        Page::of(&self.tables.interfaces, after, |id, own| {
            Some(describe(*id, own, self.tables.now))
        })
    }

    /// The node's status, with an empty list of interfaces.
    pub(crate) fn totals(&self) -> Status {
        let mut traffic = self.departed;
        self.tables.interfaces.values().for_each(|own| traffic.include(&own.traffic));
        Status {
            traffic,
            dropped_by_hooks: self.dropped_by_hooks,
            interfaces: Vec::new(),
            path_count: self.tables.paths.len(),
            paths_evicted: self.tables.paths.evicted,
            announces: self.checks.counts,
            unchecked: [self.checks.waiting(), self.checks.room()],
        }
    }

    /// How many interfaces a packet could leave on.
    pub(crate) fn usable_interfaces(&self) -> usize {
        self.tables.interfaces.values().filter(|interface| interface.can_send()).count()
    }

    /// The announce of a destination that has a path, and when it came, in seconds since 1970.
    pub(crate) fn heard(&self, destination: &Address) -> Option<(Arc<Announce>, f64)> {
        self.tables.paths.get(destination).map(|path| self.announce_of(path))
    }

    pub(crate) fn all_heard(&self, after: Option<Address>) -> Page<Address, (Arc<Announce>, f64)> {
        self.tables.paths.page(after, |path| Some(self.announce_of(path)))
    }

    fn announce_of(&self, path: &Path) -> (Arc<Announce>, f64) {
        (path.announce.clone(), self.tables.now.unix_of(path.learnt))
    }

    pub(crate) fn path(&self, destination: &Address) -> Option<PathStatus> {
        self.describe_path(self.tables.paths.get(destination)?)
    }

    pub(crate) fn paths(&self, after: Option<Address>) -> Page<Address, PathStatus> {
        self.tables.paths.page(after, |path| self.describe_path(path))
    }

    fn describe_path(&self, path: &Path) -> Option<PathStatus> {
        Some(PathStatus {
            destination: path.announce.destination,
            next_hop: path.next_hop,
            hops: path.hops,
            interface: self.tables.interfaces.get(&path.interface)?.profile.clone(),
            learnt: self.tables.now.unix_of(path.learnt),
            expires: self.tables.now.unix_of(path.expires),
        })
    }

    /// How often each destination announces itself, with the times in seconds since 1970.
    pub(crate) fn announce_rates(&self) -> Vec<(Address, RateEntry)> {
        let lead = self.tables.now.unix - self.now().seconds();
        let shifted = |(destination, entry): (&Address, &RateEntry)| {
            let entry = RateEntry {
                last: entry.last + lead,
                rate_violations: entry.rate_violations,
                blocked_until: if entry.blocked_until > 0.0 {
                    entry.blocked_until + lead
                } else {
                    0.0
                },
                timestamps: entry.timestamps.iter().map(|time| time + lead).collect(),
            };
            (*destination, entry)
        };
        self.rates.entries().map(shifted).collect()
    }

    /// How many links pass through the node, and how many of those are proven.
    pub(crate) fn transit_links(&self) -> [usize; 2] {
        let states = || self.tables.links.iter().filter(|(id, _)| self.is_in_transit(id));
        [states().count(), states().filter(|(_, link)| link.state != LinkState::Pending).count()]
    }

    /// A page of the known destinations. One may be listed twice, and then the later entry is
    /// valid.
    pub(crate) fn known_destinations(
        &self,
        after: Option<Address>,
    ) -> Page<Address, (Address, KnownDestination)> {
        let paths = &self.tables.paths;
        let mut page = paths.page(after, |path| {
            let contents =
                AnnounceData::unpack(path.announce.payload(), path.announce.has_ratchet()).ok()?;
            let known = KnownDestination {
                identity_hash: rns_core::hash::truncated_hash(&contents.public_key),
                public_key: contents.public_key,
                app_data: contents.app_data,
                hops: path.hops,
                received_at: self.tables.now.unix_of(path.learnt),
                receiving_interface: path.interface.0,
                was_used: false,
                last_used_at: None,
                retained: false,
            };
            Some((path.announce.destination, known))
        });
        if after.is_none() {
            page.items.splice(..0, paths.known.iter().map(|(hash, known)| (*hash, known.clone())));
        }
        page
    }

    /// The signal readings of a recent packet from a radio.
    pub(crate) fn signal_of(&self, packet_hash: &[u8; 32]) -> Option<Readings> {
        self.signals.peek(packet_hash).cloned()
    }

    pub(super) fn note_signal(&mut self, from: InterfaceId, packet: &RawPacket) {
        if let Some(readings) =
            self.tables.interfaces.get(&from).and_then(|own| own.readings.as_deref())
        {
            self.signal =
                [readings.rssi.unwrap_or(0), (100.0 * readings.snr.unwrap_or(0.0)) as i16];
            self.signals.insert(packet.get_hash(), readings.clone());
        }
    }
}

impl InterfaceStatus {
    fn include(&mut self, peer: &Self) {
        self.peers += 1;
        self.traffic.include(&peer.traffic);
        let own =
            self.speeds.iter_mut().chain(&mut self.rates).chain([&mut self.packet_rates]).flatten();
        own.zip(peer.speeds.iter().chain(&peer.rates).chain([&peer.packet_rates]).flatten())
            .for_each(|(own, peer)| *own += peer);
    }
}

fn describe(id: InterfaceId, own: &InterfaceState, now: Now) -> InterfaceStatus {
    let meters = [[&own.announces_in, &own.announces_out], [&own.requests_in, &own.requests_out]];
    let bursts = [&own.announce_burst, &own.request_burst];
    InterfaceStatus {
        id,
        profile: own.profile.clone(),
        condition: own.condition.clone(),
        peers: 0,
        age: now.time - own.added,
        filtered: own.filtered,
        traffic: own.traffic,
        speeds: own.speeds,
        packet_rates: own.packet_rates,
        rates: meters.map(|pair| pair.map(|meter| meter.rate(now.time))),
        bursts: bursts.map(|burst| burst.since.map(|since| now.unix_of(since))),
        held: own.held.announces.len(),
        queued: own.queue.len(),
        readings: own.readings.clone(),
        backlog: 0,
        is_stalled: false,
        barred: Vec::new(),
    }
}
