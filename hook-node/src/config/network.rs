//! The settings of the interfaces that run over IP, or through a program.

use std::time::Duration;

use super::Problem;
use super::reader::{Reader, Unusable};

#[derive(Clone)]
pub(crate) struct ClientSettings {
    pub(crate) is_backbone: bool,
    pub(crate) host: String,
    pub(crate) port: u16,
    /// `None` keeps the resolver's order.
    pub(crate) prefer_ipv6: Option<bool>,
    /// The network device that the connection must take.
    pub(crate) device: Option<String>,
    pub(crate) connect_timeout: Duration,
    pub(crate) most_retries: Option<u64>,
    pub(crate) kiss_framing: bool,
    pub(crate) over_i2p: bool,
    pub(crate) fixed_mtu: Option<usize>,
    pub(crate) write_stall_timeout: Option<f64>,
}

#[derive(Clone)]
pub(crate) struct ListenerSettings {
    pub(crate) is_backbone: bool,
    pub(crate) on: ListenOn,
    pub(crate) port: u16,
    pub(crate) prefer_ipv6: bool,
    pub(crate) over_i2p: bool,
    pub(crate) most_peers: Option<u64>,
    pub(crate) idle_timeout: Option<f64>,
    pub(crate) write_stall_timeout: Option<f64>,
    pub(crate) flapping: Option<Flapping>,
}

#[derive(Clone)]
pub(crate) enum ListenOn {
    Host(String),
    Device(String),
}

/// When an address that keeps connecting and leaving is barred.
#[derive(Clone, Copy)]
pub(crate) struct Flapping {
    /// A connection that lasts fewer seconds is a flap.
    pub(crate) shortest: f64,
    /// How many flaps are forgiven.
    pub(crate) grace: i64,
    /// For how many seconds after its last flap the address is barred.
    pub(crate) barred_for: f64,
}

#[derive(Clone)]
pub(crate) struct UdpSettings {
    pub(crate) listen: Option<(ListenOn, u16)>,
    pub(crate) forward: Option<(ListenOn, u16)>,
}

#[derive(Clone)]
pub(crate) struct AutoSettings {
    pub(crate) group: String,
    /// The scope and the flag of the group's multicast address.
    pub(crate) scope: u8,
    pub(crate) is_temporary: bool,
    /// The next port is used too.
    pub(crate) discovery_port: u16,
    pub(crate) data_port: u16,
    pub(crate) devices: Vec<String>,
    pub(crate) ignored_devices: Vec<String>,
    pub(crate) most_peers: u64,
}

#[derive(Clone)]
pub(crate) struct I2pSettings {
    pub(crate) peers: Vec<String>,
    pub(crate) connectable: bool,
    pub(crate) bridge_host: String,
    pub(crate) bridge_port: u16,
}

#[derive(Clone)]
pub(crate) struct PipeSettings {
    pub(crate) program: String,
    pub(crate) arguments: Vec<String>,
    pub(crate) respawn_delay: f64,
}

impl ClientSettings {
    pub(crate) fn backbone(host: String, port: u16) -> Self {
        Self {
            is_backbone: true,
            host,
            port,
            prefer_ipv6: Some(false),
            device: None,
            connect_timeout: Duration::from_secs(5),
            most_retries: None,
            kiss_framing: false,
            over_i2p: false,
            fixed_mtu: None,
            write_stall_timeout: Some(BACKBONE_STALL),
        }
    }
}

pub(super) fn tcp_client(read: &mut Reader<'_>) -> Result<ClientSettings, Unusable> {
    let target = read.text("target_host")?.zip(read.integer("target_port")?);
    let fixed_mtu = read.integer::<i64>("fixed_mtu")?.filter(|mtu| *mtu != 0);
    if fixed_mtu.is_some_and(|mtu| !(500..=LONGEST_MTU).contains(&mtu)) {
        return Err(Unusable::Obstacle(format!("`fixed_mtu` must be from 500 to {LONGEST_MTU}")));
    }
    Ok(ClientSettings {
        is_backbone: false,
        prefer_ipv6: None,
        device: read.text("device")?,
        kiss_framing: read.flag("kiss_framing")?,
        fixed_mtu: fixed_mtu.map(|mtu| mtu as usize),
        write_stall_timeout: None,
        ..client(read, target)?
    })
}

