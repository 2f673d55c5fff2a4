//! Connections that the node makes: to a TCP or backbone listener, or to an RNode.

use std::io;
use std::net::{SocketAddr, TcpStream};
use std::os::fd::AsFd;
use std::time::Duration;

use rustix::net::sockopt;
use socket2::{Domain, Socket, Type};

use super::protocol::{Plain, Rnode};
use super::{Line, address, doing};
use crate::config::ClientSettings;

pub(super) fn client(settings: &ClientSettings, longest: usize) -> io::Result<Line> {
    let addresses = address::resolve(&settings.host, settings.port, settings.prefer_ipv6)?;
    let socket = connect(&addresses, settings.device.as_deref(), settings.connect_timeout)?;
    tune(&socket, settings.over_i2p)?;
    let protocol = if settings.kiss_framing { Plain::kiss(longest) } else { Plain::hdlc(longest) };
    Ok(Line::new(socket, protocol).with_stall_limit(settings.write_stall_timeout))
}

pub(super) fn rnode(host: &str, protocol: Rnode) -> io::Result<Line> {
    let socket = connect(&address::resolve(host, RNODE_PORT, None)?, None, Duration::from_secs(5))?;
    tune(&socket, false)?;
    Ok(Line::new(socket, protocol))
}

/// Has the kernel end a connection whose far end has vanished, with the same timeouts as Python.
pub(super) fn tune(socket: &impl AsFd, over_i2p: bool) -> io::Result<()> {
    let (give_up, first_probe, between_probes, probes) =
        if over_i2p { (45, 10, 9, 5) } else { (24, 5, 2, 12) };
    sockopt::set_tcp_nodelay(socket, true)?;
    sockopt::set_tcp_user_timeout(socket, give_up * 1000)?;
    sockopt::set_socket_keepalive(socket, true)?;
    sockopt::set_tcp_keepidle(socket, Duration::from_secs(first_probe))?;
    sockopt::set_tcp_keepintvl(socket, Duration::from_secs(between_probes))?;
    Ok(sockopt::set_tcp_keepcnt(socket, probes)?)
}

/// Tries each address in turn. The error is that of the first.
fn connect(
    addresses: &[SocketAddr],
    device: Option<&str>,
    timeout: Duration,
) -> io::Result<TcpStream> {
    let connect = |address: SocketAddr| {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if let Some(device) = device {
            socket.bind_device(Some(device.as_bytes())).map_err(doing("use its `device`"))?;
        }
        socket.connect_timeout(&address.into(), timeout).map(|()| socket.into())
    };
    let mut first_error = None;
    for address in addresses {
        match connect(*address) {
            Ok(socket) => return Ok(socket),
            Err(error) => _ = first_error.get_or_insert(doing(format!("reach {address}"))(error)),
        }
    }
    Err(first_error.unwrap_or_else(|| io::Error::other("the host has no address")))
}

const RNODE_PORT: u16 = 7633;
