//! The driver's part of `stats`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use data_encoding::HEXLOWER;
use rnshook_client::ops::{self, InterfaceInfo, PathInfo, Stats};
use rnshook_runtime::text::printable;

use super::{SHARED_INSTANCE, Stack};
use crate::config::InterfaceSettings;
use crate::driver::Stopped;
use crate::driver::pipeline::{
    Condition, IN, InterfaceStatus, Loss, OUT, PathStatus, Pipeline, Status,
};
use crate::interfaces::Role;
use crate::lock;

/// A cached copy of the path table. Copying is costly for the driver, so the copy of a large table
/// is reused for 50 times as long as it took to make.
#[derive(Default)]
pub(super) struct Paths {
    nearest_first: Arc<[PathStatus]>,
    fresh_until: Option<Instant>,
}

impl Stack {
    pub(super) fn gather(&self, listed: usize) -> Result<Stats, Stopped> {
        let status = self.driver.status_blocking()?;
        let mut stats = Stats::default();
        stats.transport_id = Some(HEXLOWER.encode(self.identity.hash()));
        stats.path_count = status.path_count as u64;
        stats.paths_evicted = status.paths_evicted;
        stats.traffic = describe_traffic(&status);
        if listed > 0 {
            stats.paths = self.nearest_paths()?.iter().take(listed).map(describe_path).collect();
        }

        let running = status.interfaces.iter().filter(|own| own.profile.name != SHARED_INSTANCE);
        stats.interfaces =
            running.map(|own| describe_running(own, status.parent_of(own))).collect();
        stats.sending = lock(&self.sending).clone();
        let is_running = |name: &str| {
            status
                .interfaces
                .iter()
                .any(|own| own.profile.parent.is_none() && own.profile.name == name)
        };
        let configured = lock(&self.interfaces);
        stats
            .interfaces
            .extend(configured.iter().filter(|own| !is_running(&own.name)).map(describe_idle));

        let announces = &mut stats.announces;
        announces.verified = status.announces.verified;
        announces.forged = status.announces.forged;
        announces.repeated = status.announces.repeated;
        announces.shed = status.announces.shed;
        for interface in status.interfaces.iter().filter(|own| own.profile.role != Role::Parent) {
            let shed = interface.traffic.lost[Loss::Unchecked as usize].packets;
            if shed > 0 {
                *announces
                    .shed_by_interface
                    .entry(printable(&interface.profile.name))
                    .or_default() += shed;
            }
        }
        Ok(stats)
    }

    /// All paths, the nearest first.
    pub(crate) fn nearest_paths(&self) -> Result<Arc<[PathStatus]>, Stopped> {
        let mut paths = lock(&self.paths);
        let started = Instant::now();
        if paths.fresh_until.is_some_and(|until| started < until) {
            return Ok(paths.nearest_first.clone());
        }
        let mut table = self.driver.list_blocking(Pipeline::paths)?;
        let fresh_until = (table.len() > QUICK_PATHS).then(|| started + started.elapsed() * 50);
        table.sort_unstable_by_key(|path| (path.hops, path.destination));
        *paths = Paths { nearest_first: table.into(), fresh_until };
        Ok(paths.nearest_first.clone())
    }

    /// Discards the cached paths, so that the next listing shows a change that a caller has made.
    pub(crate) fn forget_listed_paths(&self) {
        *lock(&self.paths) = Paths::default();
    }
}

/// The packets that the node dropped on an interface, by reason.
pub(crate) fn losses(interface: &InterfaceStatus) -> BTreeMap<String, u64> {
    let lost = Loss::ALL.map(|(loss, name)| (name, interface.traffic.lost[loss as usize].packets));
    lost.into_iter().filter(|own| own.1 > 0).map(|(name, count)| (name.into(), count)).collect()
}

fn describe_traffic(status: &Status) -> ops::Traffic {
    let mut traffic = ops::Traffic::default();
    let all = status.traffic.all;
    let checks = status.announces;
    traffic.rx_packets = all[IN].packets;
    traffic.rx_bytes = all[IN].bytes;
    traffic.tx_packets = all[OUT].packets;
    traffic.tx_bytes = all[OUT].bytes;
    traffic.announces = checks.verified + checks.forged + checks.repeated + checks.shed;
    traffic.dropped_by_hooks = status.dropped_by_hooks;
    let losses = Loss::ALL.iter().filter(|(loss, _)| *loss != Loss::Duplicate);
    traffic.dropped_by_node =
        losses.map(|(loss, _)| status.traffic.lost[*loss as usize].packets).sum();
    traffic
}

fn describe_running(
    interface: &InterfaceStatus,
    parent: Option<&InterfaceStatus>,
) -> InterfaceInfo {
    let mut info = InterfaceInfo::default();
    let profile = &interface.profile;
    // Hooks see the id of no parent other than a backbone listener, so the others list none.
    let has_id = profile.role != Role::Parent || profile.python.class == "BackboneInterface";
    info.id = has_id.then_some(interface.id.0);
    info.name = printable(&profile.name);
    info.kind = profile.kind.clone();
    let parent = parent.filter(|_| profile.role != Role::Program);
    info.listener = parent.map(|parent| printable(&parent.profile.name));
    info.address = profile.place.as_ref().map(ToString::to_string);
    info.online = interface.condition == Condition::Up;
    if let Some(seen) = profile.passage.as_ref().filter(|_| info.online).map(|own| own.seen()) {
        info.route = seen.route;
        info.expires = seen.expires.map(|own| own.as_secs());
        info.warning = seen.warning;
    }
    let readings = interface.readings.iter().filter(|_| profile.radio.is_some() && info.online);
    info.radio =
        readings.flat_map(|own| own.named()).map(|(name, own)| (name.into(), own)).collect();
    info.enabled = true;
    if let Condition::Down(cause) = &interface.condition {
        info.cause = Some(printable(cause));
    }
    info.mode = profile.common.mode.name().into();
    info.bitrate = Some(profile.bitrate as u64);
    // A parent's traffic is that of its peers. It is left out, so that a sum counts it once.
    if profile.role != Role::Parent {
        let traffic = &interface.traffic;
        info.rx_packets = traffic.all[IN].packets;
        info.rx_bytes = traffic.all[IN].bytes;
        info.tx_packets = traffic.all[OUT].packets;
        info.tx_bytes = traffic.all[OUT].bytes;
        info.dropped = losses(interface);
    }
    info
}

/// Describes an interface that is off, or cannot run.
fn describe_idle(interface: &InterfaceSettings) -> InterfaceInfo {
    let mut info = InterfaceInfo::default();
    info.name = printable(&interface.name);
    info.kind = printable(&interface.type_name);
    info.enabled = interface.enabled;
    info.cause =
        interface.kind.as_ref().err().filter(|_| interface.enabled).map(|why| printable(why));
    info.mode = interface.common.mode.name().into();
    info.bitrate = interface.common.bitrate;
    info
}

pub(crate) fn describe_path(path: &PathStatus) -> PathInfo {
    let mut info = PathInfo::default();
    info.destination = HEXLOWER.encode(&path.destination);
    info.via = HEXLOWER.encode(&path.next_hop);
    info.hops = path.hops;
    info.expires = path.expires as u64;
    info.interface = printable(&path.interface.name);
    info
}

const QUICK_PATHS: usize = 200;
