//! `rns-core`'s transport engine, wrapped so that the node behaves as Python does.
//!
//! The engine filters duplicates, and forwards by its tables of paths, links and proofs. It is
//! "lent" the paths that are in use: it gets short-lived copies from the pipeline's own table. It
//! never routes an announce or a path request, as it treats those differently from Python.
//! `tests/engine.rs` has a test for each difference, which fails once that difference is gone.

use std::cmp::Reverse;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use rns_core::packet::RawPacket;
use rns_core::transport::tables::{LinkEntry, PathEntry};
use rns_core::transport::types::{
    IngressControlConfig, InterfaceInfo, PacketHashlistAllocation, TransportAction, TransportConfig,
};
use rns_core::transport::{DecodedInboundFrame, DecodedPacket, RxMetadata, TransportEngine};
use rns_crypto::OsRng;
use rns_net::InterfaceId;

use super::Address;
use super::paths::Path;
use crate::config::Reticulum;
use crate::time::Time;

pub(super) struct Engine {
    core: TransportEngine,
    /// Interfaces that have left but are still registered with the engine. They are deregistered
    /// gradually, because each takes a pass over all the engine's tables.
    departed: VecDeque<InterfaceId>,
    /// Where a sample of the latest packets that await a proof came from.
    senders: VecDeque<InterfaceId>,
}

/// What the engine would do with a packet.
pub(super) enum Step {
    Send(InterfaceId, Arc<[u8]>),
    Broadcast(Arc<[u8]>),
    Deliver { packet: Arc<[u8]>, hash: [u8; 32] },
}

impl Engine {
    pub(super) fn new(transport_id: Option<Address>, settings: &Reticulum, local_hops: u8) -> Self {
        let mut core =
            TransportEngine::new(config(transport_id, settings.is_transport, local_hops));
        core.seed_table_hashing(&mut OsRng);
        Self { core, departed: VecDeque::new(), senders: VecDeque::new() }
    }

    pub(super) fn add_interface(&mut self, id: InterfaceId, is_local: bool) {
        if let Some(place) = self.departed.iter().position(|departed| *departed == id) {
            self.departed.remove(place);
            self.core.deregister_interface(id);
        }
        self.core.register_interface(interface(id, is_local));
    }

    pub(super) fn remove_interface(&mut self, id: InterfaceId) {
        self.departed.push_back(id);
        if self.departed.len() > MOST_DEPARTED {
            self.forget_departed(0);
        }
    }

    /// Deregisters one departed interface, and as many more as take `entries` table entries to
    /// scan. Returns whether any are left.
    pub(super) fn forget_departed(&mut self, entries: usize) -> bool {
        let core = &mut self.core;
        let each =
            1 + core.path_table_count() + core.reverse_table_count() + core.link_table_count();
        let count = (1 + entries / each).min(self.departed.len());
        self.departed.drain(..count).for_each(|id| core.deregister_interface(id));
        !self.departed.is_empty()
    }

    pub(super) fn add_destination(&mut self, destination: Address, kind: u8) {
        self.core.register_destination(destination, kind);
    }

    pub(super) fn remove_destination(&mut self, destination: &Address) {
        self.core.deregister_destination(destination);
    }

    #[inline]
    pub(super) fn has_path(&self, destination: &Address) -> bool {
        self.core.has_path(destination)
    }

    /// Gives the engine a copy of a path. The engine keeps few copies, and only for seconds,
    /// because its upkeep scans all of them at once and would let a path expire while it is in use.
    pub(super) fn lend_path(&mut self, destination: Address, path: &Path) {
        if self.core.path_table_count() >= MOST_LENT {
            self.drop_paths();
        }
        let entry = PathEntry {
            timestamp: path.used.seconds(),
            next_hop: path.next_hop,
            hops: path.hops,
            expires: f64::INFINITY,
            random_blobs: Vec::new(),
            receiving_interface: path.interface,
            packet_hash: [0; 32],
            announce_raw: None,
        };
        self.core.inject_path(destination, entry);
    }

    pub(super) fn drop_path(&mut self, destination: &Address) {
        self.core.drop_path(destination);
    }

    fn drop_paths(&mut self) {
        let lent: Vec<_> = self.core.path_table_entries().map(|(own, _)| *own).collect();
        lent.iter().for_each(|destination| self.drop_path(destination));
    }

    /// The engine would take any link's proof unchecked, and from either side. So a link is set here
    /// once its proof has been checked.
    pub(super) fn set_link(&mut self, id: Address, entry: LinkEntry) {
        self.core.register_link(id, entry);
    }

    pub(super) fn drop_link(&mut self, id: &Address) {
        self.core.remove_link(id);
    }

    pub(super) fn decode(&self, bytes: Vec<u8>) -> Option<DecodedPacket> {
        self.core.decode_inbound(bytes).ok()
    }

    /// Whether it is neither a duplicate nor in transport to another node.
    pub(super) fn is_new(&self, packet: &DecodedPacket, from: InterfaceId) -> bool {
        self.core.accepts_decoded_packet(packet, from)
    }

    pub(super) fn inbound(
        &mut self,
        decoded: DecodedPacket,
        iface: InterfaceId,
        now: Time,
    ) -> impl Iterator<Item = Step> + use<> {
        let frame =
            DecodedInboundFrame { decoded, iface, now: now.seconds(), rx: RxMetadata::default() };
        let before = self.core.reverse_table_count();
        let actions = self.core.handle_decoded_inbound_with_announce_queue(frame, &mut OsRng, None);
        if before.is_multiple_of(SAMPLE_EVERY) && self.core.reverse_table_count() > before {
            self.bound_ways_back(iface);
        }
        actions.into_iter().filter_map(step)
    }

