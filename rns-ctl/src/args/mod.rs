//! The command line.

mod fleet;
mod hook;
mod hub;
mod mesh;
mod ticket;
mod traffic;
mod values;
mod web;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use rnshook_fleet::hubs::Admin;
use rnshook_ticket::{Route, SshHost};

pub(crate) use self::fleet::*;
pub(crate) use self::hook::*;
pub(crate) use self::hub::HubCommand;
pub(crate) use self::mesh::*;
pub(crate) use self::ticket::*;
pub(crate) use self::traffic::*;
pub(crate) use self::values::{Blob, datum, seconds};
pub(crate) use self::web::WebArgs;
use crate::onboard::{self, Relay};

/// A Reticulum node with WebAssembly hooks, controlled from anywhere with tickets
#[derive(Parser)]
#[command(
    name = "rns-ctl",
    version = onboard::VERSION,
    max_term_width = 100,
    after_help = "\
Examples:
  rns-ctl node
  rns-ctl ticket create --allow admin --expires 1h > admin.ticket
  rns-ctl --ticket @admin.ticket hook load stock:rate_limiter
  rns-ctl --ticket @admin.ticket top

Exit status: 0 done, 1 failed, 2 wrong usage or unreadable ticket, 3 not allowed, 4 node not reachable"
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    pub(crate) global: Global,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Target and output")]
pub(crate) struct Global {
    /// Reach a node with this ticket, or the one in @FILE (@- is standard input) [env: RNSHOOK_TICKET]
    #[arg(long, global = true)]
    pub(crate) ticket: Option<String>,
    /// The Reticulum folder of the local node [default: as rnsd finds it]
    #[arg(long, global = true, value_name = "DIR", env = "RNSHOOK_CONFIG")]
    pub(crate) config: Option<PathBuf>,
    /// Saved nodes and hubs' members by name or pattern, or some of a ticket's nodes by the start of their id
    #[arg(long, global = true, value_name = "NAME", value_delimiter = ',')]
    pub(crate) node: Vec<String>,
    /// Leave the change at the node's hub, to be carried out when the node is back
    #[arg(long, global = true)]
    pub(crate) queue: bool,
    /// How long a queued change may wait [default: 7d]
    #[arg(long, global = true, value_name = "TIME", value_parser = values::duration, requires = "queue", hide_short_help = true)]
    pub(crate) queue_for: Option<Duration>,
    /// Use only this saved hub [default: all]
    #[arg(long, global = true, value_name = "NAME", hide_short_help = true)]
    pub(crate) hub: Option<String>,
    /// Print JSON
    #[arg(long, global = true)]
    pub(crate) json: bool,
    /// The admin key's file [default: ~/.config/rnshook/admin.key]
    #[arg(
        long = "key",
        id = "key_file",
        global = true,
        value_name = "FILE",
        env = "RNSHOOK_KEY",
        hide_short_help = true
    )]
    pub(crate) key: Option<PathBuf>,
    /// The file of saved nodes [default: ~/.config/rnshook/fleet.yaml]
    #[arg(long, global = true, value_name = "FILE", env = "RNSHOOK_FLEET", hide_short_help = true)]
    pub(crate) fleet: Option<PathBuf>,
    /// Use only this kind of route [default: the first that works]
    #[arg(long, global = true, hide_short_help = true)]
    pub(crate) via: Option<Via>,
    /// How long to try to reach a node [default: 8s; for a Reticulum path or ssh, 60s]
    #[arg(long, global = true, value_name = "TIME", value_parser = values::duration, hide_short_help = true)]
    pub(crate) timeout: Option<Duration>,
    /// A proxy for relays and TLS: http://, socks5:// or socks5h:// [default: from HTTP_PROXY and the like]
    #[arg(long, global = true, value_name = "URL", hide_short_help = true)]
    pub(crate) proxy: Option<String>,
    /// Send nothing any other way than through the proxy, not even a DNS query
    #[arg(long, global = true, hide_short_help = true)]
    pub(crate) proxy_only: bool,
    /// Reach the node through your own ssh: as its owner, or with --ticket
    #[arg(long, global = true, value_name = "[USER@]HOST")]
    pub(crate) ssh: Option<SshHost>,
    /// How the far end of ssh starts rns-ctl, such as 'sudo rns-ctl' [default: rns-ctl]
    #[arg(
        long,
        global = true,
        value_name = "COMMAND",
        env = "RNSHOOK_SSH_COMMAND",
        hide_short_help = true
    )]
    pub(crate) ssh_command: Option<String>,
    /// A DNS server for look-ups, in place of the system's
    #[arg(
        long,
        global = true,
        value_name = "IP:PORT",
        env = "RNSHOOK_DNS_SERVER",
        hide_short_help = true
    )]
    pub(crate) dns_server: Option<SocketAddr>,
    /// DHT members to start from, in place of the public ones
    #[arg(
        long,
        global = true,
        value_name = "HOST:PORT",
        env = "RNSHOOK_DHT_BOOTSTRAP",
        value_delimiter = ',',
        hide_short_help = true
    )]
    pub(crate) dht_bootstrap: Vec<String>,
    /// Also trust these authorities for the certificates of hubs and relays: the system's, or a PEM file's
    #[arg(
        long,
        global = true,
        value_name = "system|FILE",
        env = "RNSHOOK_CA",
        hide_short_help = true
    )]
    pub(crate) ca: Vec<PathBuf>,
    /// Made when it is first needed, and shared by all clones.
    #[arg(skip)]
    pub(crate) admin: Arc<OnceLock<Option<Arc<Admin>>>>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Via {
    /// QUIC, directly or through a relay
    Quic,
    /// A Reticulum link, through the shared instance or the interfaces of --config
    Reticulum,
    /// TLS, on the node's TCP port
    Tls,
    /// Your own ssh, to the host of --ssh or of the ticket
    Ssh,
}

