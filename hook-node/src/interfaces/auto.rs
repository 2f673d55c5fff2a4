//! Finds peers on the local networks by IPv6 multicast, and sends to each by UDP.
//!
//! A peer shows that it is in the group by sending a "call": a hash of the group's name and its own
//! address.

use std::collections::BTreeMap;
use std::io;
use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket};
use std::time::Duration;

use mio::Interest;
use rns_crypto::sha256::sha256;
use socket2::{Domain, Socket, Type};

use super::address::Refreshed;
use super::echoes::Echoes;
use super::udp::DATAGRAMS_A_TURN;
use super::{Down, Interface, Io, Lane, Peer, Report, at_once, doing};
use crate::config::AutoSettings;
use crate::time::Time;

pub(super) struct Auto {
    settings: AutoSettings,
    present: Refreshed<Vec<Device>>,
    networks: Vec<Network>,
    neighbours: BTreeMap<Lane, Neighbour>,
    last_lane: u64,
    echoes: Echoes,
    call_at: Time,
}

/// A network device of this machine.
#[derive(Clone, PartialEq)]
struct Device {
    name: String,
    index: u32,
    address: Ipv6Addr,
}

struct Network {
    device: Device,
    /// For calls to the whole group.
    multicast: UdpSocket,
    /// For calls to one peer, which get through where multicast works in one direction only.
    unicast: UdpSocket,
    data: UdpSocket,
}

struct Neighbour {
    address: Ipv6Addr,
    device: u32,
    heard: Time,
    called: Time,
}

pub(super) fn open(settings: &AutoSettings) -> io::Result<Auto> {
    let present = devices(settings);
    let mut networks = Vec::new();
    let mut error = io::Error::other(NO_DEVICE);
    for device in &present {
        match Network::join(device, settings) {
            Ok(network) => networks.push(network),
            Err(own) => error = doing(format!("use {}", device.name))(own),
        }
    }
    if networks.is_empty() {
        return Err(error);
    }
    let wanted = settings.clone();
    Ok(Auto {
        settings: settings.clone(),
        present: Refreshed::every(Duration::from_secs(4), present, move || Some(devices(&wanted)))?,
        networks,
        neighbours: BTreeMap::new(),
        last_lane: 0,
        echoes: Echoes::default(),
        call_at: Time::default(),
    })
}

impl Auto {
    /// Follows devices that come, go, or change their address.
    fn follow_devices(&mut self, io: &mut Io<'_>) {
        let present = self.present.get();
        let mut troubles = Vec::new();
        self.networks.retain(|network| present.contains(&network.device));
        for device in present {
            if self.networks.iter().any(|network| network.device == device) {
                continue;
            }
            let joined = Network::join(&device, &self.settings);
            match joined.and_then(|network| network.watch(io).map(|()| network)) {
                Ok(network) => self.networks.push(network),
                // A new address cannot be bound until the kernel has found it unique.
                Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {}
                Err(error) => troubles.push(format!("{} cannot be used: {error}", device.name)),
            }
        }
        io.reports.extend((!troubles.is_empty()).then(|| Report::Trouble(troubles.join("; "))));
    }

    /// Sends the calls that are due. Errors are ignored, as a lost call is soon repeated.
    fn call(&mut self, now: Time) {
        let AutoSettings { group, discovery_port, .. } = &self.settings;
        for Network { device, unicast, .. } in &self.networks {
            let token = token(group, device.address);
            let everybody = group_address(&self.settings);
            let _ = unicast.send_to(&token, device.scoped(everybody, *discovery_port));
            for neighbour in self.neighbours.values_mut() {
                if neighbour.device == device.index && now - neighbour.called > CALL_EACH {
                    neighbour.called = now;
                    let port = discovery_port + 1;
                    let _ = unicast.send_to(&token, device.scoped(neighbour.address, port));
                }
            }
        }
    }

    fn hear_call(&mut self, device: &Device, from: Ipv6Addr, len: usize, io: &mut Io<'_>) {
        let is_own = self.networks.iter().any(|network| network.device.address == from);
        if is_own || !io.buffer[..len].starts_with(&token(&self.settings.group, from)) {
            return;
        }
        let has_room = (self.neighbours.len() as u64) < self.settings.most_peers;
        if self.recognise(from, io.now).is_none() && has_room {
            self.last_lane += 1;
            let lane = Lane(self.last_lane);
            let heard = io.now;
            let called = io.now;
            self.neighbours
                .insert(lane, Neighbour { address: from, device: device.index, heard, called });
            let address = device.scoped(from, self.settings.data_port);
            io.reports
                .push(Report::Joined(lane, Peer::Auto { address, device: device.name.clone() }));
        }
    }

    /// Records that a known neighbour was heard, and returns its lane.
    fn recognise(&mut self, address: Ipv6Addr, now: Time) -> Option<Lane> {
        let (lane, neighbour) =
            self.neighbours.iter_mut().find(|(_, own)| own.address == address)?;
        neighbour.heard = now;
        Some(*lane)
    }

