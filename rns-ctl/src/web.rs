//! `rns-ctl web`.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};
use rnshook_console::{Console, Secret, Settings};
use rnshook_fleet::hubs::Admin;
use rnshook_fleet::{Target, select};
use serde_json::json;

use crate::args::{Global, WebArgs};
use crate::failure::usage;
use crate::{files, onboard, output, signals};

const USUAL_PORT: u16 = 4288;

pub(crate) async fn run(global: &Global, arguments: &WebArgs) -> Result<ExitCode> {
    let address = arguments.listen.unwrap_or((Ipv4Addr::LOCALHOST, USUAL_PORT).into());
    let is_exposed = !address.ip().is_loopback();
    if is_exposed && !arguments.expose {
        return Err(usage(format!(
            "{} is beyond loopback, and the console holds your tickets; to listen there all the same, add `--expose`",
            address.ip()
        )));
    }
    let stop = signals::stop()?;

    if !global.node.is_empty() {
        global.consult_hubs(&global.node).await?;
    }
    let settings = settings(global, arguments)?;
    let bind = |address| Console::bind(address, settings.clone(), Arc::new(global.clone()));
    let console = match bind(address).await {
        Err(error) if error.kind() == ErrorKind::AddrInUse && arguments.listen.is_none() => {
            output::note(format!("Port {USUAL_PORT} is in use, so this console has another."));
            bind(SocketAddr::new(address.ip(), 0)).await
        }
        bound => bound,
    };
    let console = console.with_context(|| format!("cannot listen on {address}"))?;

    if is_exposed {
        output::note(format!(
            "warning: the console listens on {} without TLS. Whoever sees that traffic, or has the URL, can do all that your tickets allow. An SSH tunnel to loopback is safer.",
            console.address()
        ));
    }
    let url = console.url();
    output::line(if global.json { output::json(&json!({ "url": url }), false) } else { url })?;
    output::note("Open that URL in a browser, and keep it to yourself. Ctrl-C stops the console.");
    console.serve_until(stop).await;
    Ok(ExitCode::SUCCESS)
}

fn settings(global: &Global, arguments: &WebArgs) -> Result<Settings> {
    let mut settings = Settings::default();
    if global.ticket.is_some() {
        settings.targets = global.targets(&global.node)?;
    } else {
        let saved = global.named()?;
        let given = global.given_ticket()?;
        let given: Vec<_> = given.iter().flat_map(Target::all_of).collect();
        let chosen = select([saved, given.clone()].concat(), &global.node)?;
        let is_chosen = |target: &Target| chosen.iter().any(|own| own.name() == target.name());
        settings.targets = given.into_iter().filter(is_chosen).collect();
        settings.fleet = Some(global.fleet());
        settings.members = global.admin()?.map(Admin::follow);
        settings.patterns.clone_from(&global.node);
        // A local node that `--config` names is shown even while it is not running.
        match (global.node.is_empty(), global.config.is_some()) {
            (true, true) => settings.targets.push(Target::local()),
            (true, false) => settings.local_socket = onboard::socket(global),
            (false, _) => {}
        }
    }
    let has_key = global.key.is_some() || global.key_file().exists();
    settings.key = has_key.then(|| files::key(&global.key_file())).transpose()?;
    settings.token = arguments.token_file.as_deref().map(Secret::in_file).transpose()?;
    settings.metrics_token =
        arguments.metrics_token_file.as_deref().map(Secret::in_file).transpose()?;
    settings.hosts.clone_from(&arguments.host);
    settings.webhooks = Some(global.fleet_file().with_file_name("webhooks.yaml"));
    Ok(settings)
}
