//! `hook test`: runs a module in the real runtime, without a node.

use std::sync::mpsc;
use std::time::Duration;

use anyhow::Result;
use data_encoding::HEXLOWER;
use rnshook_node::dry_run::{self, Hooks};
use rnshook_runtime::abi::ContextKind;
use rnshook_runtime::{
    Action, Deed, Event, Outcome, Peer, Point, Record, RecordKind, Runtime, Stats, Verdict, packet,
};
use serde::Serialize;
use serde_json::{Value, json};

use super::sample_node::{LISTENER, PEER, PEER_ADDRESS, SampleNode};
use super::samples::{self, KNOWN, LINK, Sample};
use crate::args::{Global, TestArgs};
use crate::output::{self, Report};

struct Trial {
    runtime: Runtime,
    node: SampleNode,
    records: mpsc::Receiver<Record>,
    before: Stats,
    steps: Vec<Step>,
    /// What the steps call the event that is being shown.
    title: String,
    /// What the last call made of its packet.
    replacement: Option<Vec<u8>>,
}

/// One call of the hook.
#[derive(Default, Serialize)]
struct Step {
    point: String,
    event: String,
    verdict: Option<&'static str>,
    fault: Option<String>,
    /// What the packet became, in hexadecimal.
    replacement: Option<String>,
    logs: Vec<String>,
    events: Vec<String>,
    warnings: Vec<String>,
    actions: Vec<String>,
    deeds: Vec<String>,
    reply: Option<String>,
    fuel: u64,
}

pub(crate) fn run(global: &Global, arguments: &TestArgs) -> Result<Report> {
    let (_, mut hook) = super::check::start(global, &arguments.check)?;
    for (map, key, value) in &arguments.map {
        hook.maps_mut().pin(&map.parse()?, &key.0, &value.0, None)?;
    }
    let (packets, node) = match &arguments.capture {
        Some(file) => samples::capture(file)?,
        None if arguments.packet.is_empty() => (samples::packets(), SampleNode::default()),
        None => (
            arguments
                .packet
                .iter()
                .map(|packet| Sample::given("given packet", packet.0.clone()))
                .collect(),
            SampleNode::default(),
        ),
    };
    // A capture may hold any frame that a peer sent.
    if arguments.capture.is_none()
        && let Some(bad) =
            packets.iter().position(|sample| packet::identify(&sample.bytes).is_none())
    {
        anyhow::bail!("packet {} is not a Reticulum packet", bad + 1);
    }
    let (sink, records) = mpsc::channel();
    let mut runtime = Runtime::new();
    runtime.set_log(move |record| sink.send(record).is_ok());
    runtime.install(hook);
    let mut trial = Trial {
        runtime,
        node,
        records,
        before: Stats::default(),
        steps: Vec::new(),
        title: String::new(),
        replacement: None,
    };
    let start_up: Vec<_> = trial.records.try_iter().map(|record| record.text).collect();
    packets.iter().for_each(|sample| trial.packet(sample));
    if arguments.capture.is_none() && arguments.packet.is_empty() {
        trial.other_events(&arguments.payload);
    }
    Ok(trial.report(&start_up))
}

impl Trial {
    /// Takes a packet along each way that it could go.
    fn packet(&mut self, sample: &Sample) {
        let Sample { bytes, interface, signal, .. } = sample;
        self.title.clone_from(&sample.title);
        if sample.incoming {
            dry_run::receive(bytes, *interface, *signal, self);
        }
        if sample.outgoing {
            dry_run::send(bytes, *interface, self);
        }
        // Broadcast and deliver only for a hook that is attached at those points. For any other
        // hook they would mostly repeat the steps above.
        let is_made_up = sample.incoming && sample.outgoing;
        if is_made_up && self.is_attached(Point::BroadcastOnAllInterfaces) {
            dry_run::broadcast(bytes, *interface, self);
        }
        if is_made_up && self.is_attached(Point::DeliverLocal) {
            dry_run::deliver(bytes, *interface, self);
        }
    }

