//! Sockets that take connections: TCP and backbone listeners, and the shared instance.

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::OwnedFd;

use mio::Interest;
use socket2::{SockAddr, Socket, Type};

use super::protocol::Plain;
use super::{Arrival, Down, Interface, Io, Line, Peer, Report, address, at_once, doing};
use crate::config::{ListenOn, ListenerSettings, SharedAddress};
use crate::time::Time;

pub(super) struct Listener {
    socket: Socket,
    is_for_programs: bool,
    /// When to accept again, after the system had no room for a connection.
    retry_at: Option<Time>,
    is_short_of_room: bool,
}

pub(super) fn open(settings: &ListenerSettings) -> io::Result<Listener> {
    let ListenerSettings { port, prefer_ipv6, .. } = *settings;
    let address = match &settings.on {
        ListenOn::Host(host) => address::resolve_one(host, port, prefer_ipv6)?,
        ListenOn::Device(name) => address::of_device(name, port, prefer_ipv6)?,
    };
    let socket = bind(&address.into()).map_err(doing(format!("listen on {address}")))?;
    Ok(Listener { socket, is_for_programs: false, retry_at: None, is_short_of_room: false })
}

pub(super) fn open_shared(address: &SharedAddress) -> io::Result<Listener> {
    let socket = bind_shared(address)?;
    Ok(Listener { socket, is_for_programs: true, retry_at: None, is_short_of_room: false })
}

pub(crate) fn bind_shared(address: &SharedAddress) -> io::Result<Socket> {
    bind(&socket_address(address)?).map_err(doing(format!("listen on {address}")))
}

pub(super) fn connect_shared(address: &SharedAddress) -> io::Result<Socket> {
    let target = socket_address(address)?;
    let socket = Socket::new(target.domain(), Type::STREAM, None)?;
    socket.connect(&target).map_err(doing(format!("reach {address}")))?;
    Ok(socket)
}

pub(crate) fn is_shared_instance_running(address: &SharedAddress) -> bool {
    bind_shared(address).is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse)
}

/// The line to a local program. It has no stall limit, so a paused program is never cut off. What
/// it does not read in time is dropped.
pub(super) fn program_line(socket: impl Into<OwnedFd>, protocol: Plain) -> Line {
    let socket = socket.into();
    // A Unix socket has no such option.
    let _ = rustix::net::sockopt::set_tcp_nodelay(&socket, true);
    Line::new(socket, protocol)
}

impl Interface for Listener {
    fn start(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        io.watch(&self.socket, Interest::READABLE)?;
        io.reports.push(Report::Up);
        Ok(())
    }

    fn read(&mut self, io: &mut Io<'_>) -> Result<bool, Down> {
        match at_once(self.socket.accept()) {
            Ok(None) => self.is_short_of_room = false,
            Ok(Some((socket, address))) => {
                let from_mesh = address.as_socket().filter(|_| !self.is_for_programs);
                if from_mesh.is_some_and(|address| io.bans.refuses(address.ip())) {
                    return Ok(true);
                }
                let peer = match address.as_socket() {
                    Some(address) if !self.is_for_programs => Peer::Tcp(address),
                    address => Peer::Program(address.map(|address| address.port())),
                };
                io.arrivals.push(Arrival { peer, socket: socket.into(), companion: None });
                return Ok(true);
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => return Ok(true),
            // Most often the process has run out of descriptors. Existing peers can stay.
            Err(error) => {
                self.retry_at = Some(io.now + 1.0);
                if !std::mem::replace(&mut self.is_short_of_room, true) {
                    io.reports.push(Report::Trouble(format!("new peers must wait: {error}")));
                }
            }
        }
        Ok(false)
    }

    fn deadline(&self) -> Option<Time> {
        self.retry_at
    }

    fn wake(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        if self.retry_at.take_if(|due| *due <= io.now).is_some() && self.read(io)? {
            self.retry_at = Some(io.now);
        }
        Ok(())
    }
}

fn bind(address: &SockAddr) -> io::Result<Socket> {
    let socket = Socket::new(address.domain(), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(address)?;
    socket.listen(1024)?;
    Ok(socket)
}

fn socket_address(address: &SharedAddress) -> io::Result<SockAddr> {
    match address {
        SharedAddress::Unix(name) => SockAddr::unix(format!("\0{name}")),
        SharedAddress::Tcp(port) => {
            Ok(std::net::SocketAddr::from((Ipv4Addr::LOCALHOST, *port)).into())
        }
    }
}