    /// Takes a datagram from each of a network's sockets. Returns whether there was any.
    fn read_network(&mut self, index: usize, io: &mut Io<'_>) -> io::Result<bool> {
        let mut has_read = false;
        for (number, is_data) in [false, false, true].into_iter().enumerate() {
            let network = &self.networks[index];
            let socket = network.sockets()[number];
            let Some((len, SocketAddr::V6(from))) = at_once(socket.recv_from(io.buffer))? else {
                continue;
            };
            has_read = true;
            if from.scope_id() != network.device.index || io.bans.refuses((*from.ip()).into()) {
                continue;
            }
            if !is_data {
                self.hear_call(&network.device.clone(), *from.ip(), len, io);
            } else if let Some(lane) = self.recognise(*from.ip(), io.now)
                && self.echoes.is_new(&io.buffer[..len], io.now)
            {
                io.reports.push(Report::Packet(lane, io.buffer[..len].into()));
            }
        }
        Ok(has_read)
    }
}

impl Interface for Auto {
    fn start(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        self.networks.iter().try_for_each(|network| network.watch(io))?;
        io.reports.push(Report::Up);
        Ok(())
    }

    fn read(&mut self, io: &mut Io<'_>) -> Result<bool, Down> {
        for _ in 0..DATAGRAMS_A_TURN {
            let mut has_read = false;
            for index in 0..self.networks.len() {
                has_read |= self.read_network(index, io)?;
            }
            if !has_read {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn send(&mut self, lane: Lane, packet: &[u8], _: &mut Io<'_>) -> bool {
        let Some(neighbour) = self.neighbours.get(&lane) else { return false };
        let network = self.networks.iter().find(|own| own.device.index == neighbour.device);
        network.is_some_and(|Network { device, data, .. }| {
            data.send_to(packet, device.scoped(neighbour.address, self.settings.data_port)).is_ok()
        })
    }

    fn drop_lane(&mut self, lane: Lane) {
        self.neighbours.remove(&lane);
    }

    fn deadline(&self) -> Option<Time> {
        Some(self.call_at)
    }

    fn wake(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        if io.now < self.call_at {
            return Ok(());
        }
        self.call_at = io.now + CALL_ALL;
        self.follow_devices(io);
        if self.networks.is_empty() {
            return Err(Down::because(NO_DEVICE));
        }
        let has_left = |_: &Lane, neighbour: &mut Neighbour| {
            io.now - neighbour.heard > LONGEST_SILENCE
                || !self.networks.iter().any(|network| network.device.index == neighbour.device)
        };
        let left: Vec<_> = self.neighbours.extract_if(.., has_left).collect();
        io.reports.extend(left.into_iter().map(|(lane, _)| Report::Left(lane)));
        self.call(io.now);
        Ok(())
    }
}

impl Device {
    fn scoped(&self, address: Ipv6Addr, port: u16) -> SocketAddrV6 {
        SocketAddrV6::new(address, port, 0, self.index)
    }
}

impl Network {
    fn join(device: &Device, settings: &AutoSettings) -> io::Result<Self> {
        let bind = |address: Ipv6Addr, port: u16, is_shared: bool| -> io::Result<UdpSocket> {
            let socket = Socket::new(Domain::IPV6, Type::DGRAM, None)?;
            socket.set_reuse_address(is_shared)?;
            socket.set_reuse_port(is_shared)?;
            socket.set_multicast_if_v6(device.index)?;
            socket.bind(&device.scoped(address, port).into())?;
            Ok(socket.into())
        };
        let group = group_address(settings);
        let multicast = bind(group, settings.discovery_port, true)?;
        multicast.join_multicast_v6(&group, device.index)?;
        Ok(Self {
            device: device.clone(),
            multicast,
            unicast: bind(device.address, settings.discovery_port + 1, true)?,
            data: bind(device.address, settings.data_port, false)?,
        })
    }

    fn sockets(&self) -> [&UdpSocket; 3] {
        [&self.multicast, &self.unicast, &self.data]
    }

    fn watch(&self, io: &Io<'_>) -> io::Result<()> {
        self.sockets().into_iter().try_for_each(|socket| io.watch(socket, Interest::READABLE))
    }
}

fn devices(settings: &AutoSettings) -> Vec<Device> {
    let is_wanted = |name: &String| {
        !settings.ignored_devices.contains(name)
            && (settings.devices.is_empty() || settings.devices.contains(name))
    };
    let usable = |device: netdev::Interface| {
        let address =
            device.ipv6.iter().map(|net| net.addr()).rfind(Ipv6Addr::is_unicast_link_local)?;
        is_wanted(&device.name).then_some(Device {
            name: device.name,
            index: device.index,
            address,
        })
    };
    netdev::get_interfaces().into_iter().filter_map(usable).collect()
}

fn group_address(settings: &AutoSettings) -> Ipv6Addr {
    let mut address = [0; 16];
    address[..2].copy_from_slice(&[0xff, u8::from(settings.is_temporary) << 4 | settings.scope]);
    address[4..].copy_from_slice(&sha256(settings.group.as_bytes())[2..14]);
    address.into()
}

fn token(group: &str, address: Ipv6Addr) -> [u8; 32] {
    sha256(format!("{group}{address}").as_bytes())
}

const NO_DEVICE: &str = "no network device that it may use has a link-local IPv6 address";
const CALL_ALL: f64 = 1.6;
const CALL_EACH: f64 = 5.2;
const LONGEST_SILENCE: f64 = 22.0;
