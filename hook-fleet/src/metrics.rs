//! Stats in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Write};

use rnshook_client::ops::{HookStatus, Stats};
use rnshook_runtime::text::printable;

/// The metrics of one node or many. As text they are what Prometheus reads.
#[derive(Debug, Default)]
pub struct Metrics {
    /// Each metric's lines, which must stand together.
    lines: BTreeMap<&'static str, String>,
}

type Labels<'a> = [(&'static str, &'a str)];

impl Metrics {
    /// The metrics of a single node, without a `node` label.
    pub fn of_one(stats: &Stats) -> Self {
        let mut metrics = Self::default();
        metrics.add_all(stats, &[]);
        metrics
    }

    /// Adds a node under the label `node`: whether it answered, and its stats if there are any.
    pub fn add_node(&mut self, name: &str, is_up: bool, stats: Option<&Stats>) {
        let labels = [("node", name)];
        self.add("up", "Whether the node answered.", &labels, u8::from(is_up));
        stats.into_iter().for_each(|stats| self.add_all(stats, &labels));
    }

    /// Adds when the ticket for a node expires, in seconds since 1970.
    pub fn add_expiry(&mut self, name: &str, expires: u64) {
        let help = "When the ticket for the node expires.";
        self.add("ticket_expiry_timestamp_seconds", help, &[("node", name)], expires);
    }

    fn add_all(&mut self, stats: &Stats, node: &Labels<'_>) {
        self.add("uptime_seconds", "Time since the node started.", node, stats.uptime);
        self.add("paths", "Paths that the node knows.", node, stats.path_count);
        let evicted = stats.paths_evicted;
        self.add("evicted_paths_total", "Paths that gave way in a full table.", node, evicted);
        let announces = &stats.announces;
        for (result, count) in [
            ("verified", announces.verified),
            ("forged", announces.forged),
            ("repeated", announces.repeated),
            ("shed", announces.shed),
        ] {
            self.add(
                "announce_checks_total",
                "Announces by what the check of their signature found.",
                &[node, &[("result", result)]].concat(),
                count,
            );
        }
        self.add("hooks_memory_bytes", "What all hooks take.", node, stats.hook_memory);
        if let Some(limit) = stats.hook_memory_limit {
            self.add("hooks_memory_limit_bytes", "What all hooks may take.", node, limit);
        }
        let sending = &stats.sending;
        for (kind, result, count) in [
            ("packet", "sent", sending.packets_sent),
            ("packet", "failed", sending.packets_failed),
            ("message", "delivered", sending.messages_delivered),
            ("message", "retried", sending.messages_retried),
            ("message", "failed", sending.messages_failed),
        ] {
            let labels = &[node, &[("kind", kind), ("result", result)]].concat();
            self.add("sent_for_hooks_total", "What hooks had the node send.", labels, count);
        }
        for hook in &stats.hooks {
            let labels = &[
                node,
                &[("hook", &hook.name), ("mode", if hook.shadow { "shadow" } else { "live" })],
            ]
            .concat();
            self.add(
                "hook_active",
                "Whether the hook runs.",
                labels,
                u8::from(hook.status() == HookStatus::Active),
            );
            for (name, help, count) in [
                ("hook_calls_total", "Calls made.", hook.calls),
                ("hook_faults_total", "Calls that ended in a fault.", hook.faults),
                ("hook_ignored_verdicts_total", "Verdicts that had no effect.", hook.ignored),
                ("hook_fuel_total", "Fuel burnt.", hook.fuel),
                ("hook_injected_actions_total", "Actions injected.", hook.injected),
                ("hook_refused_actions_total", "Actions refused.", hook.refused_actions),
                ("hook_lost_logs_total", "Log lines lost to limits.", hook.lost_logs),
                (
                    "hook_suspensions_total",
                    "Times it overdrew its budget of driver time.",
                    hook.suspensions,
                ),
                ("hook_skipped_events_total", "Events that it did not see.", hook.skipped),
                (
                    "hook_dropped_on_failure_total",
                    "Events that were dropped because it failed to judge them.",
                    hook.dropped_on_failure,
                ),
            ] {
                self.add(name, help, labels, count);
            }
            for (verdict, count) in [
                ("continue", hook.continued),
                ("drop", hook.dropped),
                ("modify", hook.modified),
                ("halt", hook.halted),
            ] {
                self.add(
                    "hook_verdicts_total",
                    "Calls by their verdict.",
                    &[labels, &[("verdict", verdict)][..]].concat(),
                    count,
                );
            }
            if let Some(nanos) = hook.mean_ns {
                self.add(
                    "hook_mean_call_seconds",
                    "The mean time of a call, from samples.",
                    labels,
                    nanos as f64 / 1e9,
                );
            }
            for (name, total) in &hook.counters {
                self.add(
                    "hook_named_total",
                    "The counters that hooks name.",
                    &[labels, &[("name", name.as_str())][..]].concat(),
                    total,
                );
            }
        }
        for interface in &stats.interfaces {
            let id = interface.id.map(|id| id.to_string()).unwrap_or_default();
            let labels = &[node, &[("interface", &interface.name), ("id", &id)]].concat();
            self.add(
                "interface_up",
                "Whether the interface is up.",
                labels,
                u8::from(interface.online),
            );
            for (direction, packets, bytes) in [
                ("in", interface.rx_packets, interface.rx_bytes),
                ("out", interface.tx_packets, interface.tx_bytes),
            ] {
                let labels = &[labels, &[("direction", direction)][..]].concat();
                self.add("interface_packets_total", "Packets carried.", labels, packets);
                self.add("interface_bytes_total", "Bytes carried.", labels, bytes);
            }
            for (name, figure) in &interface.radio {
                let labels = &[labels, &[("reading", name.as_str())][..]].concat();
                self.add("radio", "What a radio last reported.", labels, figure);
            }
            for (reason, count) in &interface.dropped {
                let labels = &[labels, &[("reason", reason.as_str())][..]].concat();
                self.add(
                    "interface_dropped_total",
                    "Packets that the node dropped.",
                    labels,
                    count,
                );
            }
        }
    }

    fn add(&mut self, name: &'static str, help: &str, labels: &Labels<'_>, value: impl Display) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let lines = self.lines.entry(name).or_insert_with(|| {
            format!("# HELP rnshook_{name} {help}\n# TYPE rnshook_{name} {kind}\n")
        });
        let label = |(key, value): &(&str, &str)| {
            format!("{key}=\"{}\"", printable(value).replace('\\', "\\\\").replace('"', "\\\""))
        };
        let labels = labels.iter().map(label).collect::<Vec<_>>().join(",");
        let _ = writeln!(
            lines,
            "rnshook_{name}{} {value}",
            if labels.is_empty() { labels } else { format!("{{{labels}}}") }
        );
    }
}

impl Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines.values().try_for_each(|lines| f.write_str(lines))
    }
}
