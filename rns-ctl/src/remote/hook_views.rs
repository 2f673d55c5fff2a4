//! Hooks, as a table and in full.

use std::time::Duration;

use rnshook_client::ops::{self, HookDetail, HookInfo, HookStatus};

use crate::output;

pub(super) fn table(hooks: &[HookInfo]) -> String {
    if hooks.is_empty() {
        return String::new();
    }
    let row = |hook: &HookInfo| {
        let [calls, dropped, faults] =
            [hook.calls, hook.dropped, hook.faults].map(|count| count.to_string());
        [
            title(hook),
            hook.status.clone(),
            hook.role.clone(),
            format!("{}{}", hook.priority, if hook.protected { " (protected)" } else { "" }),
            calls,
            dropped,
            faults,
            hook.points.join(","),
        ]
    };
    let mut text = output::table(
        ["NAME", "STATUS", "ROLE", "PRIORITY", "CALLS", "DROPPED", "FAULTS", "POINTS"],
        hooks.iter().map(row),
    );
    for hook in hooks {
        text.extend(
            hook.reason
                .iter()
                .filter(|reason| {
                    hook.status() != HookStatus::Disabled || reason.contains("safe mode")
                })
                .map(|reason| format!("{} is {}: {reason}\n", title(hook), hook.status)),
        );
        text.extend(hook.confirm_within.map(|left| {
            format!("{} is undone in {} unless it is confirmed\n", hook.name, output::span(left))
        }));
    }
    text
}

pub(super) fn title(hook: &HookInfo) -> String {
    format!("{}{}", hook.name, if hook.shadow { " (shadow)" } else { "" })
}

pub(super) fn show(detail: &HookDetail) -> String {
    let hook = &detail.info;
    let some =
        |count: u64, what: &str| if count == 0 { String::new() } else { format!("{count} {what}") };
    let label = if detail.loaded_by_label.is_empty() {
        String::new()
    } else {
        format!(" ({})", detail.loaded_by_label)
    };
    let maps = detail
        .maps
        .iter()
        .map(|map| format!("{} ({} entries, {} evicted)", map.name, map.entries, map.evicted));
    let verdicts = format!(
        "{} continue, {} drop, {} modify, {} halt",
        hook.continued, hook.dropped, hook.modified, hook.halted
    );
    let on_failure =
        hook.drops_on_failure.then(|| format!("drop, {} times so far", hook.dropped_on_failure));
    let mut text = output::fields([
        ("name", title(hook)),
        ("about", detail.about.clone()),
        (
            "status",
            [&hook.status].into_iter().chain(&hook.reason).cloned().collect::<Vec<_>>().join(": "),
        ),
        ("undone in", hook.confirm_within.map(output::span).unwrap_or_default()),
        (
            "protected",
            if hook.protected { "it runs first, and no ticket can change it" } else { "" }.into(),
        ),
        (
            "lease",
            hook.lease_until.map(|at| format!("until {}", output::time(at))).unwrap_or_default(),
        ),
        ("on failure", on_failure.unwrap_or_default()),
        ("points", hook.points.join(", ")),
        ("priority", hook.priority.to_string()),
        ("role", hook.role.clone()),
        ("module", hook.module.clone()),
        ("source", detail.source.clone()),
        ("loaded", format!("{} by {}{label}", output::time(detail.loaded_at), detail.loaded_by)),
        (
            "previous",
            detail.previous.iter().map(|hash| format!("{hash:.8}")).collect::<Vec<_>>().join(", "),
        ),
        ("parameters", output::pairs(&detail.params)),
        ("secrets", detail.secrets.join(", ")),
        ("limits", output::pairs(&detail.limits)),
        ("calls", format!("{}, with {} faults and {} fuel", hook.calls, hook.faults, hook.fuel)),
        (if hook.shadow { "would have" } else { "verdicts" }, verdicts),
        ("ignored", some(hook.ignored, "verdicts that had no effect")),
        (
            "mean time",
            hook.mean_ns
                .map(|nanos| format!("{:?}", Duration::from_nanos(nanos)))
                .unwrap_or_default(),
        ),
        ("injected", some(hook.injected, "actions")),
        ("refused", some(hook.refused_actions, "actions")),
        ("lost", some(hook.lost_logs, "log lines")),
        ("suspended", some(hook.suspensions, "times")),
        ("missed", some(hook.skipped, "events")),
        ("memory", some(hook.memory.div_ceil(1024), "KiB")),
        ("counters", output::pairs(&hook.counters)),
        ("maps", maps.collect::<Vec<_>>().join(", ")),
    ]);
    if let Some(fault) = &detail.last_fault {
        text += &format!(
            "\nLast fault, at {} on {}: {}\n",
            fault.point,
            output::time(fault.at),
            fault.message
        );
        text.extend(
            fault
                .backtrace
                .iter()
                .enumerate()
                .map(|(depth, frame)| format!("  {depth}: {frame}\n")),
        );
    }
    if let Some(comparison) = &detail.comparison {
        text += &format!(
            "\nIt agreed with what happened {} times, and differed {} times.\n",
            comparison.agreed, comparison.differed
        );
        let row = |event: &ops::Disagreement| {
            [
                event.point.clone(),
                event.interface.to_string(),
                event.destination.clone().unwrap_or_default(),
                event.live.clone(),
                event.shadow.clone(),
            ]
        };
        if !comparison.recent.is_empty() {
            text += &output::table(
                ["POINT", "INTERFACE", "DESTINATION", "LIVE", "SHADOW"],
                comparison.recent.iter().map(row),
            );
        }
    }
    text.extend(detail.candidate.iter().map(|candidate| format!("\n{}", show(candidate))));
    text
}
