//! What the pipeline knows of an interface, whatever its type: its names, its speed and sizes, and
//! the settings that all types have. A peer inherits those of its parent here.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use data_encoding::HEXLOWER;
use rns_net::{IfacState, InterfaceId};

use super::{Passage, Peer};
use crate::bans::Range;
use crate::config::{
    AccessCode, Common, InterfaceSettings, IrohSettings, Kind, ListenOn, RadioSettings,
};

#[derive(Clone)]
pub(crate) struct Profile {
    /// The name that hooks, rules and tickets use.
    pub(crate) name: String,
    pub(crate) kind: String,
    pub(crate) python: PythonNames,
    pub(crate) role: Role,
    pub(crate) parent: Option<InterfaceId>,
    /// The address of a peer that has connected to the node.
    pub(crate) place: Option<Place>,
    /// The state of the connection, for an interface or peer over iroh.
    pub(crate) passage: Option<Arc<Passage>>,
    /// The radio's settings, for a LoRa radio.
    pub(crate) radio: Option<Arc<RadioSettings>>,
    pub(crate) common: Arc<Common>,
    pub(crate) access: Option<Arc<IfacState>>,
    /// In bits a second.
    pub(crate) bitrate: f64,
    /// The longest packet.
    pub(crate) mtu: usize,
    /// Whether links through it may agree on packets longer than Reticulum's 500 bytes.
    pub(crate) raises_link_mtu: bool,
    /// Whether a burst of new announces is held back. A slow medium limits itself.
    pub(crate) holds_bursts: bool,
    /// Whether it asks the far end for a tunnel each time it comes up.
    pub(crate) wants_tunnel: bool,
    /// Whether its name means the same far end after a restart, so that saved paths stay valid.
    pub(crate) has_lasting_name: bool,
    /// Whether it is an I2P interface that takes callers.
    pub(crate) is_connectable: bool,
    /// The identity that announced it, if the node has discovered it.
    pub(crate) discovered_from: Option<[u8; 16]>,
}

/// A peer's address, as bans and kicks match it.
#[derive(Clone)]
pub(crate) enum Place {
    Ip(SocketAddr),
    /// An I2P address, or a Weave endpoint.
    Named(String),
    /// A peer over iroh. It has a name, and an IP address too while its connection is direct.
    Iroh(String, Arc<Passage>),
}

impl Place {
    pub(crate) fn of(peer: &Peer) -> Option<Self> {
        match peer {
            Peer::Tcp(own) => Some(Self::Ip(SocketAddr::new(own.ip().to_canonical(), own.port()))),
            Peer::Auto { address, .. } => Some(Self::Ip((*address.ip(), address.port()).into())),
            Peer::I2p { address, is_called: false } => Some(Self::Named(address.clone())),
            Peer::Weave(id) => Some(Self::Named(format!("{}.weave", HEXLOWER.encode(id)))),
            Peer::Iroh { passage, .. } => Some(Self::Iroh(passage.seen().far_end, passage.clone())),
            _ => None,
        }
    }

    pub(crate) fn address(&self) -> Option<SocketAddr> {
        match self {
            Self::Ip(address) => Some(*address),
            Self::Iroh(_, passage) => passage.address(),
            Self::Named(_) => None,
        }
    }

    pub(crate) fn is_in(&self, range: &Range) -> bool {
        match (self, range) {
            (Self::Named(name) | Self::Iroh(name, _), Range::Named(own)) => own == name,
            _ => self.address().is_some_and(|address| range.contains(address.ip())),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(address) => address.fmt(f),
            Self::Named(name) | Self::Iroh(name, _) => name.fmt(f),
        }
    }
}

/// An interface's names, as Python's programs show them.
#[derive(Clone)]
pub(crate) struct PythonNames {
    pub(crate) class: &'static str,
    pub(crate) short: String,
    pub(crate) full: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It carries packets to and from other nodes.
    Mesh,
    /// It carries none itself; its peers do.
    Parent,
    /// It leads to a program on our shared instance, which counts as no hop away.
    Program,
    /// It leads to the shared instance that we are a program of.
    SharedInstance,
}

