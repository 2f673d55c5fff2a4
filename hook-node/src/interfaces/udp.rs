//! One packet in each datagram, to one address, which is often that of a broadcast.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use mio::Interest;

use super::address::{self, Refreshed};
use super::{Down, Interface, Io, Lane, Report, at_once, doing};
use crate::config::{ListenOn, UdpSettings};
use crate::time::Time;

pub(super) struct Udp {
    input: Option<UdpSocket>,
    /// A socket of its own, as one that is bound to a broadcast address cannot send.
    output: Option<(UdpSocket, Refreshed<Option<SocketAddr>>)>,
    is_failing: bool,
    /// When to ask the system how many datagrams it has dropped. Set only after a read that reached
    /// [`DATAGRAMS_A_TURN`].
    count_at: Option<Time>,
    missed: u64,
}

pub(super) fn open(settings: &UdpSettings) -> io::Result<Udp> {
    let listen = |(on, port): &(ListenOn, u16)| {
        let address = find(on, *port)?;
        UdpSocket::bind(address).map_err(doing(format!("listen on {address}")))
    };
    Ok(Udp {
        input: settings.listen.as_ref().map(listen).transpose()?,
        output: settings.forward.clone().map(|(to, port)| output(to, port)).transpose()?,
        is_failing: false,
        count_at: None,
        missed: 0,
    })
}

fn output(to: ListenOn, port: u16) -> io::Result<(UdpSocket, Refreshed<Option<SocketAddr>>)> {
    let is_name = matches!(&to, ListenOn::Host(name) if name.parse::<IpAddr>().is_err());
    // A host name that does not resolve yet must not keep the interface from listening.
    let first = if is_name { find(&to, port).ok() } else { Some(find(&to, port)?) };
    let any: IpAddr = match first {
        Some(SocketAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
        _ => Ipv4Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((any, 0))?;
    socket.set_broadcast(true)?;
    socket.set_nonblocking(true)?;
    // Nothing is read from it, so the kernel need keep nothing for it.
    rustix::net::sockopt::set_socket_recv_buffer_size(&socket, 0)?;
    let period = Duration::from_secs(if first.is_some() { 60 } else { 5 });
    let target = match is_name {
        true => Refreshed::every(period, first, move || find(&to, port).ok().map(Some))?,
        false => Refreshed::fixed(first),
    };
    Ok((socket, target))
}

/// The datagrams that found the socket's buffer full.
fn dropped_by_system(socket: &UdpSocket) -> Option<u64> {
    let inode = rustix::fs::fstat(socket).ok()?.st_ino.to_string();
    let table = if socket.local_addr().ok()?.is_ipv4() { "udp" } else { "udp6" };
    let table = std::fs::read_to_string(format!("/proc/self/net/{table}")).ok()?;
    let row = table.lines().find(|row| row.split_whitespace().nth(9) == Some(&inode))?;
    row.split_whitespace().last()?.parse().ok()
}

fn find(place: &ListenOn, port: u16) -> io::Result<SocketAddr> {
    match place {
        ListenOn::Host(host) => address::resolve_one(host, port, false),
        ListenOn::Device(name) => address::broadcast_of_device(name, port),
    }
}

impl Interface for Udp {
    fn start(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        self.input.iter().try_for_each(|socket| io.watch(socket, Interest::READABLE))?;
        io.reports.push(Report::Up);
        Ok(())
    }

    fn read(&mut self, io: &mut Io<'_>) -> Result<bool, Down> {
        let Some(socket) = &self.input else { return Ok(false) };
        for _ in 0..DATAGRAMS_A_TURN {
            let Some((len, from)) = at_once(socket.recv_from(io.buffer))? else { return Ok(false) };
            if !io.bans.refuses(from.ip()) {
                io.reports.push(Report::Packet(Lane::OWN, io.buffer[..len].into()));
            }
        }
        self.count_at.get_or_insert(io.now + 1.0);
        Ok(true)
    }

    fn deadline(&self) -> Option<Time> {
        self.count_at
    }

    fn wake(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        if self.count_at.take_if(|due| *due <= io.now).is_some()
            && let Some(missed) = self.input.as_ref().and_then(dropped_by_system)
        {
            let before = std::mem::replace(&mut self.missed, missed);
            io.reports.push(Report::Missed(missed.saturating_sub(before)));
        }
        Ok(())
    }

    fn send(&mut self, _: Lane, packet: &[u8], io: &mut Io<'_>) -> bool {
        let Some((socket, target)) = &self.output else { return false };
        let target = target.get().ok_or_else(|| io::Error::other("its `forward_ip` is not found"));
        match at_once(target.and_then(|target| socket.send_to(packet, target))) {
            Ok(sent) => {
                self.is_failing = false;
                sent.is_some()
            }
            Err(error) => {
                if !std::mem::replace(&mut self.is_failing, true) {
                    io.reports.push(Report::Trouble(format!("it cannot send: {error}")));
                }
                false
            }
        }
    }
}

pub(super) const DATAGRAMS_A_TURN: usize = 32;
