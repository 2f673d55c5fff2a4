//! `ticket` and `key`.

use std::num::NonZeroU32;
use std::time::Duration;

use clap::{Args, Subcommand};
use rnshook_ticket::{Pattern, PublicKey, Route, Scopes};

use super::values;

#[derive(Subcommand)]
pub(crate) enum TicketCommand {
    /// Have the local node issue a ticket, or sign one with your admin key
    #[command(mut_arg("allow", |allow| allow.required(true)), after_help = "\
Examples:
  rns-ctl ticket create --allow admin --expires 1h
  rns-ctl ticket create --allow trigger --hook beacon --uses 10 --expires 30d --label cron
  rns-ctl ticket create --allow read --for 'relay-*'")]
    Create {
        #[command(flatten)]
        terms: GrantArgs,
        /// Sign with your admin key, for these nodes: ID@ROUTE,… as `info` prints it, a ticket, @FILE, or saved names
        #[arg(long = "for", value_name = "NODE")]
        nodes: Vec<String>,
    },
    /// Make a ticket that allows less than another, without asking any node
    #[command(
        after_help = "Example:\n  rns-ctl ticket narrow @admin.ticket --allow read,logs --expires 10m --label guest"
    )]
    Narrow {
        /// The ticket, or @FILE [default: --ticket]
        #[arg(id = "text", value_name = "TICKET")]
        ticket: Vec<String>,
        #[command(flatten)]
        terms: GrantArgs,
    },
    /// Say in words what a ticket allows. It never shows the secret
    #[command(after_help = "Example:\n  rns-ctl ticket inspect @admin.ticket")]
    Inspect {
        /// The ticket, or @FILE [default: --ticket]
        #[arg(id = "text", value_name = "TICKET")]
        ticket: Vec<String>,
    },
    /// The tickets that a node issued or has seen
    List,
    /// End a ticket, and all that were narrowed from it, at once
    #[command(
        after_help = "Examples:\n  rns-ctl ticket revoke 3fa9c1 --unload\n  rns-ctl ticket revoke --all"
    )]
    Revoke {
        /// Its id or the start of that, the ticket itself, or @FILE
        #[arg(value_name = "ID|TICKET", required_unless_present = "all")]
        which: Vec<String>,
        /// End every ticket issued so far
        #[arg(long, conflicts_with = "which")]
        all: bool,
        /// Also unload the hooks that they loaded. A config's hook returns to the config's version
        #[arg(long)]
        unload: bool,
    },
}

#[derive(Args)]
pub(crate) struct GrantArgs {
    /// Any of read, logs, capture, trigger, inject, configure, reload, load, tickets, paths, blackhole, bans, peer; or admin for all
    #[arg(long, value_name = "SCOPE,…")]
    pub(crate) allow: Option<Scopes>,
    /// How long from now it ends [default: 24h; when narrowing, with its parent]
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub(crate) expires: Option<Duration>,
    /// How long from now it starts
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub(crate) starts_in: Option<Duration>,
    /// Reach only hooks whose names match, such as 'beacon' or 'team-*'
    #[arg(long, value_name = "PATTERN")]
    pub(crate) hook: Option<Pattern>,
    /// The highest role of a hook that it may load or change [default: filter; for admin, trusted]
    #[arg(long)]
    pub(crate) role: Option<String>,
    /// How many requests it is good for
    #[arg(long, value_name = "N")]
    pub(crate) uses: Option<NonZeroU32>,
    /// Make each hook that it loads a lease, which ends with the ticket
    #[arg(long)]
    pub(crate) lease: bool,
    /// Let it revoke only itself, and tickets that were narrowed from it
    #[arg(long)]
    pub(crate) revoke_own: bool,
    /// Bind it to an admin's public key, without which it is useless
    #[arg(long, value_name = "KEY")]
    pub(crate) holder: Option<PublicKey>,
    /// The only payload that its triggers may have
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub(crate) payload: Option<String>,
    /// The payload of its triggers unless the caller gives another
    #[arg(long, value_name = "TEXT", conflicts_with = "payload", allow_hyphen_values = true)]
    pub(crate) default_payload: Option<String>,
    /// A note for the audit log, and for the hooks that it triggers
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    pub(crate) label: String,
    /// Carry these routes and no others: IP:PORT, a relay's URL, dht, dns:ORIGIN, mdns, reticulum:HASH, tls:HOST:PORT, ssh:HOST, hub:ID@URL
    #[arg(long, value_delimiter = ',')]
    pub(crate) route: Vec<Route>,
    /// Also draw it as a QR code, on standard error
    #[arg(long)]
    pub(crate) qr: bool,
}

#[derive(Subcommand)]
pub(crate) enum KeyCommand {
    /// Make your admin key, and print its public half
    New,
    /// Print the public half of your admin key
    Show,
    /// Have the local node accept tickets that this key signs
    Trust {
        key: PublicKey,
        /// Whose it is
        #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
        label: String,
    },
    /// Have the local node stop trusting a key, which ends its tickets at once
    Untrust { key: PublicKey },
    /// The admin keys that a node trusts
    List,
}
