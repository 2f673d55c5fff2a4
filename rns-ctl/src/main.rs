//! `rns-ctl`: runs an rnshook node, and controls nodes near and far.

/// Makes an operation's input from references. Its type cannot be written as a literal outside its
/// crate.
macro_rules! input {
    ($type:ty { $($field:ident $(: $value:expr)?),* $(,)? }) => {{
        let mut input = <$type>::default();
        $(Clone::clone_from(&mut input.$field, input!(@value $field $($value)?));)*
        input
    }};
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
}

#[cfg_attr(
    not(feature = "node"),
    allow(dead_code, reason = "it takes all flags, to say what it lacks")
)]
mod args;
mod clock;
mod failure;
mod files;
mod fleet;
mod hub;
mod offline;
#[cfg_attr(not(feature = "node"), path = "onboard/absent.rs")]
mod onboard;
mod output;
mod reach;
mod remote;
mod signals;
mod target;
mod web;

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use clap::Parser;
use tokio::runtime::Builder;

use crate::args::{Cli, Command, HubCommand, TicketCommand};

fn main() -> ExitCode {
    // On Windows the main thread has only 1 MiB of stack, which is too little for iroh's futures.
    if cfg!(windows) {
        let thread = std::thread::Builder::new().stack_size(8 << 20).spawn(parse_and_run);
        return thread.ok().and_then(|own| own.join().ok()).unwrap_or(ExitCode::FAILURE);
    }
    parse_and_run()
}

fn parse_and_run() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(help) if !help.use_stderr() => help.exit(),
        Err(error) => {
            output::note(error.render().to_string().trim_end());
            return ExitCode::from(failure::USAGE);
        }
    };
    let json = cli.global.json;
    run(cli).unwrap_or_else(|error| failure::report(&error, json))
}

fn run(cli: Cli) -> Result<ExitCode> {
    if let Command::CompileWorker = cli.command {
        return onboard::compile_worker().map(|()| ExitCode::SUCCESS);
    }
    cli.global.check_reach(&cli.command)?;
    if cli.global.queue && !cli.command.can_be_queued() {
        return Err(failure::usage("`--queue` is for a command that changes one thing on a node"));
    }
    if let Command::Ticket(TicketCommand::Create { nodes, .. }) = &cli.command {
        // Only names need a hub. The other arguments are tickets, files, and ids with routes.
        let is_name = |own: &&String| !own.contains('@') && own.len() < 64;
        let names: Vec<_> = nodes.iter().filter(is_name).cloned().collect();
        if !names.is_empty() {
            let runtime = Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(cli.global.consult_hubs(&names))?;
        }
    }
    if let Some(report) = offline::run(&cli)? {
        return report.print(cli.global.json);
    }
    let runtime = match cli.command {
        // These commands block while the reader of their output pauses. A worker thread keeps the
        // connection alive meanwhile.
        Command::Hub(HubCommand::Watch { .. })
        | Command::Logs(_)
        | Command::Stats(_)
        | Command::Capture(_)
        | Command::Call { .. } => {
            Builder::new_multi_thread().worker_threads(1).enable_all().build()?
        }
        // One thread serves a node's control plane, so it never takes more than a core from the
        // driver.
        _ => Builder::new_current_thread().enable_all().build()?,
    };
    let global = cli.global.clone();
    let status = runtime.block_on(async {
        match &cli.command {
            Command::Node(arguments) => onboard::run_node(&cli.global, arguments).await,
            Command::SshServe { owner } => {
                onboard::serve_ssh(&cli.global, *owner).await?;
                Ok(ExitCode::SUCCESS)
            }
            Command::Web(arguments) => web::run(&cli.global, arguments).await,
            Command::Hub(command) => hub::run(&cli.global, command).await?.print(cli.global.json),
            Command::Doctor => remote::doctor(&cli.global).await?.print(cli.global.json),
            Command::Fleet(args::FleetCommand::Apply(apply)) => {
                fleet::apply(&cli.global, apply).await?.print(cli.global.json)
            }
            _ => remote::run(Arc::new(cli)).await,
        }
    });
    if let Some(Some(admin)) = global.admin.get() {
        runtime.block_on(admin.close());
    }
    runtime.shutdown_background();
    status
}
