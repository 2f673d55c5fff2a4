//! The interfaces: each type's way to the network, behind one trait.
//!
//! [`open`] may block, and runs on a thread of its own. All else runs on the driver's thread, and
//! never blocks. Trying again after a failure is the driver's business.

mod address;
mod auto;
mod echoes;
mod i2p;
mod iroh;
mod line;
mod listener;
mod pipe;
mod profile;
mod protocol;
mod sam;
mod serial;
mod tcp;
mod udp;
mod weave;

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::PathBuf;
use std::sync::Arc;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

pub(crate) use self::iroh::{Ferry, Harbour, Passage};
use self::line::Line;
pub(crate) use self::listener::{bind_shared, is_shared_instance_running};
pub(crate) use self::profile::{Place, Profile, Role};
pub(crate) use self::protocol::{Battery, Down, Lane, Peer, Readings, Report};
use self::protocol::{Plain, Rnode, Tnc};
use crate::bans::Bans;
use crate::config::{Kind, RnodePort};
use crate::time::Time;

pub(crate) trait Interface: Send {
    /// Registers its sockets for polling. It reports [`Report::Up`] then, or once its device is
    /// ready.
    fn start(&mut self, io: &mut Io<'_>) -> Result<(), Down>;

    /// Reads a fair share of what has arrived. Returns whether there may be more.
    fn read(&mut self, io: &mut Io<'_>) -> Result<bool, Down>;

    /// Takes a packet, which may wait for [`Self::flush`]. Returns `false` if it was lost.
    fn send(&mut self, _: Lane, _packet: &[u8], _: &mut Io<'_>) -> bool {
        false
    }

    /// Writes as much as the far end takes.
    fn flush(&mut self, _: &mut Io<'_>) -> Result<(), Down> {
        Ok(())
    }

    /// Forgets a peer that shares the interface's socket, until that peer is heard again.
    fn drop_lane(&mut self, _: Lane) {}

    /// The bytes that it has taken and not yet written.
    fn backlog(&self) -> usize {
        0
    }

    /// When [`Self::wake`] is next due.
    fn deadline(&self) -> Option<Time> {
        None
    }

    /// Does what is due. It may be called early.
    fn wake(&mut self, _: &mut Io<'_>) -> Result<(), Down> {
        Ok(())
    }

    /// It is about to be closed on purpose.
    fn stop(&mut self, _: &mut Io<'_>) {}
}

/// What the driver lends an interface for one call.
pub(crate) struct Io<'a> {
    pub(crate) now: Time,
    pub(crate) registry: &'a Registry,
    pub(crate) bans: &'a Bans,
    pub(crate) token: Token,
    /// Room to read into.
    pub(crate) buffer: &'a mut [u8],
    pub(crate) reports: &'a mut Vec<Report>,
    pub(crate) arrivals: &'a mut Vec<Arrival>,
}

impl Io<'_> {
    /// Registers a socket, so that the driver reads and flushes the interface when it is ready.
    fn watch(&self, source: &impl AsFd, interest: Interest) -> io::Result<()> {
        rustix::io::ioctl_fionbio(source, true)?;
        self.registry.register(&mut SourceFd(&source.as_fd().as_raw_fd()), self.token, interest)
    }
}

/// A peer with a connection of its own. The driver may yet refuse it.
pub(crate) struct Arrival {
    pub(crate) peer: Peer,
    socket: OwnedFd,
    /// It is dropped when the connection ends.
    companion: Option<Box<dyn Send>>,
}

impl Arrival {
    /// Makes the peer an interface. `kind` is that of the parent at which it arrived.
    pub(crate) fn connect(self, kind: &Kind, profile: &Profile) -> io::Result<Box<dyn Interface>> {
        let plain = Plain::hdlc(profile.longest_frame());
        if let Peer::Iroh { passage, .. } = self.peer {
            let line = Line::new(self.socket, plain).with_companion(self.companion);
            return Ok(Box::new(iroh::Landing::new(line, passage, true)));
        }
        let line = match kind {
            Kind::Listener(listener) => {
                tcp::tune(&self.socket, listener.over_i2p)?;
                Line::new(self.socket, plain)
                    .with_idle_limit(listener.idle_timeout)
                    .with_stall_limit(listener.write_stall_timeout)
            }
            Kind::I2p(_) => i2p::line(self.socket, plain)?,
            _ => listener::program_line(self.socket, plain),
        };
        Ok(Box::new(line.with_companion(self.companion)))
    }
}

/// What an interface may need of its node.
#[derive(Clone)]
pub(crate) struct Home {
    /// Python's `storage`, which is only read.
    pub(crate) python_storage: PathBuf,
    pub(crate) own_storage: PathBuf,
    pub(crate) transport_id: [u8; 16],
    pub(crate) harbour: Arc<Harbour>,
}

/// Connects, binds or opens a device.
pub(crate) fn open(kind: &Kind, profile: &Profile, home: &Home) -> io::Result<Box<dyn Interface>> {
    let longest = profile.longest_frame();
    Ok(match kind {
        Kind::Client(client) => Box::new(tcp::client(client, longest)?),
        Kind::Listener(listener) => Box::new(listener::open(listener)?),
        Kind::SharedInstance(address) => Box::new(listener::open_shared(address)?),
        Kind::SharedClient(address) => {
            let socket = listener::connect_shared(address)?;
            Box::new(listener::program_line(socket, Plain::hdlc(longest)))
        }
        Kind::Udp(udp) => Box::new(udp::open(udp)?),
        Kind::Auto(auto) => Box::new(auto::open(auto)?),
        Kind::I2p(i2p) => Box::new(i2p::open(i2p, &profile.name, home)?),
        Kind::Iroh(iroh) => iroh::open(iroh, profile, &home.harbour)?,
        Kind::Pipe(pipe) => Box::new(pipe::open(pipe, Plain::hdlc(longest))?),
        Kind::Serial(port) => {
            Box::new(serial::open(port, Plain::hdlc(longest).with_patience(0.3))?)
        }
        Kind::Tnc(port, tnc) => Box::new(serial::open(port, Tnc::new(tnc.clone(), longest))?),
        Kind::Weave(port) => Box::new(serial::open(port, weave::Weave::new())?),
        Kind::Rnode(rnode) => Box::new(match &rnode.port {
            RnodePort::Serial(port) => serial::open(port, Rnode::new(rnode, longest))?,
            RnodePort::Tcp(host) => tcp::rnode(host, Rnode::new(rnode, longest))?,
        }),
    })
}

/// Says what was being tried when an error came.
fn doing(what: impl std::fmt::Display) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("cannot {what}: {error}"))
}

/// The result of a call that does not block, or `None` if it would have.
fn at_once<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
        result => result.map(Some),
    }
}
