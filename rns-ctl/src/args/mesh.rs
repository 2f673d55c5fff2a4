//! `path`, `probe`, `blackhole` and `peer`.

use std::time::Duration;

use clap::{Args, Subcommand};

use super::values;

#[derive(Subcommand)]
pub(crate) enum PathCommand {
    /// The paths that the node knows, nearest first
    #[command(after_help = "Examples:\n  rns-ctl path list --max-hops 2\n  rns-ctl path list 5f1c")]
    List {
        /// Only destinations whose hash starts so
        destination: Option<String>,
        /// Only those this near
        #[arg(long, value_name = "N")]
        max_hops: Option<u8>,
        /// Only those through this interface
        #[arg(long, value_name = "NAME")]
        interface: Option<String>,
        /// How many to list, at most 10,000
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: u32,
        /// How many to pass over first
        #[arg(long, value_name = "N", default_value_t = 0)]
        offset: u32,
    },
    /// Forget a path, so that it is looked for again
    Drop {
        #[arg(required_unless_present = "next_hop")]
        destination: Option<String>,
        /// Forget all paths through this transport node
        #[arg(long, value_name = "HASH", conflicts_with = "destination")]
        next_hop: Option<String>,
    },
    /// Show the path to a destination, and ask the mesh if there is none
    Request {
        destination: String,
        /// How long the node waits for it
        #[arg(long, value_name = "TIME", default_value = "15s", value_parser = values::duration)]
        wait: Duration,
    },
}

#[derive(Args)]
pub(crate) struct ProbeArgs {
    /// The hash of a destination that proves its packets
    pub(crate) destination: String,
    /// How many probes to send, one after the other
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub(crate) count: u32,
    /// The bytes in each, at most 383
    #[arg(long, value_name = "N", default_value_t = 16)]
    pub(crate) size: u32,
    /// How long the node waits for a path, and for each proof
    #[arg(long, value_name = "TIME", default_value = "15s", value_parser = values::duration)]
    pub(crate) wait: Duration,
}

#[derive(Subcommand)]
pub(crate) enum BlackholeCommand {
    /// The identities whose announces the node does not take
    List,
    /// Take no announces of an identity, and drop the paths to its destinations
    #[command(
        after_help = "Example:\n  rns-ctl blackhole add 5f1c9a0e7b2d4c6a8e1f3b5d7a9c0e2f --for 7d --reason spam"
    )]
    Add {
        /// The hash of the identity, not that of one of its destinations
        identity: String,
        /// For how long [default: for good]
        #[arg(long = "for", value_name = "TIME", value_parser = values::duration)]
        duration: Option<Duration>,
        /// Why. It is public if the node publishes its list
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
    },
    /// Take an identity's announces again
    Remove { identity: String },
}

#[derive(Subcommand)]
pub(crate) enum PeerCommand {
    /// Those who are connected to the listeners or over iroh, the busiest first
    List,
    /// Exchange Reticulum traffic with the node of a ticket, from now on and after restarts
    #[command(
        after_help = "Example:\n  there$ rns-ctl ticket create --allow peer --expires 365d > roof.ticket\n  here$  rns-ctl peer add @roof.ticket --name Roof"
    )]
    Add {
        /// The other node's ticket, or @FILE
        #[arg(id = "text", value_name = "TICKET", required = true)]
        ticket: Vec<String>,
        /// The interface's name. An added peer of that name is replaced [default: Peer and the start of its id]
        #[arg(long)]
        name: Option<String>,
        /// The interface's mode, such as boundary or gateway [default: full]
        #[arg(long)]
        mode: Option<String>,
    },
    /// End a peering that was added
    Remove { name: String },
    /// Print the secret of a new group, whose members find each other with no address in any config
    NewGroup,
    /// Close connections. The peer can come back
    Kick {
        /// An id from `peer list`, an address with or without its port, or a range
        #[arg(value_name = "ID|ADDRESS")]
        peer: String,
    },
    /// Close an address's connections, and take no new ones on any listener
    #[command(
        after_help = "Examples:\n  rns-ctl peer ban 192.0.2.7 --for 1h\n  rns-ctl peer ban 2001:db8::/48 --reason spam"
    )]
    Ban {
        #[arg(value_name = "ADDRESS|CIDR")]
        range: String,
        /// For how long [default: for good]
        #[arg(long = "for", value_name = "TIME", value_parser = values::duration)]
        duration: Option<Duration>,
        /// Why
        #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
        reason: String,
    },
    /// Lift a ban
    Unban {
        #[arg(value_name = "ADDRESS|CIDR")]
        range: String,
    },
    /// The bans that are in force
    Bans,
}
