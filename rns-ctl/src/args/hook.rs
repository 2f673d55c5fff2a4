//! `hook` and `map`.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};
use rnshook_runtime::Point;

use super::{Blob, values};

#[derive(Subcommand)]
pub(crate) enum HookCommand {
    /// Load a hook
    #[command(
        after_help = "Examples:\n  rns-ctl hook load stock:announce_filter --set max_hops=8\n  rns-ctl hook load filter.wasm --attach PreIngress --shadow\n  rns-ctl hook load stock:firewall --set 'rules=drop in type=link_request' --confirm-within 60s"
    )]
    Load {
        /// A .wasm or .wat file, stock:NAME, or hash:HEX for one that the node gets from its hub
        file: String,
        /// Its name [default: the file's stem, or the start of the hash]
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        how: LoadArgs,
    },
    /// Swap a hook's module without losing a packet. What is not given stays as it is
    #[command(
        after_help = "Examples:\n  rns-ctl hook reload filter filter.wasm\n  rns-ctl hook reload filter filter.wasm --shadow"
    )]
    Reload {
        name: String,
        /// A .wasm or .wat file, stock:NAME or hash:HEX [default: its file on the node, or else its stored module]
        file: Option<String>,
        #[command(flatten)]
        how: LoadArgs,
    },
    /// Remove a hook, with its maps
    #[command(
        after_help = "Examples:\n  rns-ctl hook unload filter\n  rns-ctl hook unload filter --shadow"
    )]
    Unload {
        name: String,
        /// Remove only its shadow
        #[arg(long)]
        shadow: bool,
    },
    /// The loaded hooks
    #[command(
        after_help = "Examples:\n  rns-ctl hook list\n  rns-ctl --node 'relay-*' hook list --json"
    )]
    List,
    /// All about a hook: its module, who loaded it, its last fault, how its shadow compares
    Show { name: String },
    /// Switch a hook on, also after faults or a suspension
    Enable { name: String },
    /// Switch a hook off, and keep it
    Disable { name: String },
    /// Change a hook's parameters or priority
    #[command(
        after_help = "Examples:\n  rns-ctl hook set announce_filter max_hops=4\n  rns-ctl hook set firewall --priority 100"
    )]
    Set {
        name: String,
        #[arg(value_name = "KEY=VALUE", value_parser = values::pair, required_unless_present_any = ["secret", "unset", "priority", "protect", "unprotect", "on_failure"])]
        params: Vec<(String, String)>,
        /// Set a parameter that nothing shows, from a file (@- is standard input)
        #[arg(long, value_name = "KEY=@FILE")]
        secret: Vec<String>,
        /// Return a parameter to its default
        #[arg(long, value_name = "KEY")]
        unset: Vec<String>,
        /// Higher runs first
        #[arg(long, value_name = "N", allow_negative_numbers = true)]
        priority: Option<i32>,
        #[command(flatten)]
        standing: StandingArgs,
        #[command(flatten)]
        undo: UndoArgs,
    },
    /// Make a shadow the live hook
    Promote {
        name: String,
        #[command(flatten)]
        confirm: ConfirmArgs,
    },
    /// Keep a change to a hook or its maps that was made with --confirm-within
    Confirm { name: String },
    /// Return to the previous module and parameters
    Rollback { name: String },
    /// The built-in hooks, with their parameters
    Stock {
        /// Only this one
        name: Option<String>,
    },
    /// Write a project for a new hook
    #[command(
        after_help = "Example:\n  rns-ctl hook new my_filter --lang rust && my_filter/build && rns-ctl hook test my_filter/my_filter.wasm"
    )]
    New {
        /// The folder to make, which also names the hook
        name: PathBuf,
        #[arg(long, default_value = "rust", value_parser = ["rust", "c", "assemblyscript", "go"])]
        lang: String,
    },
    /// Verify a module as a node would, without one
    #[command(after_help = "Example:\n  rns-ctl hook check filter.wasm --role observer")]
    Check(CheckArgs),
    /// Run a module without a node, on sample events, packets or a capture
    #[command(
        after_help = "Examples:\n  rns-ctl hook test filter.wasm --set max_hops=2\n  rns-ctl hook test stock:firewall --set 'rules=drop type=announce' --capture lora.pcapng"
    )]
    Test(TestArgs),
    /// Print the built-in policy
    Policy,
}

#[derive(Args)]
pub(crate) struct TermsArgs {
    /// Where to attach it [default: the points that it exports]
    #[arg(long, value_name = "POINT,…", value_delimiter = ',', value_parser = values::point)]
    pub(crate) attach: Vec<Point>,
    /// observer, filter, trusted, or a role of the policy [default: the least that it needs]
    #[arg(long)]
    pub(crate) role: Option<String>,
    /// Set a parameter
    #[arg(long, value_name = "KEY=VALUE", value_parser = values::pair)]
    pub(crate) set: Vec<(String, String)>,
    /// Set a parameter that nothing shows, from a file (@- is standard input)
    #[arg(long, value_name = "KEY=@FILE")]
    pub(crate) secret: Vec<String>,
    /// Set memory, fuel, stack, max_faults, budget_ms, deadline_ms, map_entries or longest_ban, such as memory=32MiB
    #[arg(long, value_name = "NAME=VALUE", value_parser = values::limit)]
    pub(crate) limit: Vec<(String, u64)>,
}

