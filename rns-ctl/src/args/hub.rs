//! The arguments of `hub`.

use std::time::Duration;

use clap::Subcommand;
use rnshook_ticket::{HubAddress, PublicKey};

use super::values;

#[derive(Subcommand)]
pub(crate) enum HubCommand {
    /// Save a hub of which your key is an admin. Any --ca is saved with it
    #[command(after_help = "Example:\n  rns-ctl hub add hub:5f1c…@https://hub.example.org/")]
    Add {
        /// What `rnshook-hub` prints when it starts
        address: HubAddress,
        /// What to call it in --hub [default: its host]
        #[arg(long)]
        name: Option<String>,
        /// Also use the nodes that this other admin has invited
        #[arg(long, value_name = "KEY")]
        trust: Vec<PublicKey>,
    },
    /// Forget a saved hub
    Forget { name: String },
    /// Print the string with which one node joins. That node then trusts your admin key
    #[command(
        after_help = "Example:\n  rns-ctl hub invite roof\n\nOn the node, put it in the config, and restart:\n  [rnshook]\n    hub = rnshook-invite-…"
    )]
    Invite {
        /// The node's name, for --node
        name: String,
        /// How long the node has to join
        #[arg(long, value_name = "TIME", default_value = "7d", value_parser = values::duration)]
        expires: Duration,
    },
    /// Each node: here or last seen, its version, routes and troubles
    List,
    /// Remove a member with its mail, or an invitation
    Remove { name: String },
    /// Print each node, and again when it comes, goes, or has a hook stop or an interface go down
    Watch {
        /// Stop after this many lines
        #[arg(long, value_name = "N")]
        count: Option<u64>,
    },
    /// The letters that --queue has left, and the nodes' answers
    #[command(
        after_help = "Examples:\n  rns-ctl hub mail\n  rns-ctl hub mail 3fa9c1\n  rns-ctl --ticket @roof.ticket hub mail"
    )]
    Mail {
        /// Show all about this letter. Six digits of its id are enough
        id: Option<String>,
    },
    /// Take back a letter that the node has not collected
    Withdraw {
        /// Six digits of its id are enough
        id: String,
    },
    /// Store a module, and print the hash:HEX by which members load it
    #[command(
        after_help = "Example:\n  rns-ctl --node 'relay-*' hook load \"$(rns-ctl hub push filter.wasm)\" --name filter"
    )]
    Push {
        /// A .wasm or .wat file
        file: String,
    },
}