impl Via {
    pub(crate) fn of(route: &Route) -> Self {
        match route {
            Route::Reticulum(_) => Self::Reticulum,
            Route::Tls(_) => Self::Tls,
            Route::Ssh(_) => Self::Ssh,
            _ => Self::Quic,
        }
    }
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run a node. It takes the options of rnsd
    #[command(
        version,
        after_help = "Examples:\n  rns-ctl node\n  rns-ctl node --config /etc/reticulum --relay public\n\nSIGHUP reads the config's hooks and policy again."
    )]
    Node(NodeArgs),
    /// Make, narrow, inspect and revoke tickets
    #[command(subcommand)]
    Ticket(TicketCommand),
    /// Load, change, write and test hooks
    #[command(subcommand)]
    Hook(HookCommand),
    /// Read and change a hook's maps
    #[command(subcommand, after_help = values::MAP_HELP)]
    Map(MapCommand),
    /// Run Tick hooks now, and print their verdicts, logs and replies
    #[command(
        after_help = "Examples:\n  rns-ctl trigger beacon --payload 'back in 5'\n  RNSHOOK_TICKET=rnshook… rns-ctl trigger --request-id \"backup-$(date +%F)\""
    )]
    Trigger(TriggerArgs),
    /// Have the node send a packet, or carry out another action
    #[command(
        after_help = "Examples:\n  rns-ctl inject send --interface 'Roof LoRa' 0800a1b2…\n  rns-ctl inject broadcast --destination 5f1c… --text hello"
    )]
    Inject(InjectArgs),
    /// Totals for hooks, interfaces and paths
    #[command(
        after_help = "Examples:\n  rns-ctl stats --paths 50\n  rns-ctl stats --prometheus > /var/lib/prometheus/node-exporter/rnshook.prom\n  rns-ctl stats --follow --json"
    )]
    Stats(StatsArgs),
    /// Hooks' logs, events, faults and changes
    #[command(
        after_help = "Examples:\n  rns-ctl logs --last 20\n  rns-ctl logs packet_logger --follow"
    )]
    Logs(LogsArgs),
    /// A live view of hooks, interfaces and events
    Top,
    /// Serve a web console for your nodes on this machine, and print the URL to open
    #[command(
        after_help = "It shows the nodes of --ticket, or those of --node, or else the local node, all saved ones and the hubs' members.\n\nExamples:\n  rns-ctl web\n  rns-ctl web --ticket @admin.ticket\n  rns-ctl web --metrics-token-file metrics.token"
    )]
    Web(WebArgs),
    /// Record packets as pcapng
    #[command(
        after_help = "Examples:\n  rns-ctl capture lora.pcapng --interface 'Roof LoRa' --duration 5m\n  rns-ctl capture - | tshark -r -"
    )]
    Capture(CaptureArgs),
    /// List, reload, enable and disable interfaces
    #[command(subcommand)]
    Interface(InterfaceCommand),
    /// The interfaces that other nodes announce, if the config has `discover_interfaces = yes`
    Discovered {
        /// Print each as a section for a config
        #[arg(long)]
        sections: bool,
    },
    /// List, drop and request paths
    #[command(subcommand)]
    Path(PathCommand),
    /// Have the node send a packet to a destination, and time its proof
    #[command(after_help = "Example:\n  rns-ctl probe 5f1c9a0e7b2d4c6a8e1f3b5d7a9c0e2f --count 5")]
    Probe(ProbeArgs),
    /// Shut identities out of the mesh, as far as this node carries it
    #[command(subcommand)]
    Blackhole(BlackholeCommand),
    /// Peer with other nodes; list, kick and ban those who connect
    #[command(subcommand)]
    Peer(PeerCommand),
    /// Every change and refusal: when, by which ticket, and with what result
    Audit {
        /// How many of the latest entries
        #[arg(long, default_value_t = 100, value_name = "N")]
        last: u32,
    },
    /// Your admin key, and the admin keys that a node trusts
    Key {
        #[command(subcommand)]
        command: Option<KeyCommand>,
    },
    /// Save nodes by name, and bring many to one state
    #[command(subcommand)]
    Fleet(FleetCommand),
    /// Invite and list nodes at your hub, and see the mail for those that are away
    #[command(subcommand)]
    Hub(HubCommand),
    /// Say what works and what does not, for a ticket or the local node
    Doctor,
    /// A node's id, version, time and routes
    Info,
    /// The clock by which a node judges tickets
    #[command(subcommand)]
    Clock(ClockCommand),
    /// A node's operations; with a path or --json, their schemas too
    Ops {
        /// One operation, such as /hook/load
        path: Option<String>,
    },
    /// Call any operation, with JSON in and out
    #[command(
        after_help = "Examples:\n  rns-ctl call /hook/list\n  rns-ctl call /hook/show '{\"name\": \"beacon\"}'\n  rns-ctl call '/relay-*/stats' '{\"paths\": 0}'\n  rns-ctl call /hub/operations"
    )]
    Call {
        /// The operation's path, perhaps after /NODE
        path: String,
        /// Its input, or @FILE
        #[arg(default_value = "{}")]
        input: String,
    },
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// What --ssh runs on the node's machine. As a key's forced command, it lets in only tickets
    #[command(
        after_help = "Example, in authorized_keys:\n  restrict,command=\"rns-ctl ssh-serve\" ssh-ed25519 AAAA…"
    )]
    SshServe {
        /// Let the client act as the node's owner
        #[arg(long)]
        owner: bool,
    },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    Man { folder: PathBuf },
    /// What a node runs to compile a module
    #[command(hide = true)]
    CompileWorker,
}

