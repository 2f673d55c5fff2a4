//! The commands that need no node.

mod scaffold;
mod tickets;

use anyhow::Result;
use clap::CommandFactory;
use serde_json::json;

pub(crate) use self::tickets::{DEFAULT_LIFETIME, hand_out, reach_warning};
use crate::args::{
    Cli, Command, FleetCommand, HookCommand, KeyCommand, PeerCommand, TicketCommand,
};
use crate::output::{self, Report};
use crate::{files, fleet, onboard};

/// `None` if the command is not one of these.
pub(crate) fn run(cli: &Cli) -> Result<Option<Report>> {
    let global = &cli.global;
    Ok(Some(match &cli.command {
        Command::Ticket(TicketCommand::Create { terms, nodes }) if !nodes.is_empty() => {
            tickets::sign(global, terms, nodes)?
        }
        Command::Ticket(TicketCommand::Narrow { ticket, terms }) => {
            tickets::narrow(global, &tickets::named(global, ticket)?, terms)?
        }
        Command::Ticket(TicketCommand::Inspect { ticket }) => {
            tickets::inspect(&tickets::named(global, ticket)?)
        }
        Command::Key { command: command @ (None | Some(KeyCommand::New | KeyCommand::Show)) } => {
            let file = global.key_file();
            let is_new = command
                .as_ref()
                .map_or(!file.exists(), |command| matches!(command, KeyCommand::New));
            if !is_new && !file.exists() {
                anyhow::bail!(
                    "there is no key in {}; make one with `rns-ctl key new`",
                    file.display()
                );
            }
            if is_new && file.exists() {
                anyhow::bail!(
                    "there is already a key in {}; `rns-ctl key show` prints its public half",
                    file.display()
                );
            }
            let key = if is_new { files::new_key(&file)? } else { files::key(&file)? }
                .public()
                .to_string();
            if is_new {
                output::note(format!(
                    "Your secret key is in {}. This is its public half, for `--holder` and `key trust`:",
                    file.display()
                ));
            }
            Report::new(json!({ "key": key, "file": file.to_string_lossy() }), key)
        }
        Command::Peer(PeerCommand::NewGroup) => {
            let secret = onboard::new_group()?;
            output::note(
                "Whoever has this can peer with every member. In each one's config, give an interface\n`type = IrohInterface` and `group =` this:",
            );
            Report::new(json!({ "group": secret }), secret)
        }
        Command::Hook(HookCommand::Stock { name }) => onboard::list_stock(name.as_deref())?,
        Command::Hook(HookCommand::Check(arguments)) => onboard::check_hook(global, arguments)?,
        Command::Hook(HookCommand::Test(arguments)) => onboard::test_hook(global, arguments)?,
        Command::Hook(HookCommand::New { name, lang }) => scaffold::write(name, lang)?,
        Command::Hook(HookCommand::Policy) => {
            let policy = onboard::policy()?;
            Report::new(json!({ "policy": policy }), policy)
        }
        Command::Fleet(FleetCommand::Add { name, ticket, replace }) => {
            let names = global.fleet().add(name, &files::ticket(&ticket.concat())?, *replace)?;
            Report::new(json!({ "saved": names }), format!("saved {}", names.join(", ")))
        }
        Command::Fleet(FleetCommand::Remove { name }) => {
            global.fleet().remove(name)?;
            Report::new(json!({ "removed": name }), format!("removed {name}"))
        }
        Command::Fleet(FleetCommand::List) => fleet::list(global)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "rns-ctl", &mut script);
            // For bash, clap_complete spells the dash in `rns-ctl` in two different ways. The
            // script works only if they match.
            let script = String::from_utf8_lossy(&script).replace("rns__subcmd__ctl", "rns__ctl");
            std::io::Write::write_all(&mut std::io::stdout(), script.as_bytes())?;
            Report::printed()
        }
        Command::Man { folder } => {
            std::fs::create_dir_all(folder)?;
            clap_mangen::generate_to(Cli::command(), folder)?;
            Report::printed()
        }
        _ => return Ok(None),
    }))
}
