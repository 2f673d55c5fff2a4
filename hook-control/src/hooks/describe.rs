//! Joins what is stored about hooks with what the driver has counted.

use std::time::{Duration, Instant};

use data_encoding::HEXLOWER;
use rnshook_client::ops::{
    Comparison, Disagreement, FaultInfo, HookDetail, HookInfo, HookStatus, MapInfo, PointCounts,
};
use rnshook_runtime::{Hook, Name, Point, Runtime, Status, Verdict};
use rnshook_ticket::Timestamp;

use super::configured::unloadable;
use crate::caller::Caller;
use crate::failure::{Result, not_found};
use crate::node_state::NodeState;
use crate::registry::{Origin, Registry, State, StoredHook, Version};
use crate::state::lock;

impl NodeState {
    /// The hooks and shadows that the caller reaches, in the order in which they run.
    pub(crate) fn list_hooks(&self, caller: &Caller) -> Result<Vec<HookInfo>> {
        let registry = lock(&self.registry);
        let unstarted: Vec<_> = (registry.sections.iter())
            .filter_map(|own| Some((own.name.as_str(), unstarted_record(&registry, &own.name)?)))
            .collect();
        let reached = (registry.loaded().map(|(name, record)| (name.as_str(), record)))
            .chain(unstarted.iter().map(|(name, record)| (*name, record)))
            .filter(|(name, _)| caller.reaches(name));
        let mut hooks: Vec<_> = reached
            .flat_map(|(name, record)| self.stored(&registry, name, record))
            .map(|detail| detail.info)
            .collect();
        drop(registry);
        hooks.sort_by_key(|info| std::cmp::Reverse((info.protected, info.priority)));
        self.on_driver(|runtime, _| {
            runtime.catch_up();
            hooks.iter_mut().for_each(|info| count(info, runtime));
            hooks
        })
    }

    /// The live hook with its shadow inside, or else the shadow.
    pub(crate) fn show_hook(
        &self,
        registry: &Registry,
        name: &Name,
        caller: &Caller,
    ) -> Result<HookDetail> {
        let unstarted = unstarted_record(registry, name).filter(|_| caller.reaches(name.as_str()));
        let record = unstarted.as_ref().map_or_else(|| registry.find(name, caller), Ok)?;
        let mut details = self.stored(registry, name.as_str(), record);
        let details = self.on_driver(|runtime, _| {
            runtime.catch_up();
            details.iter_mut().for_each(|detail| fill(detail, runtime));
            details
        })?;
        let mut details = details.into_iter();
        let mut first =
            details.next().ok_or_else(|| not_found(format!("there is no hook `{name}`")))?;
        first.candidate = details.next().map(Box::new);
        Ok(first)
    }

    fn stored(&self, registry: &Registry, name: &str, record: &StoredHook) -> Vec<HookDetail> {
        let describe = |(version, shadow): (&Version, bool)| {
            let (points, status, reason) = match registry.state(name, shadow) {
                Some(State::Running(points)) => (points.as_slice(), HookStatus::Failed, None),
                Some(State::Failed(reason)) => (&[][..], HookStatus::Failed, Some(reason.as_str())),
                Some(State::Starting) => {
                    (&[][..], HookStatus::Starting, Some("it waits for its start-up"))
                }
                Some(State::Held) => {
                    (&[][..], HookStatus::Disabled, Some("the node is in safe mode"))
                }
                None => (&[][..], HookStatus::Failed, None),
            };
            let undo_at = record.next_undo().filter(|_| !shadow).map(Duration::from_millis);
            make!(HookDetail {
                info: make!(HookInfo {
                    name: name.into(),
                    shadow,
                    points: points.iter().map(ToString::to_string).collect(),
                    priority: version.priority,
                    role: version.role.clone(),
                    status: if record.disabled && !shadow { HookStatus::Disabled } else { status }
                        .name()
                        .into(),
                    reason: reason.map(Into::into),
                    protected: record.protected,
                    drops_on_failure: version.drops_on_failure,
                    lease_until: version.lease.as_ref().map(|lease| lease.expires),
                    module: version.module.clone(),
                    confirm_within: undo_at
                        .map(|at| at.saturating_sub(self.clock.precise()).as_secs_f64().ceil()
                            as u64),
                }),
                about: version.about.clone(),
                source: match &version.origin {
                    Origin::Upload => "upload".into(),
                    Origin::Stock(name) => format!("stock:{name}"),
                    Origin::Path(path) => path.clone(),
                },
                loaded_by: version.loaded.by.clone().into(),
                in_config: record.configured.is_some(),
                loaded_by_label: version.loaded.label.clone(),
                loaded_at: version.loaded.at,
                params: (version.params.clone().into_iter())
                    .filter(|(key, _)| !version.secrets.contains(key))
                    .collect(),
                secrets: version.secrets.iter().cloned().collect(),
                limits: version.effective_limits.clone(),
                previous: record
                    .previous
                    .iter()
                    .filter(|_| !shadow)
                    .map(|version| version.module.clone())
                    .collect(),
            })
        };
        let versions = [(&record.live, false), (&record.shadow, true)];
        versions
            .into_iter()
            .filter_map(|(version, shadow)| Some((version.as_ref()?, shadow)))
            .map(describe)
            .collect()
    }
}