impl Profile {
    pub(crate) fn of(settings: &InterfaceSettings, kind: &Kind) -> Self {
        use Kind::*;
        let common = settings.common.clone();
        // The usual speed, the longest packet unless it follows the speed, and the access code's
        // usual size.
        let (bitrate, mtu, code_size) = match kind {
            Client(client) => (if client.is_backbone { 1e8 } else { 1e7 }, client.fixed_mtu, 16),
            Listener(listener) => (if listener.is_backbone { 1e8 } else { 1e7 }, None, 16),
            SharedInstance(_) | SharedClient(_) => (1e9, Some(262_144), 16),
            Iroh(_) => (1e7, None, 16),
            Udp(_) => (1e7, Some(1064), 16),
            Auto(_) => (1e7, Some(1196), 16),
            I2p(_) => (256e3, Some(1064), 16),
            Weave(_) => (250e3, Some(1024), 16),
            Pipe(_) => (1e6, Some(1064), 8),
            Serial(port) => (port.speed.into(), Some(564), 8),
            Tnc(..) => (1200.0, Some(564), 8),
            Rnode(rnode) => (rnode.radios.first().map_or(0.0, |own| own.bitrate()), Some(508), 8),
        };
        let bitrate = common.bitrate.map_or(bitrate, |given| given as f64);
        let mtu = mtu.or(mtu_for(bitrate));
        let is_slow = matches!(kind, Serial(_) | Tnc(..) | Rnode(_));
        Self {
            name: settings.name.clone(),
            kind: settings.type_name.clone(),
            python: python_names(&settings.written_name, kind),
            role: match kind {
                Listener(_) | SharedInstance(_) | Auto(_) | I2p(_) | Weave(_) => Role::Parent,
                Iroh(IrohSettings::Take { .. } | IrohSettings::Group(_)) => Role::Parent,
                Rnode(rnode) if rnode.is_multi => Role::Parent,
                SharedClient(_) => Role::SharedInstance,
                _ => Role::Mesh,
            },
            parent: None,
            place: None,
            passage: matches!(kind, Iroh(_)).then(Arc::default),
            radio: match kind {
                Rnode(rnode) if !rnode.is_multi => rnode.radios.first().cloned().map(Arc::new),
                _ => None,
            },
            access: common.access.as_ref().map(|code| Arc::new(derive(code, code_size))),
            common,
            bitrate,
            mtu: mtu.unwrap_or(SLOW_MTU),
            raises_link_mtu: mtu.is_some()
                && !is_slow
                && !matches!(kind, Udp(_) | I2p(_) | Pipe(_)),
            holds_bursts: !is_slow && !matches!(kind, SharedInstance(_) | SharedClient(_)),
            wants_tunnel: matches!(kind, Client(client) if !client.kiss_framing)
                || matches!(kind, Iroh(IrohSettings::Call(_))),
            has_lasting_name: settings.discovered_from.is_none(),
            is_connectable: matches!(kind, I2p(i2p) if i2p.connectable),
            discovered_from: settings.discovered_from,
        }
    }

    /// The profile of a peer of this interface. `kind` and `parent` are this interface's kind and
    /// id, and `id` is the peer's.
    pub(crate) fn of_peer(
        &self,
        kind: &Kind,
        parent: InterfaceId,
        peer: &Peer,
        InterfaceId(id): InterfaceId,
    ) -> Self {
        let mut own = Self { role: Role::Mesh, parent: Some(parent), ..self.clone() };
        own.place = Place::of(peer);
        let caller = format!("Client on {}", self.python.short);
        let (name, own_kind, class, short, full) = match peer {
            Peer::Tcp(address) => {
                own.has_lasting_name = false;
                if matches!(kind, Kind::Listener(listener) if listener.is_backbone) {
                    let full = format!("BackboneInterface[{caller}/{address}]");
                    let name = format!("BackboneInterface/{id}");
                    (name, "BackboneInterfacePeer", "BackboneClientInterface", caller, full)
                } else {
                    let full = format!("TCPInterface[{caller}/{address}]");
                    let name = format!("TCPServerInterface/Client-{id}");
                    (name, "TCPServerClientInterface", "TCPClientInterface", caller, full)
                }
            }
            Peer::Program(port) => {
                own.role = Role::Program;
                own.has_lasting_name = false;
                let place = match kind {
                    Kind::SharedInstance(address) if port.is_none() => address.short(),
                    _ => port.unwrap_or_default().to_string(),
                };
                let class = "LocalClientInterface";
                let full = format!("LocalInterface[{place}]");
                ("LocalInterface".into(), class, class, place, full)
            }
            Peer::Auto { address, device } => {
                let ip = address.ip();
                let class = "AutoInterfacePeer";
                let name = format!("{}:{ip}%{}", self.name, address.scope_id());
                (name, class, class, "None".into(), format!("{class}[{device}/{ip}]"))
            }
            Peer::I2p { address, is_called } => {
                own.wants_tunnel = *is_called;
                // The announce rate limit is for strangers, not for a peer that the operator chose.
                Arc::make_mut(&mut own.common).announce_rate.take_if(|_| *is_called);
                let short = match is_called {
                    true => format!("{} to {address}", self.name),
                    false => format!("Connected peer on {}", self.name),
                };
                let class = "I2PInterfacePeer";
                let full = format!("{class}[{short}]");
                (format!("I2PInterface/{address}"), class, class, short, full)
            }
            Peer::Iroh { passage, is_called } => {
                own.passage = Some(passage.clone());
                own.wants_tunnel = *is_called;
                own.has_lasting_name = false;
                let class = "IrohInterfacePeer";
                let far_end = passage.seen().far_end;
                let full = format!("{class}[{}/{far_end}]", self.python.short);
                (format!("IrohInterface/{far_end}"), class, class, caller, full)
            }
            Peer::Weave(address) => {
                let class = "WeaveInterfacePeer";
                let pairs = address.map(|byte| format!("{byte:02x}")).join(":");
                let name = format!("{class}[{}]", HEXLOWER.encode(address));
                (name, class, class, "None".into(), format!("{class}[{pairs}]"))
            }
            Peer::Radio(index) => {
                let Kind::Rnode(rnode) = kind else { return own };
                let radio = &rnode.radios[*index];
                own.radio = Some(Arc::new(radio.clone()));
                own.bitrate = self.common.bitrate.map_or(radio.bitrate(), |given| given as f64);
                Arc::make_mut(&mut own.common).outgoing &= radio.outgoing;
                let name = radio.name.clone();
                let class = "RNodeSubInterface";
                (name.clone(), class, class, name, format!("{}[{}]", self.name, radio.name))
            }
        };
        Self { name, kind: own_kind.into(), python: PythonNames { class, short, full }, ..own }
    }

