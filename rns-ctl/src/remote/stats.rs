//! `stats` and `logs`.

use std::time::Duration;

use anyhow::Result;
use rnshook_client::ops::{self, HookInfo, InterfaceInfo, LogKind, LogRecord, Stats};
use rnshook_runtime::text::printable;

use super::{hook_views, mesh};
use crate::args::{LogsArgs, StatsArgs};
use crate::output::{self, Report};
use crate::target::Session;

pub(super) async fn stats(session: &Session, arguments: &StatsArgs, json: bool) -> Result<Report> {
    if arguments.follow {
        let request = input!(ops::StatsWatch {
            interval_ms: &Some(arguments.every.as_millis() as u64),
            count: &arguments.count
        });
        let mut items = session.client.subscribe(request).await?;
        while let Some(stats) = items.next().await? {
            session.emit(json, &stats, || describe(&stats))?;
        }
        return Ok(Report::printed());
    }
    let usual = if arguments.prometheus || session.over_reticulum {
        0
    } else if json {
        100
    } else {
        20
    };
    let stats = session
        .client
        .call(input!(ops::StatsRead { paths: &Some(arguments.paths.unwrap_or(usual)) }))
        .await?;
    Ok(Report::new(
        &stats,
        if arguments.prometheus {
            rnshook_fleet::Metrics::of_one(&stats).to_string()
        } else {
            describe(&stats)
        },
    ))
}

pub(super) async fn logs(session: &Session, arguments: &LogsArgs, json: bool) -> Result<Report> {
    let LogsArgs { hook, last, count, .. } = arguments;
    if !arguments.follow {
        let records = session.client.call(input!(ops::LogsRead { hook, last })).await?;
        return Ok(Report::new(
            &records,
            records.iter().map(|record| line(record) + "\n").collect::<String>(),
        ));
    }
    let mut records = session
        .client
        .subscribe(input!(ops::LogsFollow { hook, last: &last.unwrap_or(10), count }))
        .await?;
    while let Some(record) = records.next().await? {
        session.emit(json, &record, || line(&record))?;
    }
    Ok(Report::printed())
}

fn line(record: &LogRecord) -> String {
    format!("{} {}", output::time(record.time_ms / 1000), message(record))
}

pub(super) fn message(record: &LogRecord) -> String {
    let hook = format!("{}{}", record.hook, if record.shadow { " (shadow)" } else { "" });
    printable(&match record.kind() {
        LogKind::Log => format!("{hook}: {}", record.text),
        LogKind::Fault => format!("{hook} [fault] {}", record.text.trim_start_matches("fault ")),
        LogKind::Missed => format!("[missed] {}", record.text),
        LogKind::Event => {
            format!("{hook} [event] {} {}", record.text, output::bytes(&record.payload))
        }
        _ => format!("{hook} [{}] {}", record.kind, record.text),
    })
}

pub(super) fn interface_table(interfaces: &[InterfaceInfo]) -> String {
    let row = |interface: &InterfaceInfo| {
        let counts =
            [interface.rx_packets, interface.tx_packets, interface.rx_bytes, interface.tx_bytes];
        let [packets_in, packets_out, bytes_in, bytes_out] =
            counts.map(|count| interface.id.map_or("-".into(), |_| count.to_string()));
        let id = interface.id.map_or("-".into(), |id| id.to_string());
        let bitrate = interface.bitrate.map_or("-".into(), |rate| output::amount(rate as f64));
        [
            interface_title(interface),
            id,
            interface_status(interface).into(),
            interface.mode.clone(),
            bitrate,
            packets_in,
            packets_out,
            bytes_in,
            bytes_out,
        ]
    };
    let mut text = output::table(
        ["INTERFACE", "ID", "STATUS", "MODE", "BIT/S", "IN", "OUT", "BYTES IN", "BYTES OUT"],
        interfaces.iter().map(row),
    );
    for interface @ InterfaceInfo { cause, dropped, confirm_within, .. } in interfaces {
        let name = interface_title(interface);
        text.extend(
            radio(interface).map(|figures| printable(&format!("{name}: {figures}")) + "\n"),
        );
        if let Some(left) = confirm_within.map(output::span) {
            text += &printable(&format!(
                "the change to {name} is undone in {left} unless it is confirmed"
            ));
            text += "\n";
        }
        if let Some(cause) = cause {
            text += &printable(&format!("{name} is down: {cause}"));
            text += "\n";
        }
        // Duplicates alone are not worth a line: they are normal when packets arrive by two ways.
        if dropped.keys().any(|reason| reason != "duplicate") {
            text += &printable(&format!("{name} has dropped {}", output::pairs(dropped)));
            text += "\n";
        }
    }
    text
}