/// What to show for a hook of the config's that waits for its first start.
fn unstarted_record(registry: &Registry, name: &Name) -> Option<StoredHook> {
    registry.unstarted_section(name).map(|section| unloadable(section, registry.draft(name)))
}

fn running<'a>(runtime: &'a Runtime, info: &HookInfo) -> Option<&'a Hook> {
    if info.shadow {
        runtime.shadow(&info.name).map(|(hook, _)| hook)
    } else {
        runtime.hook(&info.name)
    }
}

fn count(info: &mut HookInfo, runtime: &Runtime) {
    info.dropped_on_failure = if info.shadow { 0 } else { runtime.dropped_on_failure(&info.name) };
    let Some(hook) = running(runtime, info) else { return };
    info.memory = hook.size();
    let (status, reason) = match hook.status() {
        Status::Disabled => (HookStatus::Disabled, Some("it was switched off".into())),
        Status::Faulted => {
            let last = hook.last_fault().map_or("", |fault| &fault.message);
            (HookStatus::Faulted, Some(format!("too many faults in a row; the last: {last}")))
        }
        Status::Suspended(until) => {
            let left = until.saturating_duration_since(Instant::now()).as_secs() + 1;
            (
                HookStatus::Suspended,
                Some(format!("it overdrew its budget of driver time, and runs again in {left} s")),
            )
        }
        _ => (HookStatus::Active, None),
    };
    let stats = hook.stats();
    info.enabled = matches!(status, HookStatus::Active | HookStatus::Suspended);
    info.status = status.name().into();
    info.reason = reason;
    [info.continued, info.dropped, info.modified, info.halted] =
        Verdict::ALL.map(|verdict| stats.verdicts[verdict as usize]);
    info.calls = stats.calls;
    info.faults = stats.faults;
    info.ignored = stats.ignored;
    info.fuel = stats.fuel;
    info.injected = stats.injected;
    info.refused_actions = stats.refused_actions;
    info.lost_logs = stats.lost_logs;
    info.suspensions = stats.suspensions;
    info.skipped = stats.skipped;
    info.mean_ns = (stats.sampled_time.as_nanos() as u64).checked_div(stats.samples);
    let at = |point: &Point| {
        let passed = stats.passed_at(*point);
        let dropped = stats.dropped_at(*point);
        (point.to_string(), make!(PointCounts { passed, dropped }))
    };
    info.by_point = hook.terms().points().iter().map(at).collect();
    info.counters = hook.counters().map(|(name, total)| (name.to_string(), total)).collect();
}

fn fill(detail: &mut HookDetail, runtime: &Runtime) {
    count(&mut detail.info, runtime);
    let Some(hook) = running(runtime, &detail.info) else { return };
    let maps = hook.maps().summaries().into_iter();
    detail.maps = maps
        .map(|map| {
            make!(MapInfo {
                name: map.name.to_string(),
                entries: map.entries as u64,
                evicted: map.evicted
            })
        })
        .collect();
    detail.last_fault = hook.last_fault().map(|fault| {
        make!(FaultInfo {
            at: Timestamp::from(fault.at).as_secs(),
            point: fault.point.to_string(),
            message: fault.message.clone(),
            backtrace: fault.backtrace.clone(),
        })
    });
    detail.comparison =
        runtime.shadow(&detail.info.name).filter(|_| detail.info.shadow).map(|(_, comparison)| {
            let recent = comparison.recent.iter().map(|event| {
                make!(Disagreement {
                    point: event.point.to_string(),
                    interface: event.interface,
                    destination: event.destination.map(|hash| HEXLOWER.encode(&hash)),
                    live: event.live.name().into(),
                    shadow: event.shadow.name().into(),
                })
            });
            make!(Comparison {
                agreed: comparison.agreed,
                differed: comparison.differed,
                recent: recent.collect()
            })
        });
}
