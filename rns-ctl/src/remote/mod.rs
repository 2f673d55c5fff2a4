//! The commands that ask a node, or many at once.

mod capture;
mod doctor;
mod hook_views;
mod hooks;
mod maps;
mod mesh;
mod peers;
mod prometheus;
mod stats;
mod tickets;
mod top;
mod traffic;

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use rnshook_client::{hub, ops};
use rnshook_fleet::hubs::Recorder;
use rnshook_fleet::{SERVICES, Target, each, select};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

pub(crate) use self::doctor::doctor;
use self::hooks::Given;
#[cfg(feature = "node")]
pub(crate) use self::{capture::OUTBOUND, maps::datum};
use crate::args::{Cli, ClockCommand, Command, InterfaceCommand};
use crate::failure::{self, usage};
use crate::files;
use crate::output::{self, Report};
use crate::target::Session;

/// A command, with the files that it names read once, before any node is asked.
struct Request {
    cli: Arc<Cli>,
    given: Given,
    /// A trigger's payload, a call's input, a peer's ticket, or the id of a ticket to revoke.
    data: Option<Vec<u8>>,
    /// A call's path without its node.
    path: String,
}

pub(crate) async fn run(cli: Arc<Cli>) -> Result<ExitCode> {
    let global = &cli.global;
    let mut path = String::new();
    let mut given = Given::of(&cli.command)?;
    let data = data_of(&cli.command)?;
    let mut patterns = global.node.clone();
    let targets = if let Command::Call { path: given, .. } = &cli.command {
        path = format!("/{}", given.trim_start_matches('/'));
        if hub::ops::ALL.iter().any(|(own, ..)| *own == path) {
            if global.queue {
                return Err(usage("a hub's own operations cannot be queued"));
            }
            let input = serde_json::from_slice(data.as_deref().unwrap_or_default())?;
            return crate::hub::call(global, &path, input).await?.print(global.json);
        }
        // A node may have been saved under a name that has since become that of a service.
        let is_service =
            |path: &str| SERVICES.contains(&path.split('/').next().unwrap_or_default());
        let split = path[1..]
            .split_once('/')
            .filter(|(first, rest)| !is_service(first) || is_service(rest));
        let named = Vec::from_iter(patterns.iter().cloned().chain(split.map(|own| own.0.into())));
        if !named.is_empty() {
            global.consult_hubs(&named).await?;
        }
        let mut candidates = global.candidates(split.is_some() || !patterns.is_empty())?;
        match split.filter(|(first, _)| candidates.iter().any(|target| target.is_named(first))) {
            Some((node, rest)) => (patterns, path) = (vec![node.to_owned()], format!("/{rest}")),
            None if let Some((node, rest)) = split
                && let Some((service, _)) = rest.split_once('/').or(Some((rest, "")))
                && (is_service(service) || node.contains(['*', '?'])) =>
            {
                return Err(usage(format!(
                    "no node matches `{node}`; see `fleet list` or `hub list`"
                )));
            }
            None if split.is_some() && patterns.is_empty() && global.ticket.is_none() => {
                candidates = global.candidates(false)?
            }
            None => {}
        }
        select(candidates, &patterns)?
    } else if cli.command.needs_owner() && global.means_owner().await? {
        vec![Target::local()]
    } else {
        if !patterns.is_empty() {
            global.consult_hubs(&patterns).await?;
        }
        let targets = global.targets(&patterns)?;
        global.note_unused_config(&targets);
        targets
    };
    given.address(global, &targets)?;
    // A pattern gives a list even if it matches one node, so that scripts see one shape.
    let many = targets.len() > 1 || patterns.iter().any(|pattern| pattern.contains(['*', '?']));
    let request = Arc::new(Request { cli: cli.clone(), given, data, path });
    if !many {
        return request.ask(&targets[0], false).await?.print(global.json);
    }
    if matches!(cli.command, Command::Top | Command::Capture(_)) {
        return Err(usage("this command is for one node; choose it with `--node`"));
    }
    let results = each(targets, move |target| {
        let request = request.clone();
        async move { request.ask(&target, true).await }
    });
    let results = results.await;
    match &cli.command {
        Command::Stats(stats) if stats.prometheus => prometheus::of_many(results),
        _ => combine(results),
    }
    .print(global.json)
}

