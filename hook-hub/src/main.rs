//! `rnshook-hub`: a relay, a registry of nodes, their mail and their modules.
//!
//! It is a convenience and never an authority. It checks what it is given to keep order and to
//! spare its disk, and nodes and admins check all of it again.
#![forbid(unsafe_code)]

#[macro_use]
extern crate rnshook_client;

mod args;
mod chores;
mod failure;
mod gate;
mod handlers;
mod hub;
mod mail;
mod modules;
mod registry;
mod relay;
mod sessions;
mod store;

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Result, bail};
use clap::{CommandFactory, Parser};
use rnshook_runtime::text::printable;
use rustix::process::{Resource, Rlimit};
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::{FilterExt, Targets, filter_fn};
use tracing_subscriber::prelude::*;

use crate::args::Args;
use crate::hub::Hub;
use crate::relay::Relay;

fn main() -> ExitCode {
    let arguments = match Args::try_parse() {
        Ok(arguments) => arguments,
        Err(help) if !help.use_stderr() => help.exit(),
        Err(error) => return complain(&error.render().to_string(), 2),
    };
    if let Some(folder) = &arguments.man {
        let written = clap_mangen::generate_to(Args::command(), folder);
        return written.map_or_else(|error| complain(&error.to_string(), 1), |()| 0.into());
    }
    start_logging(arguments.verbose);
    raise_descriptor_limit();
    let runtime = tokio::runtime::Runtime::new().map_err(Into::into);
    match runtime.and_then(|runtime| runtime.block_on(run(&arguments))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => complain(&format!("error: {error:#}"), 1),
    }
}

async fn run(arguments: &Args) -> Result<()> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let hub = Arc::new(Hub::open(arguments)?);
    let mut relay = Relay::start(arguments, &hub).await?;
    let endpoint = relay.own_endpoint(&hub).await?;
    tokio::spawn(sessions::accept(hub.clone(), endpoint.clone()));
    tokio::spawn(chores::tidy(hub.clone()));
    if arguments.dht {
        tokio::spawn(chores::keep_records(hub.clone(), arguments.record_keeper()?));
    }
    if hub.admins.is_empty() {
        tracing::warn!(
            "the hub has no admin, so nobody can invite a node; start it with `--admin KEY`, where KEY is what `rns-ctl key` prints"
        );
    }

    let address = relay.address.to_string();
    let next = format!("rns-ctl hub add {address}");
    let banner = match arguments.json {
        true => serde_json::json!({ "id": hub.id(), "address": address, "next": next }).to_string(),
        false => format!("The hub is running.\nOn an admin's machine, save it with:\n  {next}"),
    };
    // The hub goes on whether or not anybody reads this.
    let _ = writeln!(std::io::stdout(), "{banner}");

    tokio::select! {
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
        () = relay.failed() => bail!("the relay stopped unexpectedly"),
    }
    chores::note_who_is_here(&hub);
    // Members that are told of the close reconnect sooner than those that have to time out.
    let _ = tokio::time::timeout(std::time::Duration::from_secs(2), endpoint.close()).await;
    tracing::info!("stopped");
    Ok(())
}

fn complain(message: &str, status: u8) -> ExitCode {
    for line in rnshook_ticket::redact(message).trim_end().lines() {
        let _ = writeln!(std::io::stderr(), "{}", printable(line));
    }
    status.into()
}

fn start_logging(verbose: bool) {
    let (own, rest) = match verbose {
        true => (LevelFilter::DEBUG, LevelFilter::INFO),
        false => (LevelFilter::INFO, LevelFilter::OFF),
    };
    let targets = Targets::new().with_default(rest).with_target("rnshook_hub", own);
    // The relay's top module logs about certificates, which is wanted. Most modules below it log
    // about every stranger who connects, which is not.
    let certificates = filter_fn(|about| {
        let is_wanted = about.name() == "acme" || *about.level() == Level::ERROR;
        is_wanted
            && ["iroh_relay::server", "iroh_relay::server::resolver"].contains(&about.target())
    });
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .with_ansi(false)
        .log_internal_errors(false);
    tracing_subscriber::registry().with(lines.with_filter(targets.or(certificates))).init();
}

/// Each member takes a descriptor, and the usual soft limit is 1,024.
fn raise_descriptor_limit() {
    let limit = rustix::process::getrlimit(Resource::Nofile);
    let current = limit.current.max(Some(limit.maximum.unwrap_or(u64::MAX).min(65_536)));
    let _ = rustix::process::setrlimit(Resource::Nofile, Rlimit { current, ..limit });
}