    fn other_events(&mut self, payload: &str) {
        let caller = Peer::new(PEER_ADDRESS);
        let mut peer = Peer::new(PEER_ADDRESS);
        peer.interface = Some(PEER);
        peer.connected_for = Duration::from_secs(90);
        peer.sent_data = true;
        peer.penalty_level = 1;
        peer.barred_for = Duration::from_secs(600);
        for &point in Point::ALL {
            let (event, title) = match (point, point.context()) {
                (Point::TunnelSynthesize, _) => {
                    (Event::tunnel(&KNOWN, b"sample tunnel", 2), "tunnel request")
                }
                (Point::AnnounceReceived | Point::LinkRequestReceived, _) => continue,
                (_, ContextKind::Announce) => (Event::path(&KNOWN, 3, 1), "path"),
                (_, ContextKind::Link) => (Event::link(&LINK, Some(&KNOWN), 1), "link"),
                (_, ContextKind::Interface) => (Event::interface(1), "interface"),
                (Point::PeerConnecting, _) => (Event::peer(&caller, LISTENER), "peer"),
                (_, ContextKind::BackbonePeer) => (Event::peer(&peer, LISTENER), "peer"),
                (_, ContextKind::Tick) => (Event::tick(), "tick"),
                _ => continue,
            };
            if self.is_attached(point) {
                self.title = title.into();
                let _ = self.run(point, &event);
            }
        }
        for result in self.runtime.trigger(|_| true, payload.as_bytes(), "sample", &self.node) {
            let reply = (!result.reply.is_empty()).then(|| output::bytes(&result.reply));
            self.note(Step {
                point: Point::Tick.to_string(),
                event: "trigger".into(),
                reply,
                fault: result.verdict.err(),
                ..Step::default()
            });
        }
    }

    /// Completes a step with what the runtime has counted and logged since the last.
    fn note(&mut self, mut step: Step) {
        let Some(hook) = self.runtime.hook(NAME) else { return };
        let before = std::mem::replace(&mut self.before, hook.stats().clone());
        step.verdict = Verdict::ALL
            .into_iter()
            .find(|verdict| {
                self.before.verdicts[*verdict as usize] > before.verdicts[*verdict as usize]
            })
            .map(Verdict::name);
        if let Some(fault) = hook.last_fault().filter(|_| self.before.faults > before.faults) {
            step.fault = Some(
                [&fault.message]
                    .into_iter()
                    .chain(&fault.backtrace)
                    .cloned()
                    .collect::<Vec<_>>()
                    .join("\n      in "),
            );
        }
        step.fuel = self.before.fuel - before.fuel;
        for record in self.records.try_iter() {
            match record.kind {
                RecordKind::Log => step.logs.push(record.text),
                RecordKind::Event => {
                    step.events.push(format!("{} {}", record.text, output::bytes(&record.payload)))
                }
                // Leave out the warning of a suspension. A replay runs at full speed, so a
                // suspension says nothing about the time that the hook would take on a node.
                RecordKind::Warning if self.before.suspensions > before.suspensions => {}
                RecordKind::Warning => step.warnings.push(record.text),
                _ => {}
            }
        }
        step.actions = std::iter::from_fn(|| self.runtime.next_action()).map(describe).collect();
        step.deeds =
            std::iter::from_fn(|| self.runtime.next_deed()).map(|own| tell(own.1)).collect();
        self.steps.push(step);
        // Undo any suspension or disabling, so that the hook is called for every event.
        self.runtime.set_enabled(NAME, true);
        self.runtime.forget_time_spent();
    }