/// Combines the nodes' results into one report. If the failed nodes all have the same exit status,
/// the report has that status; if they differ, it has 1.
fn combine(results: Vec<(String, Result<Report>)>) -> Report {
    let mut items = Vec::new();
    let mut text = String::new();
    let mut statuses = std::collections::BTreeSet::new();
    for (node, result) in results {
        let (status, key, value, lines) = match result {
            Ok(report) => (report.status, "result", report.json, report.text),
            Err(error) => (
                failure::status(&error),
                "error",
                failure::message(&error).into(),
                format!("error: {}", failure::message(&error)),
            ),
        };
        items.push(json!({ "node": node, "ok": status == 0, "status": status, key: value }));
        text += &match lines.lines().collect::<Vec<_>>()[..] {
            [] => format!("{node}: done\n"),
            [line] => format!("{node}: {line}\n"),
            ref lines => format!("{node}:\n  {}\n", lines.join("\n  ")),
        };
        statuses.extend((status != 0).then_some(status));
    }
    Report { status: statuses.first().copied().unwrap_or(0), ..Report::new(items, text) }
        .failing_if(statuses.len() > 1)
}

impl Request {
    async fn ask(&self, target: &Target, many: bool) -> Result<Report> {
        // Handshakes share one thread, so with too many at once they would all time out.
        static CONNECTING: Semaphore = Semaphore::const_new(64);
        let turn = CONNECTING.acquire().await;
        if self.cli.global.queue {
            return self.queue(target).await;
        }
        let session = Session {
            prefix: many.then(|| target.name().into()),
            ..self.cli.global.session(target).await?
        };
        drop(turn);
        let report = tokio::select! {
            biased;
            report = self.execute(&session) => report,
            // Ctrl-C closes the connection cleanly only for commands that never end by themselves.
            // It kills any other command as usual.
            _ = tokio::signal::ctrl_c(), if self.is_endless() => Ok(Report::printed()),
        };
        session.client.close().await;
        report
    }

    /// Runs the command until it makes its call, and posts that call as a letter instead.
    async fn queue(&self, target: &Target) -> Result<Report> {
        let recorder = Recorder::default();
        let session = Session {
            client: recorder.client(),
            is_local: false,
            over_reticulum: false,
            prefix: Some(target.name().into()),
            mailed_module: self.given.for_letter(target).await,
        };
        let ended = self.execute(&session).await;
        match recorder.request() {
            Some(call) => crate::hub::post(&self.cli.global, target, call).await,
            None => ended,
        }
    }

    fn is_endless(&self) -> bool {
        matches!(&self.cli.command, Command::Logs(logs) if logs.follow)
            || matches!(&self.cli.command, Command::Stats(stats) if stats.follow)
    }

    async fn execute(&self, session: &Session) -> Result<Report> {
        let client = &session.client;
        let json = self.cli.global.json;
        let data = self.data.as_deref();
        match &self.cli.command {
            Command::Hook(command) => hooks::run(session, command, &self.given).await,
            Command::Map(command) => maps::run(client, command).await,
            Command::Ticket(command) => {
                tickets::run(&self.cli.global, session, command, data).await
            }
            Command::Key { command: Some(command) } => tickets::keys(client, command).await,
            Command::Audit { last } => tickets::audit(client, *last).await,
            Command::Trigger(arguments) => traffic::trigger(client, arguments, data).await,
            Command::Inject(arguments) => traffic::inject(client, arguments).await,
            Command::Stats(arguments) => stats::stats(session, arguments, json).await,
            Command::Logs(arguments) => stats::logs(session, arguments, json).await,
            Command::Top => top::run(client).await,
            Command::Capture(arguments) => capture::run(client, arguments).await,
            Command::Interface(command) => interface(session, command).await,
            Command::Discovered { sections } => mesh::discovered(client, *sections).await,
            Command::Path(command) => mesh::path(client, command).await,
            Command::Probe(arguments) => mesh::probe(client, arguments).await,
            Command::Blackhole(command) => mesh::blackhole(client, command).await,
            Command::Peer(command) => peers::run(client, command, data).await,
            Command::Info => Ok(info(client.node())),
            Command::Clock(ClockCommand::Reset) => {
                Ok(info(&client.call(ops::ClockReset::default()).await?))
            }
            Command::Ops { path } => list_operations(session, path.as_deref()).await,
            Command::Call { .. } => {
                call(session, &self.path, serde_json::from_slice(data.unwrap_or_default())?).await
            }
            _ => Err(anyhow!("this command needs no node")),
        }
    }
}

impl Session {
    /// Prints one item of a subscription.
    pub(crate) fn emit(
        &self,
        json: bool,
        item: &impl Serialize,
        text: impl FnOnce() -> String,
    ) -> std::io::Result<()> {
        let line = match (&self.prefix, json) {
            (None, true) => output::json(item, false),
            (None, false) => text(),
            (Some(node), true) => output::json(&json!({ "node": node, "result": item }), false),
            (Some(node), false) => {
                text().lines().map(|line| format!("{node}: {line}")).collect::<Vec<_>>().join("\n")
            }
        };
        tokio::task::block_in_place(|| output::line(line))
    }
}