pub(super) fn backbone_client(read: &mut Reader<'_>) -> Result<ClientSettings, Unusable> {
    let host = read.text("remote")?.or(read.text("target_host")?);
    let port = read.integer("port")?.or(read.integer("target_port")?);
    let prefer_ipv6 = Some(read.flag("prefer_ipv6")?);
    Ok(ClientSettings { prefer_ipv6, ..client(read, host.zip(port))? })
}

fn client(read: &mut Reader<'_>, to: Option<(String, u16)>) -> Result<ClientSettings, Unusable> {
    let (host, port) = to.ok_or("it needs `target_host` and `target_port`")?;
    let mut client = ClientSettings::backbone(host, port);
    let timeout = read.at_least("connect_timeout", 1)?;
    client.connect_timeout = timeout.map_or(client.connect_timeout, Duration::from_secs);
    let retries = read.integer::<i64>("max_reconnect_tries")?;
    client.most_retries = retries.map(|most| most.max(0).cast_unsigned());
    client.over_i2p = read.flag("i2p_tunneled")?;
    Ok(client)
}

pub(super) fn tcp_listener(read: &mut Reader<'_>) -> Result<ListenerSettings, Unusable> {
    Ok(ListenerSettings { over_i2p: read.flag("i2p_tunneled")?, ..listener(read, None)? })
}

pub(super) fn backbone_listener(read: &mut Reader<'_>) -> Result<ListenerSettings, Unusable> {
    let flapping = Flapping {
        shortest: read.float("fast_flapping_threshold")?.unwrap_or(20.0),
        grace: read.integer("fast_flapping_grace")?.unwrap_or(5),
        barred_for: 60.0 * read.float("fast_flapping_block_time")?.unwrap_or(12.0 * 60.0),
    };
    let host = read.text("listen_on")?;
    let plain = listener(read, host)?;
    Ok(ListenerSettings {
        is_backbone: true,
        flapping: read.boolean("block_fast_flapping")?.unwrap_or(true).then_some(flapping),
        write_stall_timeout: plain.write_stall_timeout.or(Some(BACKBONE_STALL)),
        ..plain
    })
}

fn listener(read: &mut Reader<'_>, host: Option<String>) -> Result<ListenerSettings, Unusable> {
    let host = host.or(read.text("listen_ip")?).map(ListenOn::Host);
    let on = read.text("device")?.map(ListenOn::Device).or(host);
    let port = read.integer("port")?.or(read.integer("listen_port")?);
    let (on, port) = on.zip(port).ok_or("it needs `listen_ip` or `device`, and `listen_port`")?;
    Ok(ListenerSettings {
        is_backbone: false,
        on,
        port,
        prefer_ipv6: read.flag("prefer_ipv6")?,
        over_i2p: false,
        most_peers: read.at_least("max_connections", 1)?,
        idle_timeout: read.positive("idle_timeout")?,
        write_stall_timeout: read.positive("write_stall_timeout")?,
        flapping: None,
    })
}

pub(super) fn udp(read: &mut Reader<'_>) -> Result<UdpSettings, Unusable> {
    let device = read.text("device")?.map(ListenOn::Device);
    let port = read.integer("port")?;
    let mut end = |host_key, port_key| {
        let place = read.text(host_key)?.map(ListenOn::Host).or(device.clone());
        Ok::<_, Problem>(place.zip(read.integer(port_key)?.or(port)))
    };
    match (end("listen_ip", "listen_port")?, end("forward_ip", "forward_port")?) {
        (None, None) => Err("it needs `listen_ip` or `device`, and `listen_port`".into()),
        (listen, forward) => Ok(UdpSettings { listen, forward }),
    }
}