    fn report(self, start_up: &[String]) -> Report {
        let mut text: String =
            start_up.iter().map(|line| format!("start-up log: {line}\n")).collect();
        for step in &self.steps {
            text += &format!(
                "{}, {}: {} ({} fuel)\n",
                step.point,
                step.event,
                step.verdict.unwrap_or("FAULT"),
                step.fuel
            );
            let lists = [
                ("fault", step.fault.as_slice()),
                ("becomes", step.replacement.as_slice()),
                ("log", &step.logs),
                ("event", &step.events),
                ("warning", &step.warnings),
                ("injects", &step.actions),
                ("asks to", &step.deeds),
                ("reply", step.reply.as_slice()),
            ];
            text.extend(lists.into_iter().flat_map(|(name, items)| {
                items.iter().map(move |item| format!("    {name}: {}\n", item.trim_end()))
            }));
        }
        let stats = &self.before;
        let hook = self.runtime.hook(NAME);
        let counters: std::collections::BTreeMap<_, _> = hook
            .iter()
            .flat_map(|hook| hook.counters())
            .map(|(name, total)| (name.to_string(), total))
            .collect();
        let entries = |name: &str| -> Value {
            let entries = hook.iter().flat_map(|hook| hook.maps().page(name, 0, 100).0);
            entries
                .map(|entry| (crate::remote::datum(&entry.key), crate::remote::datum(&entry.value)))
                .collect()
        };
        let maps: Value = hook
            .iter()
            .flat_map(|hook| hook.maps().summaries())
            .map(|map| (map.name.to_string(), entries(map.name.as_str())))
            .collect();
        let [_, dropped, modified, _] = stats.verdicts;
        text += &format!(
            "\n{} calls: {dropped} dropped, {modified} modified, {} faults, {} fuel\n",
            stats.calls, stats.faults, stats.fuel
        );
        let lost = if stats.lost_logs > 0 {
            format!("{} log lines, to the rate limit", stats.lost_logs)
        } else {
            String::new()
        };
        text += &output::fields([("counters", output::pairs(&counters)), ("lost", lost)]);
        let json = json!({
            "start_up": start_up, "events": self.steps, "calls": stats.calls, "dropped": dropped, "modified": modified,
            "faults": stats.faults, "fuel": stats.fuel, "lost_logs": stats.lost_logs, "counters": counters, "maps": maps,
        });
        Report::new(json, text).failing_if(stats.faults > 0)
    }
}

impl Hooks for Trial {
    fn is_attached(&self, point: Point) -> bool {
        self.runtime.is_attached(point)
    }

    fn run(&mut self, point: Point, event: &Event<'_>) -> Outcome<'_> {
        let outcome = self.runtime.run(point, event, &self.node);
        let is_dropped = outcome == Outcome::Drop;
        self.replacement =
            if let Outcome::Replace(packet) = outcome { Some(packet.into()) } else { None };
        self.note(Step {
            point: point.to_string(),
            event: self.title.clone(),
            replacement: self.replacement.as_ref().map(|packet| HEXLOWER.encode(packet)),
            ..Step::default()
        });
        match &self.replacement {
            Some(packet) => Outcome::Replace(packet),
            None if is_dropped => Outcome::Drop,
            None => Outcome::Pass,
        }
    }
}

/// The action's name and fields, with its bytes in hexadecimal.
fn describe(action: Action) -> String {
    let Ok(action) =
        action.try_map(|bytes| Ok::<_, std::convert::Infallible>(HEXLOWER.encode(&bytes)));
    format!("{action:?}")
}

fn tell(deed: Deed) -> String {
    let hex = |hash: [u8; 16]| HEXLOWER.encode(&hash);
    match deed {
        Deed::Kick { interface, .. } => format!("kick {interface}"),
        Deed::Ban { address, bits, duration, reason, .. } => {
            let bits = if address.is_ipv4() { bits - 96 } else { bits };
            format!("ban {address}/{bits} for {}: {reason}", output::span(duration.as_secs()))
        }
        Deed::RequestPath { destination, .. } => format!("request a path to {}", hex(destination)),
        Deed::Send { destination, data, .. } => {
            format!("send to {}: {}", hex(destination), output::bytes(&data))
        }
        Deed::Announce { name, app_data, .. } => {
            format!("announce {name}: {}", output::bytes(&app_data))
        }
        Deed::Message { destination, title, text, .. } => {
            format!(
                "message {}: {}: {}",
                hex(destination),
                output::bytes(&title),
                output::bytes(&text)
            )
        }
        other => format!("{other:?}"),
    }
}

const NAME: &str = "test";
