//! `trigger`, `inject`, `stats`, `logs` and `capture`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::{Blob, values};

#[derive(Args)]
pub(crate) struct TriggerArgs {
    /// The hook [default: every Tick hook that the ticket reaches]
    pub(crate) hook: Option<String>,
    /// Text for the hook [default: the ticket's own payload]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub(crate) payload: Option<String>,
    /// Take the payload from a file, or - for standard input
    #[arg(long, value_name = "FILE", conflicts_with = "payload")]
    pub(crate) payload_file: Option<PathBuf>,
    /// Run at most once under this id, so that the command can be retried safely for a day
    #[arg(long, value_name = "ID")]
    pub(crate) request_id: Option<String>,
}

#[derive(Args)]
pub(crate) struct InjectArgs {
    /// What to do
    #[arg(value_parser = [
        "send", "broadcast", "deliver-local", "announce-received", "path-updated", "forward-local", "forward-plain",
        "cache-announce", "tunnel-synthesize", "tunnel-established",
    ])]
    pub(crate) action: String,
    /// The whole packet in hexadecimal, or @FILE with its bytes; for tunnel-synthesize, the payload
    #[arg(value_parser = values::packet)]
    pub(crate) packet: Option<Blob>,
    /// In place of a packet: make a plain one with this text, for --destination
    #[arg(long, conflicts_with = "packet", requires = "destination")]
    pub(crate) text: Option<String>,
    /// The interface's name or id
    #[arg(long)]
    pub(crate) interface: Option<String>,
    /// An interface to leave out of a broadcast or forward
    #[arg(long, value_name = "INTERFACE")]
    pub(crate) exclude: Option<String>,
    /// The destination of --text, path-updated or tunnel-synthesize
    #[arg(long, value_name = "HASH")]
    pub(crate) destination: Option<String>,
    /// The next hop of path-updated
    #[arg(long, value_name = "HASH")]
    pub(crate) next_hop: Option<String>,
    /// The hops of path-updated
    #[arg(long)]
    pub(crate) hops: Option<u8>,
    /// Send forward-plain to the local programs, and not on the other interfaces
    #[arg(long)]
    pub(crate) to_local: bool,
    /// The tunnel of tunnel-established
    #[arg(long, value_name = "HASH")]
    pub(crate) tunnel_id: Option<String>,
    /// Inject at most once under this id, so that the command can be retried safely for a day
    #[arg(long, value_name = "ID")]
    pub(crate) request_id: Option<String>,
}

#[derive(Args)]
pub(crate) struct StatsArgs {
    /// Print in Prometheus's text format
    #[arg(long, conflicts_with = "follow")]
    pub(crate) prometheus: bool,
    /// How many paths to list, nearest first [default: 20; with --json, 100]
    #[arg(long, value_name = "N", conflicts_with = "follow")]
    pub(crate) paths: Option<u32>,
    /// Print them again and again
    #[arg(long, short)]
    pub(crate) follow: bool,
    /// How often
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = values::duration, requires = "follow")]
    pub(crate) every: Duration,
    /// Stop after this many
    #[arg(long, value_name = "N", requires = "follow")]
    pub(crate) count: Option<u64>,
}

#[derive(Args)]
pub(crate) struct LogsArgs {
    /// Only this hook's
    pub(crate) hook: Option<String>,
    /// Go on printing as more comes
    #[arg(long, short)]
    pub(crate) follow: bool,
    /// How many earlier records to print [default: 100; with --follow, 10]
    #[arg(long, value_name = "N")]
    pub(crate) last: Option<u32>,
    /// Stop after this many
    #[arg(long, value_name = "N", requires = "follow")]
    pub(crate) count: Option<u64>,
}

#[derive(Args)]
pub(crate) struct CaptureArgs {
    /// The file to write, or - for standard output
    pub(crate) file: PathBuf,
    /// Only this interface, by name or id
    #[arg(long)]
    pub(crate) interface: Option<String>,
    /// Stop after this many packets
    #[arg(long, value_name = "N")]
    pub(crate) count: Option<u64>,
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub(crate) duration: Option<Duration>,
}
