//! `rns-ctl node`.

use std::process::ExitCode;

use anyhow::{Result, bail};
use rnshook_node::{Config, Options, RunningNode};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::{folder, logging};
use crate::args::{Global, NodeArgs};
use crate::failure::usage;
use crate::output;

pub(crate) async fn run(global: &Global, arguments: &NodeArgs) -> Result<ExitCode> {
    if arguments.exampleconfig {
        return Ok(output::line(Config::EXAMPLE.trim_end()).map(|()| ExitCode::SUCCESS)?);
    }
    if arguments.interactive {
        return Err(usage(
            "-i opens a Python shell in rnsd, and this node has none; try `rns-ctl top`",
        ));
    }
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    let config = Config::load(&folder(global))?;
    logging::start(&config, arguments);
    config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    if config.is_default() {
        output::note(format!(
            "{} has no config, so this is the built-in one: a transport node with the shared instance and a TCP server on 127.0.0.1:4242.",
            config.folder().display()
        ));
    }

    let mut options = Options::default();
    options.bind = arguments.bind;
    options.relay = arguments.relay.clone();
    options.safe_mode = arguments.safe_mode;
    // `/proc/self/exe` still leads to this program after an upgrade has replaced its file.
    let myself = Some("/proc/self/exe".into()).filter(|path: &std::path::PathBuf| path.exists());
    options.compile_command =
        vec![myself.map_or_else(std::env::current_exe, Ok)?.into(), "compile-worker".into()];
    let folder = config.folder().to_owned();
    let node = tokio::select! {
        node = RunningNode::start(config, options) => node?,
        _ = interrupt.recv() => return Ok(ExitCode::SUCCESS),
        _ = terminate.recv() => return Ok(ExitCode::SUCCESS),
    };

    let id = node.control().id().to_string();
    let routes = node.control().routes().iter().map(ToString::to_string).collect::<Vec<_>>();
    let quoted = output::quoted_for_shell(&folder);
    let flag = global.config.as_ref().map_or(String::new(), |_| format!(" --config {quoted}"));
    let next = format!("rns-ctl{flag} ticket create --allow admin --expires 1h");
    // A node goes on whether or not anybody reads this.
    let _ = output::line(match global.json {
        true => output::json(
            &json!({ "id": id, "routes": routes, "folder": folder.to_string_lossy(), "next": next }),
            false,
        ),
        false => format!(
            "Node {id} is running.\nControl: {}\nTo control it from elsewhere, make a ticket:\n  {next}",
            routes.join(", ")
        ),
    });

    loop {
        tokio::select! {
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
            _ = hang_up.recv() => match node.reload().await {
                Ok(()) => tracing::info!("the config's hooks and policy were read again"),
                Err(error) => tracing::error!("the config was not taken, and nothing has changed: {error}"),
            },
            () = node.failed() => bail!("the Reticulum driver stopped unexpectedly"),
        }
    }
    node.stop().await;
    tracing::info!("stopped");
    Ok(ExitCode::SUCCESS)
}
