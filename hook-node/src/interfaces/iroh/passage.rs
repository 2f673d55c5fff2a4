//! One connection over iroh: a task moves its bytes to and from a socket that the driver reads.

use std::net::SocketAddr;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use std::{fmt, io};

use rnshook_client::transport::{Channel, Stream};
use rnshook_runtime::text::printable;
use rnshook_ticket::Timestamp;
use tokio::io::BufReader;

use super::Harbour;
use crate::interfaces::{Down, Interface, Io, Lane, Line};
use crate::lock;
use crate::time::Time;

/// What is known of an interface's connection. Its task writes this, and the driver reads it.
#[derive(Default)]
pub(crate) struct Passage(Mutex<Seen>);

#[derive(Clone, Default)]
pub(crate) struct Seen {
    /// The far end, as bans name it.
    pub(crate) far_end: String,
    /// The far end's IP address, while the connection is direct.
    pub(crate) address: Option<SocketAddr>,
    pub(crate) route: Option<String>,
    pub(crate) expires: Option<Timestamp>,
    /// A problem that needs the operator's attention.
    pub(crate) warning: Option<String>,
    /// Why the connection has ended.
    pub(super) cause: Option<String>,
}

impl Passage {
    pub(crate) fn seen(&self) -> Seen {
        lock(&self.0).clone()
    }

    pub(crate) fn address(&self) -> Option<SocketAddr> {
        lock(&self.0).address
    }

    pub(super) fn update(&self, change: impl FnOnce(&mut Seen)) {
        change(&mut lock(&self.0));
    }

    /// Resets the record, for a new connection to the node or ticket with this id.
    pub(crate) fn begin(
        &self,
        id: impl fmt::Display,
        channel: &dyn Channel,
        expires: Option<Timestamp>,
    ) {
        self.update(|seen| {
            *seen =
                Seen { far_end: format!("{:.16}.iroh", id.to_string()), expires, ..Seen::default() }
        });
        self.look_at(channel);
    }

    fn look_at(&self, channel: &dyn Channel) {
        let canonical = |own: SocketAddr| SocketAddr::new(own.ip().to_canonical(), own.port());
        let address = channel.address().map(canonical);
        let route = printable(&channel.describe());
        self.update(|seen| {
            seen.address = address;
            seen.route = Some(route);
        });
    }
}

impl fmt::Debug for Passage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Passage({})", lock(&self.0).far_end)
    }
}

impl PartialEq for Passage {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

pub(crate) struct Ferry {
    pub(crate) harbour: Arc<Harbour>,
    pub(crate) passage: Arc<Passage>,
    pub(crate) channel: Arc<dyn Channel>,
    /// How to name the interface or peer in a warning that its ticket is about to expire.
    pub(crate) subject: String,
}

impl Ferry {
    /// Moves bytes until either side ends. The driver has the other end of `socket`.
    pub(crate) async fn run(self, (read, mut write): Stream, socket: UnixStream) {
        let socket = socket.set_nonblocking(true).and_then(|()| socket.try_into());
        let Ok(mut socket): io::Result<tokio::net::UnixStream> = socket else { return };
        let (outgoing, mut incoming) = socket.split();
        let mut read = BufReader::with_capacity(BUFFER, read);
        let mut outgoing = BufReader::with_capacity(BUFFER, outgoing);
        let ended = tokio::select! {
            ended = tokio::io::copy_buf(&mut read, &mut incoming) => ended,
            ended = tokio::io::copy_buf(&mut outgoing, &mut write) => ended,
            () = self.watch() => return,
        };
        let cause =
            self.channel.refusal().or(ended.err().map(|_| "the connection was lost".into()));
        self.passage.update(|seen| seen.cause = cause);
    }

    /// Keeps the passage up to date, and never returns. It looks often at first, when a relayed
    /// connection is likely to turn direct.
    async fn watch(&self) {
        let mut pause = Duration::from_millis(250);
        loop {
            self.passage.look_at(&*self.channel);
            self.warn_of_expiry();
            tokio::time::sleep(pause).await;
            pause = (2 * pause).min(Duration::from_secs_f64(LOOK_EVERY));
        }
    }

    fn warn_of_expiry(&self) {
        let Some(expires) = self.passage.seen().expires else { return };
        let left = expires.since(SystemTime::now().into());
        let Some(stage) =
            WARNINGS.iter().rposition(|hours| left < Duration::from_secs(hours * 3600))
        else {
            return;
        };
        let warning =
            format!("its ticket ends at {expires}, and the peering with it; make a new one");
        if lock(&self.harbour.warned).insert(self.subject.clone(), stage) != Some(stage) {
            tracing::warn!("{}: {warning}", printable(&self.subject));
        }
        self.passage.update(|seen| seen.warning = Some(warning));
    }
}

/// The driver's end of a connection over iroh.
pub(in crate::interfaces) struct Landing {
    line: Line,
    passage: Arc<Passage>,
    /// When next to check whether the peer has moved to a banned address. `None` if bans do not
    /// apply.
    next_look: Option<Time>,
}

impl Landing {
    pub(in crate::interfaces) fn new(line: Line, passage: Arc<Passage>, heeds_bans: bool) -> Self {
        let line = line.with_stall_limit(Some(LONGEST_STALL));
        Self { line, passage, next_look: heeds_bans.then(Time::default) }
    }

    fn explain(&self, down: Down) -> Down {
        self.passage.seen().cause.map_or(down, Down::Failed)
    }
}

impl Interface for Landing {
    fn start(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        self.line.start(io)
    }

    fn read(&mut self, io: &mut Io<'_>) -> Result<bool, Down> {
        self.line.read(io).map_err(|down| self.explain(down))
    }

    fn send(&mut self, lane: Lane, packet: &[u8], io: &mut Io<'_>) -> bool {
        self.line.send(lane, packet, io)
    }

    fn flush(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        self.line.flush(io).map_err(|down| self.explain(down))
    }

    fn backlog(&self) -> usize {
        self.line.backlog()
    }

    fn deadline(&self) -> Option<Time> {
        self.line.deadline().into_iter().chain(self.next_look).min()
    }

    fn wake(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        if let Some(due) = self.next_look.as_mut().filter(|due| **due <= io.now) {
            *due = io.now + LOOK_EVERY;
            if self.passage.address().is_some_and(|own| io.bans.refuses(own.ip())) {
                return Err(Down::because("its address is banned"));
            }
        }
        self.line.wake(io)
    }
}

const BUFFER: usize = 32 << 10;
/// How many hours before a ticket expires each warning is given.
const WARNINGS: [u64; 4] = [30 * 24, 7 * 24, 24, 1];
/// In seconds.
const LOOK_EVERY: f64 = 5.0;
const LONGEST_STALL: f64 = 60.0;