    /// The longest packet, with its access code.
    pub(crate) fn longest_frame(&self) -> usize {
        self.mtu + self.access.as_ref().map_or(0, |access| access.size)
    }
}

fn derive(code: &AccessCode, usual_size: usize) -> IfacState {
    let name = code.network_name.as_deref();
    let passphrase = code.passphrase.as_deref();
    rns_net::ifac::derive_ifac(name, passphrase, code.size.unwrap_or(usual_size))
        .expect("HKDF fails only on an empty input or output, and both have a fixed size")
}

/// Faster interfaces get longer packets.
fn mtu_for(bitrate: f64) -> Option<usize> {
    let steps = [62.5e3, 1e6, 2e6, 5e6, 10e6, 100e6, 200e6, 400e6, 750e6, 1e9];
    steps.iter().rposition(|least| bitrate >= *least).map(|step| 1024 << step)
}

fn python_names(name: &str, kind: &Kind) -> PythonNames {
    let at = |host: &str, port: u16| match host.contains(':') {
        true => format!("{name}/[{host}]:{port}"),
        false => format!("{name}/{host}:{port}"),
    };
    let on = |(ListenOn::Host(place) | ListenOn::Device(place)): &ListenOn, port| at(place, port);
    let plainly = |class| (class, class, name.to_owned());
    let (class, prefix, details) = match kind {
        Kind::Client(client) if client.is_backbone => {
            ("BackboneClientInterface", "BackboneInterface", at(&client.host, client.port))
        }
        Kind::Client(client) => {
            ("TCPClientInterface", "TCPInterface", at(&client.host, client.port))
        }
        Kind::Listener(listener) => {
            let class =
                if listener.is_backbone { "BackboneInterface" } else { "TCPServerInterface" };
            (class, class, on(&listener.on, listener.port))
        }
        Kind::Udp(udp) => {
            let place = udp.listen.as_ref().map(|(place, port)| on(place, *port));
            ("UDPInterface", "UDPInterface", place.unwrap_or(name.into()))
        }
        Kind::SharedInstance(address) => {
            ("LocalServerInterface", "Shared Instance", address.short())
        }
        Kind::SharedClient(address) => ("LocalClientInterface", "LocalInterface", address.short()),
        Kind::Auto(_) => plainly("AutoInterface"),
        Kind::I2p(_) => plainly("I2PInterface"),
        Kind::Iroh(_) => plainly("IrohInterface"),
        Kind::Weave(_) => plainly("WeaveInterface"),
        Kind::Pipe(_) => plainly("PipeInterface"),
        Kind::Serial(_) => plainly("SerialInterface"),
        Kind::Tnc(_, tnc) if tnc.ax25.is_some() => plainly("AX25KISSInterface"),
        Kind::Tnc(..) => plainly("KISSInterface"),
        Kind::Rnode(rnode) if rnode.is_multi => plainly("RNodeMultiInterface"),
        Kind::Rnode(_) => plainly("RNodeInterface"),
    };
    PythonNames { class, short: name.into(), full: format!("{prefix}[{details}]") }
}

/// The MTU of a connection that is too slow for [`mtu_for`] to give it one.
const SLOW_MTU: usize = 1024;