/// An interface's name. A peer is named by its listener and address.
pub(super) fn interface_title(interface: &InterfaceInfo) -> String {
    match (&interface.listener, &interface.address) {
        (Some(listener), Some(address)) => format!("{listener} {address}"),
        _ => interface.name.clone(),
    }
}

/// What a radio has reported, the most telling first.
pub(super) fn radio(interface: &InterfaceInfo) -> Option<String> {
    let figures = [
        ("airtime_short", "airtime", "%"),
        ("channel_load_short", "load", "%"),
        ("noise_floor", "noise", " dBm"),
        ("battery", "battery", "%"),
        ("rssi", "RSSI", " dBm"),
        ("snr", "SNR", " dB"),
        ("airtime_long", "hour's airtime", "%"),
        ("channel_load_long", "hour's load", "%"),
        ("interference", "interference", " dBm"),
        ("temperature", "temperature", " °C"),
    ];
    let shown = |(key, name, unit)| Some(format!("{name} {}{unit}", interface.radio.get(key)?));
    let figures: Vec<_> = figures.into_iter().filter_map(shown).collect();
    (!figures.is_empty()).then(|| figures.join(", "))
}

pub(super) fn interface_status(interface: &InterfaceInfo) -> &'static str {
    match (interface.enabled, interface.online) {
        (false, _) => "off",
        (_, true) => "up",
        _ => "down",
    }
}

fn describe(stats: &Stats) -> String {
    let mut text = format!(
        "Up {}, transport identity {}\n",
        output::span(stats.uptime as u64),
        stats.transport_id.as_deref().unwrap_or("none")
    );
    if stats.sending != ops::SendingStats::default() {
        let own = &stats.sending;
        text += &format!(
            "Hooks' messages: {} delivered, {} waiting, {} given up, {} retries; their packets: {} sent, {} failed\n",
            own.messages_delivered,
            own.messages_waiting,
            own.messages_failed,
            own.messages_retried,
            own.packets_sent,
            own.packets_failed
        );
    }
    if let Some(limit) = stats.hook_memory_limit.filter(|_| !stats.hooks.is_empty()) {
        let used = stats.hook_memory as f64 / f64::from(1 << 20);
        text += &format!("Hooks take {used:.1} of {} MiB\n", limit >> 20);
    }
    let row = |hook: &HookInfo| {
        let counts =
            [hook.calls, hook.continued, hook.dropped, hook.modified, hook.halted, hook.faults];
        let [calls, continued, dropped, modified, halted, faults] =
            counts.map(|count| count.to_string());
        let time =
            hook.mean_ns.map_or("-".into(), |nanos| format!("{:.1?}", Duration::from_nanos(nanos)));
        [
            hook_views::title(hook),
            hook.status.clone(),
            calls,
            continued,
            dropped,
            modified,
            halted,
            faults,
            output::amount(hook.fuel as f64),
            time,
        ]
    };
    if !stats.hooks.is_empty() {
        let header = [
            "HOOK", "STATUS", "CALLS", "CONTINUE", "DROP", "MODIFY", "HALT", "FAULTS", "FUEL",
            "TIME",
        ];
        text = text + "\n" + &output::table(header, stats.hooks.iter().map(row));
    }
    let counters = stats.hooks.iter().flat_map(|hook| {
        hook.counters
            .iter()
            .map(|(name, total)| [hook_views::title(hook), name.clone(), total.to_string()])
    });
    if counters.clone().next().is_some() {
        text = text + "\n" + &output::table(["HOOK", "COUNTER", "TOTAL"], counters);
    }
    text = text + "\n" + &interface_table(&stats.interfaces);
    let ops::AnnounceStats { verified, forged, repeated, shed, shed_by_interface, .. } =
        &stats.announces;
    if verified + forged + shed > 0 {
        text += &format!(
            "\nAnnounces: {verified} verified, {repeated} repeated, {forged} forged, {shed} shed {}\n",
            output::pairs(shed_by_interface)
        );
    }
    text += &format!("\nPaths: {}\n", stats.path_count);
    if stats.paths_evicted > 0 {
        text += &format!("The table is full, and {} have given way.\n", stats.paths_evicted);
    }
    if !stats.paths.is_empty() {
        text += &mesh::path_table(&stats.paths);
    }
    text
}
