//! The arguments of `fleet`.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};

use super::values;

#[derive(Subcommand)]
pub(crate) enum FleetCommand {
    /// Save a node, for --node NAME
    #[command(
        after_help = "Examples:\n  rns-ctl fleet add relay-1 @relay-1.ticket\n  rns-ctl --node 'relay-*' hook list"
    )]
    Add {
        name: String,
        /// Its ticket, or @FILE. Of a ticket for several nodes, each is saved as NAME-ID
        #[arg(id = "text", value_name = "TICKET", required = true)]
        ticket: Vec<String>,
        /// Replace a node of that name
        #[arg(long)]
        replace: bool,
    },
    /// Forget a node
    Remove { name: String },
    /// The saved nodes
    List,
    /// Bring nodes to the hooks that a file declares: one canary first, and back again if faults rise
    #[command(
        after_help = "Example of a file:\n  hooks:\n    limiter:\n      module: stock:rate_limiter\n      nodes: relay-*\n      params: { announces_per_peer: 60/m }\n  keep: [\"debug-*\"]\n\nHooks that are neither declared, kept, nor from a node's config are unloaded."
    )]
    Apply(ApplyArgs),
}

#[derive(Args)]
pub(crate) struct ApplyArgs {
    /// The YAML file
    pub(crate) file: PathBuf,
    /// Only show the difference
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// How long to watch the canary, and then the rest, for faults
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = values::duration)]
    pub(crate) watch: Duration,
    /// The node to change first [default: the first by name that needs a change]
    #[arg(long, value_name = "NAME")]
    pub(crate) canary: Option<String>,
}
