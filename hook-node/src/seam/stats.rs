//! What the stack can tell of its interfaces and paths.

use std::time::Instant;

use data_encoding::HEXLOWER;
use rns_net::{InterfaceStatsResponse, PathTableEntry, QueryRequest, QueryResponse, RnsNode};
use rnshook_client::ops::{InterfaceInfo, PathInfo, Stats};
use rnshook_client::protocol::Failure;
use rnshook_runtime::text::printable;

use super::pipeline::BASE_MTU;
use super::{Seam, lock, stopping, view};
use crate::config::Interface;

/// The driver copies its whole path table to answer. So an answer is used again for 50 times as
/// long as it took, unless it was quick.
#[derive(Default)]
pub(super) struct Paths {
    nearest_first: Vec<PathTableEntry>,
    fresh_until: Option<Instant>,
}

impl Seam {
    pub(super) fn gather(&self, listed: usize) -> Result<Stats, Failure> {
        let (mut stats, live) =
            (Stats::default(), self.with_stack(query).flatten().ok_or_else(stopping)?);
        stats.transport_id = live.transport_id.map(|id| HEXLOWER.encode(&id));
        stats.interfaces = self.describe(&live);

        let mut paths = lock(&self.paths);
        let started = Instant::now();
        if paths.fresh_until.is_none_or(|until| until <= started)
            && let Some(Ok(QueryResponse::PathTable(mut table))) =
                self.with_stack(|node| node.query(QueryRequest::PathTable { max_hops: None }))
        {
            let fresh_until = (table.len() > QUICK_PATHS).then(|| started + started.elapsed() * 50);
            table.sort_by_key(|path| (path.hops, path.hash));
            *paths = Paths { nearest_first: table, fresh_until };
        }
        stats.path_count = paths.nearest_first.len() as u64;
        stats.paths = paths.nearest_first.iter().take(listed).map(describe_path).collect();
        drop(paths);

        let (counts, shed) = self.ask(|pipeline| {
            let shedding = pipeline.announces.interfaces.iter().filter(|(_, share)| share.shed > 0);
            let named = shedding.filter_map(|(id, share)| {
                Some((printable(&pipeline.tables.interfaces.get(id)?.name), share.shed))
            });
            (pipeline.announces.counts, named.collect())
        })?;
        let announces = &mut stats.announces;
        (announces.verified, announces.forged, announces.repeated) =
            (counts.verified, counts.forged, counts.repeated);
        (announces.shed, announces.shed_by_interface) = (counts.shed, shed);
        Ok(stats)
    }

    /// Brings the driver thread's table of interfaces up to date with their speeds and sizes.
    pub(super) fn learn_interfaces(&self) {
        let Some(live) = self.with_stack(query).flatten() else { return };
        let learnt = self.describe(&live).into_iter().zip(live.interfaces).map(|(info, live)| {
            let mtu = live.mtu.map_or(BASE_MTU, |mtu| (mtu as usize).max(BASE_MTU));
            (
                live.id,
                view::Interface {
                    name: live.name,
                    online: live.status,
                    mtu,
                    bitrate: info.bitrate,
                },
            )
        });
        let learnt: Vec<_> = learnt.collect();
        self.run(Box::new(move |pipeline, engine| {
            let table = &mut pipeline.tables.interfaces;
            for (id, interface) in learnt {
                // The events since the question know better whether it is up.
                let online = table.get(&id).map_or(interface.online, |known| known.online);
                table.insert(id, view::Interface { online, ..interface });
            }
            table.retain(|id, _| engine.interface_mode(*id).is_some());
        }));
    }

    /// The stack's interfaces in its order, and then the config's that it does not list.
    fn describe(&self, live: &InterfaceStatsResponse) -> Vec<InterfaceInfo> {
        let interfaces = lock(&self.interfaces);
        let configured = &interfaces.config.interfaces;
        let bitrate =
            |interface: &Interface| interface.number("bitrate").map(|bitrate| bitrate as u64);
        let mut described = Vec::new();
        for live in &live.interfaces {
            let mut info = InterfaceInfo::default();
            (info.id, info.name, info.kind) =
                (Some(live.id), printable(&live.name), live.interface_type.clone());
            (info.enabled, info.online, info.mode) =
                (true, live.status, mode_name(live.mode).into());
            info.bitrate = configured
                .iter()
                .find(|own| own.name == live.name)
                .and_then(bitrate)
                .or(live.bitrate);
            (info.rx_packets, info.tx_packets, info.rx_bytes, info.tx_bytes) =
                (live.rx_packets, live.tx_packets, live.rxb, live.txb);
            described.push(info);
        }
        for interface in configured
            .iter()
            .filter(|own| !live.interfaces.iter().any(|live| live.name == own.name))
        {
            let mut info = InterfaceInfo::default();
            (info.name, info.kind, info.bitrate) =
                (printable(&interface.name), printable(&interface.kind), bitrate(interface));
            (info.enabled, info.mode) =
                (interfaces.is_on(interface), mode_name(mode_of(interface)).into());
            info.online = info.enabled && interfaces.runs_unlisted(interface);
            described.push(info);
        }
        described
    }
}

pub(super) fn id_of(node: &RnsNode, name: &str) -> Option<u64> {
    query(node)?
        .interfaces
        .iter()
        .find(|interface| interface.name == name)
        .map(|interface| interface.id)
}

pub(super) fn mode_of(interface: &Interface) -> u8 {
    let given = interface
        .settings
        .get("interface_mode")
        .or(interface.settings.get("mode"))
        .map(|mode| mode.to_lowercase());
    MODES
        .iter()
        .find(|(_, names)| given.as_deref().is_some_and(|given| names.contains(&given)))
        .map_or(rns_net::MODE_FULL, |mode| mode.0)
}

fn mode_name(mode: u8) -> &'static str {
    MODES.iter().find(|(number, _)| *number == mode).map_or("unknown", |(_, names)| names[0])
}

fn query(node: &RnsNode) -> Option<InterfaceStatsResponse> {
    match node.query(QueryRequest::InterfaceStats) {
        Ok(QueryResponse::InterfaceStats(stats)) => Some(stats),
        _ => None,
    }
}

fn describe_path(path: &PathTableEntry) -> PathInfo {
    let mut info = PathInfo::default();
    (info.destination, info.via) = (HEXLOWER.encode(&path.hash), HEXLOWER.encode(&path.via));
    (info.hops, info.interface) = (path.hops, printable(&path.interface_name));
    info
}

const QUICK_PATHS: usize = 200;
const MODES: [(u8, &[&str]); 7] = [
    (rns_net::MODE_FULL, &["full"]),
    (rns_net::MODE_POINT_TO_POINT, &["pointtopoint", "ptp"]),
    (rns_net::MODE_ACCESS_POINT, &["access_point", "accesspoint", "ap"]),
    (rns_net::MODE_ROAMING, &["roaming"]),
    (rns_net::MODE_BOUNDARY, &["boundary"]),
    (rns_net::MODE_GATEWAY, &["gateway", "gw"]),
    (rns_net::MODE_INTERNAL, &["internal"]),
];