pub(super) fn auto(read: &mut Reader<'_>) -> Result<AutoSettings, Unusable> {
    let scopes = [("link", 2), ("admin", 4), ("site", 5), ("organisation", 8), ("global", 14)];
    let lifetimes = [("temporary", true), ("permanent", false)];
    let settings = AutoSettings {
        group: read.text("group_id")?.unwrap_or("reticulum".into()),
        scope: read.choice("discovery_scope", &scopes).unwrap_or(2),
        is_temporary: read.choice("multicast_address_type", &lifetimes).unwrap_or(true),
        discovery_port: read.integer("discovery_port")?.unwrap_or(29716),
        data_port: read.integer("data_port")?.unwrap_or(42671),
        // The second key of each pair is the name that rns-rs uses.
        devices: [read.list("devices"), read.list("allowed_interfaces")].concat(),
        ignored_devices: [read.list("ignored_devices"), read.list("ignored_interfaces")].concat(),
        most_peers: read.at_least("max_peers", 1)?.unwrap_or(512),
    };
    match settings.discovery_port {
        u16::MAX => Err("`discovery_port` must be below 65535, as the next is used too".into()),
        _ => Ok(settings),
    }
}

pub(super) fn i2p(read: &mut Reader<'_>) -> Result<I2pSettings, Unusable> {
    let from_environment = std::env::var("I2P_SAM_ADDRESS").unwrap_or_default();
    let (host, port) = from_environment.rsplit_once(':').unwrap_or(("127.0.0.1", ""));
    let mut peers = read.list("peers");
    peers.sort();
    peers.dedup();
    if peers.iter().any(|peer| peer.contains(char::is_whitespace)) {
        return Err("`peers` takes I2P addresses with commas between them".into());
    }
    Ok(I2pSettings {
        peers,
        connectable: read.flag("connectable")?,
        bridge_host: read.text("sam_host")?.unwrap_or(host.into()),
        bridge_port: read.integer("sam_port")?.or(port.parse().ok()).unwrap_or(7656),
    })
}

pub(super) fn pipe(read: &mut Reader<'_>) -> Result<PipeSettings, Unusable> {
    let respawn_delay = read.float("respawn_delay")?.unwrap_or(5.0).max(SHORTEST_RESPAWN);
    let command = read.text("command")?.unwrap_or_default();
    let words =
        split_command(&command).ok_or("`command` has a quote or a backslash that is not closed")?;
    let (program, arguments) = words.split_first().ok_or("it needs a `command`")?;
    Ok(PipeSettings { program: program.clone(), arguments: arguments.into(), respawn_delay })
}

/// Splits a command into words as Python's `shlex.split` does: `#` does not start a comment.
fn split_command(command: &str) -> Option<Vec<String>> {
    let mut words = Vec::new();
    let mut word = None::<String>;
    let mut quote = None;
    let mut letters = command.chars();
    while let Some(letter) = letters.next() {
        if quote.is_none() && " \t\r\n".contains(letter) {
            words.extend(word.take());
            continue;
        }
        let word = word.get_or_insert_default();
        match (quote, letter) {
            (None, '"' | '\'') => quote = Some(letter),
            (Some(open), _) if open == letter => quote = None,
            (None | Some('"'), '\\') => {
                let next = letters.next()?;
                word.extend((quote.is_some() && !"\"\\".contains(next)).then_some('\\'));
                word.push(next);
            }
            _ => word.push(letter),
        }
    }
    words.extend(word);
    quote.is_none().then_some(words)
}

/// The largest MTU that fits the 21 bits that a link request has for it.
const LONGEST_MTU: i64 = (1 << 21) - 1;
/// After this many seconds without reading what is sent, a backbone peer counts as stalled.
const BACKBONE_STALL: f64 = 12.0;
const SHORTEST_RESPAWN: f64 = 0.1;