fn data_of(command: &Command) -> Result<Option<Vec<u8>>> {
    Ok(match command {
        Command::Trigger(trigger) => match &trigger.payload_file {
            Some(file) => Some(files::read(file, 4096)?),
            None => trigger.payload.clone().map(Into::into),
        },
        Command::Call { input, .. } => {
            let text = input.strip_prefix('@').map_or_else(
                || Ok(input.clone().into()),
                |file| files::read(Path::new(file), 12 << 20),
            )?;
            serde_json::from_slice::<Value>(&text)
                .map_err(|error| usage(format!("the input is not JSON: {error}")))?;
            Some(text)
        }
        Command::Peer(crate::args::PeerCommand::Add { ticket, .. }) => {
            Some(files::ticket(&ticket.concat())?.reveal().into())
        }
        Command::Ticket(crate::args::TicketCommand::Revoke { which, all: false, .. }) => {
            Some(tickets::id_of(&which.concat())?.into())
        }
        _ => None,
    })
}

async fn interface(session: &Session, command: &InterfaceCommand) -> Result<Report> {
    let client = &session.client;
    let (done, name, undo, what) = match command {
        InterfaceCommand::List => {
            let interfaces = client.call(ops::InterfaceList::default()).await?;
            return Ok(Report::new(&interfaces, stats::interface_table(&interfaces)));
        }
        InterfaceCommand::Confirm { name } => {
            let done = client.call(input!(ops::InterfaceConfirm { name })).await?;
            return Ok(Report::new(done, format!("confirmed {name}")));
        }
        InterfaceCommand::Reload { name, undo } => {
            let request = input!(ops::InterfaceReload { name, confirm_within: &undo.seconds() });
            (client.call(request).await?, name, undo, "reloaded")
        }
        InterfaceCommand::Enable { name, undo } => {
            let request = input!(ops::InterfaceEnable { name, confirm_within: &undo.seconds() });
            (client.call(request).await?, name, undo, "enabled")
        }
        InterfaceCommand::Disable { name, undo } => {
            let request = input!(ops::InterfaceDisable { name, confirm_within: &undo.seconds() });
            (client.call(request).await?, name, undo, "disabled")
        }
    };
    undo.remind("interface", name);
    Ok(Report::new(done, format!("{what} {name}")))
}

fn info(node: &ops::NodeInfo) -> Report {
    let text = output::fields([
        ("id", node.id.clone()),
        ("version", node.version.clone()),
        ("time", output::time(node.time)),
        ("routes", node.routes.join(", ")),
        ("hubs", node.hubs.iter().map(hub_in_words).collect::<Vec<_>>().join("; ")),
        ("uses left", node.uses_left.map(|uses| uses.to_string()).unwrap_or_default()),
        (
            "for --for",
            if node.routes.is_empty() {
                String::new()
            } else {
                format!("{}@{}", node.id, node.routes.join(","))
            },
        ),
    ]);
    Report::new(node, text)
}

fn hub_in_words(hub: &ops::HubInfo) -> String {
    let url = hub.address.split_once('@').map_or("", |(_, url)| url);
    let state =
        hub.problem.as_deref().unwrap_or(if hub.connected { "connected" } else { "connecting" });
    format!("{url} as {} ({state})", hub.name)
}

async fn list_operations(session: &Session, path: Option<&str>) -> Result<Report> {
    let operations = session.client.call(ops::OpsList::default()).await?;
    if let Some(path) = path {
        let found = operations.iter().find(|operation| operation.path == path);
        return found
            .map(|found| Report::new(found, output::json(found, true)))
            .ok_or_else(|| anyhow!("the node has no operation `{path}`"));
    }
    let row = |operation: &ops::OpInfo| {
        let scope = match (operation.owner_only, operation.scopes.is_empty()) {
            (true, _) => "(owner)".into(),
            (_, true) => "(any)".into(),
            _ => operation.scopes.join(" or "),
        };
        [operation.path.clone(), operation.kind.clone(), scope, operation.about.clone()]
    };
    Ok(Report::new(
        &operations,
        output::table(["PATH", "KIND", "SCOPE", "ABOUT"], operations.iter().map(row)),
    ))
}

/// A single answer becomes the result. A subscription's items are printed as they come, one a line.
async fn call(session: &Session, path: &str, input: Value) -> Result<Report> {
    let mut items = session.client.call_json(path, input).await?;
    while let Some(item) = items.next().await? {
        if items.is_over() {
            return Ok(Report::new(&item, output::json(&item, true)));
        }
        session.emit(true, &item, String::new)?;
    }
    Ok(Report::printed())
}