#[derive(Args)]
pub(crate) struct LoadArgs {
    #[command(flatten)]
    pub(crate) terms: TermsArgs,
    /// Higher runs first [default: 0]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub(crate) priority: Option<i32>,
    /// Run it on real traffic with no effect, beside the live hook if there is one
    #[arg(long, conflicts_with = "confirm_within")]
    pub(crate) shadow: bool,
    /// End this version when your ticket expires or is revoked
    #[arg(long)]
    pub(crate) lease: bool,
    #[command(flatten)]
    pub(crate) standing: StandingArgs,
    #[command(flatten)]
    pub(crate) confirm: ConfirmArgs,
}

#[derive(Args)]
pub(crate) struct StandingArgs {
    /// Run it before callers' hooks, never suspend it, and let no ticket change it. For the node's owner
    #[arg(long)]
    protect: bool,
    /// End its protection
    #[arg(long, conflicts_with = "protect")]
    unprotect: bool,
    /// What becomes of packets while it faults, is stopped or has not started. `drop` can cut off all of the mesh, and control over Reticulum [default: pass]
    #[arg(long, value_parser = ["pass", "drop"])]
    pub(crate) on_failure: Option<String>,
}

impl StandingArgs {
    pub(crate) fn protect(&self) -> Option<bool> {
        (self.protect || self.unprotect).then_some(self.protect)
    }
}

#[derive(Args)]
pub(crate) struct UndoArgs {
    /// Undo the change unless it is confirmed in time
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    confirm_within: Option<Duration>,
}

impl UndoArgs {
    pub(crate) fn seconds(&self) -> Option<u64> {
        self.confirm_within.map(values::seconds)
    }

    /// Says how to keep the change, if it would be undone.
    pub(crate) fn remind(&self, command: &str, name: &str) {
        if let Some(span) = self.seconds().map(crate::output::span) {
            let quote = if name.contains(' ') { "'" } else { "" };
            crate::output::note(format!(
                "This is undone in {span} unless you run `rns-ctl {command} confirm {quote}{name}{quote}`."
            ));
        }
    }
}

#[derive(Args)]
pub(crate) struct ConfirmArgs {
    /// Undo the change unless `hook confirm` comes in time [default: 10m over Reticulum, for a hook that can drop]
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub(crate) confirm_within: Option<Duration>,
    /// Make the change for good, even over Reticulum
    #[arg(long, conflicts_with = "confirm_within")]
    pub(crate) no_confirm: bool,
}

#[derive(Args)]
pub(crate) struct CheckArgs {
    /// A .wasm or .wat file, or stock:NAME
    pub(crate) file: String,
    #[command(flatten)]
    pub(crate) terms: TermsArgs,
    /// A policy to lay over the built-in one [default: that of --config, if given]
    #[arg(long, value_name = "FILE")]
    pub(crate) policy: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct TestArgs {
    #[command(flatten)]
    pub(crate) check: CheckArgs,
    /// Replay what `rns-ctl capture` recorded, as fast as it can be read
    #[arg(long, value_name = "FILE", conflicts_with = "packet")]
    pub(crate) capture: Option<PathBuf>,
    /// Use this packet, in hexadecimal or @FILE, in place of the sample packets
    #[arg(long, value_name = "HEX", value_parser = values::packet)]
    pub(crate) packet: Vec<Blob>,
    /// Put an operator's entry into a map first, written as for `map set`
    #[arg(long, value_name = "MAP:KEY[=VALUE]", value_parser = values::entry)]
    pub(crate) map: Vec<(String, Blob, Blob)>,
    /// The payload of the sample trigger
    #[arg(long, value_name = "TEXT", default_value = "hello")]
    pub(crate) payload: String,
}

#[derive(Subcommand)]
pub(crate) enum MapCommand {
    /// Print one value
    Get(EntryArgs),
    /// Set an entry that the hook cannot change or evict, and that outlasts restarts
    #[command(after_help = values::MAP_HELP)]
    Set {
        #[command(flatten)]
        entry: EntryArgs,
        #[arg(default_value = "1", value_parser = values::datum, allow_negative_numbers = true)]
        value: Blob,
        /// Remove it after this long
        #[arg(long, value_name = "TIME", value_parser = values::duration)]
        ttl: Option<Duration>,
        #[command(flatten)]
        undo: UndoArgs,
    },
    /// Remove an entry
    Delete {
        #[command(flatten)]
        entry: EntryArgs,
        #[command(flatten)]
        undo: UndoArgs,
    },
    /// Print a whole map
    Dump { hook: String, map: String },
}

#[derive(Args)]
pub(crate) struct EntryArgs {
    pub(crate) hook: String,
    pub(crate) map: String,
    #[arg(value_parser = values::datum, allow_negative_numbers = true)]
    pub(crate) key: Blob,
}