    /// For each forwarded packet, the engine remembers for minutes where to send its proof, with no
    /// limit on their number. Past our limit, this drops the entries of the busiest interfaces.
    #[cold]
    fn bound_ways_back(&mut self, sender: InterfaceId) {
        if self.senders.len() > MOST_WAYS_BACK / SAMPLE_EVERY {
            self.senders.pop_front();
        }
        self.senders.push_back(sender);
        if self.core.reverse_table_count() < MOST_WAYS_BACK {
            return;
        }
        let mut counts = HashMap::<InterfaceId, usize>::new();
        self.senders.iter().for_each(|id| *counts.entry(*id).or_default() += 1);
        let mut counts: Vec<_> = counts.into_iter().collect();
        counts.sort_by_key(|(_, count)| Reverse(*count));
        for (busiest, _) in counts {
            self.core.drop_reverse_for_interface(busiest);
            self.senders.retain(|id| *id != busiest);
            if self.core.reverse_table_count() < MOST_WAYS_BACK / 4 * 3 {
                break;
            }
        }
    }

    /// Routes a packet of the node's own.
    pub(super) fn outbound(
        &mut self,
        packet: &RawPacket,
        only: Option<InterfaceId>,
        now: Time,
    ) -> impl Iterator<Item = Step> + use<> {
        let kind = packet.flags.destination_type;
        self.core.handle_outbound(packet, kind, only, now.seconds()).into_iter().filter_map(step)
    }

    /// Expires what waits for a proof, and returns the links that have timed out.
    pub(super) fn expire(&mut self, now: Time) -> Vec<Address> {
        let closed = |action| match action {
            TransportAction::LinkClosed { link_id } => Some(link_id),
            _ => None,
        };
        self.drop_paths();
        self.core.tick(now.seconds(), &mut OsRng).into_iter().filter_map(closed).collect()
    }

    pub(super) fn seen_packets(&self) -> Vec<[u8; 32]> {
        self.core.persistence_snapshot().packet_hashes
    }

    pub(super) fn restore_seen_packets(&mut self, packet_hashes: Vec<[u8; 32]>) {
        use rns_core::transport::persistence::TransportStateSnapshot;
        let snapshot = TransportStateSnapshot { packet_hashes, ..Default::default() };
        self.core.restore_persistence_snapshot(snapshot, 0.0, |_| None);
    }
}

fn step(action: TransportAction) -> Option<Step> {
    match action {
        TransportAction::SendOnInterface { interface, raw } => Some(Step::Send(interface, raw)),
        TransportAction::BroadcastOnAllInterfaces { raw, .. } => Some(Step::Broadcast(raw)),
        TransportAction::DeliverLocal { raw, packet_hash, .. } => {
            Some(Step::Deliver { packet: raw, hash: packet_hash })
        }
        _ => None,
    }
}

pub(super) fn config(
    identity_hash: Option<Address>,
    transport_enabled: bool,
    local_hops_delta: u8,
) -> TransportConfig {
    TransportConfig {
        transport_enabled,
        identity_hash,
        local_hops_delta,
        packet_hashlist_max_entries: rns_core::constants::HASHLIST_MAXSIZE,
        packet_hashlist_allocation: PacketHashlistAllocation::Lazy,
        max_paths_per_destination: 1,
        // With a limit, the engine passes over all paths for each new one.
        max_path_destinations: usize::MAX,
        // The rest is for announces and path requests.
        prefer_shorter_path: false,
        max_discovery_pr_tags: usize::MAX,
        max_tunnel_destinations_total: usize::MAX,
        destination_timeout_secs: f64::INFINITY,
        announce_table_ttl_secs: f64::INFINITY,
        announce_table_max_bytes: usize::MAX,
        announce_sig_cache_enabled: false,
        announce_sig_cache_max_entries: 0,
        announce_sig_cache_ttl_secs: 0.0,
        announce_queue_max_entries: 0,
        announce_queue_max_interfaces: usize::MAX,
    }
}

/// Describes an interface to the engine. Forwarding needs to know only whether it counts as a hop.
pub(super) fn interface(id: InterfaceId, is_local_client: bool) -> InterfaceInfo {
    InterfaceInfo {
        id,
        is_local_client,
        // So that the engine leaves a link request's MTU alone.
        mtu: u32::MAX,
        // So that the engine waits for a link's proof at least as long as we do.
        bitrate: Some(1),
        name: String::new(),
        mode: rns_net::MODE_FULL,
        gravity: 0,
        recursive_prs: false,
        announces_from_internal: true,
        announces_to_internal: None,
        out_capable: true,
        in_capable: true,
        airtime_profile: None,
        announce_rate_target: None,
        announce_rate_grace: 0,
        announce_rate_penalty: 0.0,
        announce_cap: 0.0,
        wants_tunnel: false,
        tunnel_id: None,
        ingress_control: IngressControlConfig::disabled(),
        ia_freq: 0.0,
        ip_freq: 0.0,
        op_freq: 0.0,
        op_samples: 0,
        started: 0.0,
    }
}

const MOST_LENT: usize = 4096;
const MOST_DEPARTED: usize = 4096;
const MOST_WAYS_BACK: usize = 200_000;
const SAMPLE_EVERY: usize = 64;