impl Command {
    /// Whether a node carries it out only for its owner, whatever a ticket allows.
    pub(crate) fn needs_owner(&self) -> bool {
        use KeyCommand::{Trust, Untrust};
        matches!(
            self,
            Self::Ticket(TicketCommand::Create { .. })
                | Self::Clock(_)
                | Self::Key { command: Some(Trust { .. } | Untrust { .. }) }
        )
    }

    /// Whether it is carried out by calling a node. If that call only reads, the mailbox refuses it.
    pub(crate) fn can_be_queued(&self) -> bool {
        use HookCommand::{Check, New, Policy, Stock, Test};
        match self {
            Self::Hook(Check(_) | New { .. } | Policy | Stock { .. } | Test(_)) => false,
            Self::Peer(PeerCommand::NewGroup) => false,
            Self::Ticket(command) => matches!(command, TicketCommand::Revoke { .. }),
            Self::Hook(_) | Self::Map(_) | Self::Interface(_) | Self::Call { .. } => true,
            Self::Trigger(_) | Self::Inject(_) => true,
            Self::Path(_) | Self::Blackhole(_) | Self::Peer(_) => true,
            _ => false,
        }
    }
}

#[derive(Args)]
pub(crate) struct NodeArgs {
    /// Where the control endpoint listens [default: all addresses, on a port that is chosen once]
    #[arg(long, value_name = "ADDR", value_parser = values::address)]
    pub(crate) bind: Option<SocketAddr>,
    /// Be reachable behind NAT, through the public relays or your own
    #[arg(long, value_name = "public|URL")]
    pub(crate) relay: Option<Relay>,
    /// Start with only the config's hooks and the protected ones. Tickets work as ever
    #[arg(long)]
    pub(crate) safe_mode: bool,
    /// Log more than the config's loglevel; each time by one level
    #[arg(short, long, action = clap::ArgAction::Count)]
    pub(crate) verbose: u8,
    /// Log less; each time by one level
    #[arg(short, long, action = clap::ArgAction::Count)]
    pub(crate) quiet: u8,
    /// Log to `logfile` in the config's folder, at the config's loglevel
    #[arg(short, long)]
    pub(crate) service: bool,
    /// Print a config with comments, and exit
    #[arg(long)]
    pub(crate) exampleconfig: bool,
    #[arg(short, long, hide = true)]
    pub(crate) interactive: bool,
}

#[derive(Subcommand)]
pub(crate) enum InterfaceCommand {
    /// The interfaces, with their traffic
    List,
    /// Restart one with its present config
    Reload {
        name: String,
        #[command(flatten)]
        undo: UndoArgs,
    },
    /// Switch one on, whatever the config says
    Enable {
        name: String,
        #[command(flatten)]
        undo: UndoArgs,
    },
    /// Switch one off, whatever the config says
    Disable {
        name: String,
        #[command(flatten)]
        undo: UndoArgs,
    },
    /// Keep a change that was made with --confirm-within
    Confirm { name: String },
}

#[derive(Subcommand)]
pub(crate) enum ClockCommand {
    /// Go back to the system's time after the clock had jumped ahead; revokes tickets made meanwhile
    Reset,
}

#[cfg(test)]
#[test]
fn the_command_line_is_consistent() {
    <Cli as clap::CommandFactory>::command().debug_assert();
}
