//! The peers of listeners and of other parents. Each is an interface of its own while it lasts.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use rns_net::InterfaceId;
use rnshook_runtime::Point;
use rnshook_runtime::text::printable;

use super::Reactor;
use super::lifecycle::FIRST_PEER;
use super::wires::Call;
use crate::config::Kind;
use crate::interfaces::{Arrival, Down, Lane, Peer, Place};
use crate::time::Time;

#[derive(Default)]
pub(super) struct Peers {
    present: BTreeMap<InterfaceId, Present>,
    count: u64,
}

struct Present {
    parent: InterfaceId,
    since: Time,
    /// The address of a backbone listener's peer, which the BackbonePeer points show to hooks.
    backbone_address: Option<SocketAddr>,
    /// The address of a peer that the parent connects out to. Such a peer and its paths are kept
    /// between connections.
    called: Option<String>,
}

impl Peers {
    pub(super) fn next_id(&mut self) -> InterfaceId {
        self.count += 1;
        InterfaceId(FIRST_PEER + self.count - 1)
    }

    fn called(&self, parent: InterfaceId, address: &str) -> Option<InterfaceId> {
        let is_it = |own: &Present| own.parent == parent && own.called.as_deref() == Some(address);
        self.present.iter().find(|(_, own)| is_it(own)).map(|(id, _)| *id)
    }

    pub(super) fn is_called(&self, id: InterfaceId) -> bool {
        self.present.get(&id).is_some_and(|own| own.called.is_some())
    }

    pub(super) fn of(&self, parent: InterfaceId) -> Vec<InterfaceId> {
        self.present.iter().filter(|(_, own)| own.parent == parent).map(|(id, _)| *id).collect()
    }
}

impl Reactor {
    /// Adds the peers that an interface calls, before any is reached.
    pub(super) fn add_called_peers(&mut self, parent: InterfaceId) {
        let Some(member) = self.roster.member(parent) else { return };
        let Kind::I2p(settings) = &*member.kind else { return };
        for address in &settings.peers {
            let id = self.peers.next_id();
            let since = self.pipeline.now();
            let peer = Peer::I2p { address: address.clone(), is_called: true };
            let profile = member.profile.of_peer(&member.kind, parent, &peer, id);
            member.gate.enter();
            let called = Some(address.clone());
            self.peers
                .present
                .insert(id, Present { parent, since, backbone_address: None, called });
            self.pipeline.add_interface(id, Arc::new(profile));
        }
    }

    /// Adds a new connection as a peer, or closes it if it is refused.
    pub(super) fn admit(&mut self, parent: InterfaceId, arrival: Arrival) {
        let now = self.pipeline.now();
        if !self.is_welcome(parent, &arrival.peer) {
            return;
        }
        let Some(member) = self.roster.member(parent) else { return };
        let address = if let Peer::Tcp(address) = arrival.peer { Some(address) } else { None };
        if !member.gate.admits(address.map(|address| address.ip()), now) {
            return;
        }
        let known = match &arrival.peer {
            Peer::I2p { address, is_called: true } => self.peers.called(parent, address),
            _ => None,
        };
        let id = known.unwrap_or_else(|| self.peers.next_id());
        let profile = member.profile.of_peer(&member.kind, parent, &arrival.peer, id);
        // It fails only if the peer has gone again.
        let Ok(interface) = arrival.connect(&member.kind, &profile) else { return };
        self.wires.remove(id);
        self.wires.add(id, interface, profile.bitrate);
        if known.is_some() {
            return self.call(id, Call::Start);
        }
        member.gate.enter();
        let is_backbone = matches!(&*member.kind, Kind::Listener(own) if own.is_backbone);
        let backbone_address = address.filter(|_| is_backbone);
        self.peers
            .present
            .insert(id, Present { parent, since: now, backbone_address, called: None });
        self.pipeline.add_interface(id, Arc::new(profile));
        self.call(id, Call::Start);
        if let Some(address) = backbone_address {
            let mut peer = rnshook_runtime::Peer::new(address);
            peer.interface = Some(id.0);
            self.pipeline.backbone_peer(Point::BackbonePeerConnected, parent, &peer);
        }
    }

    /// Whether bans and hooks allow a peer. A TCP listener has already refused banned IP addresses.
    fn is_welcome(&mut self, parent: InterfaceId, peer: &Peer) -> bool {
        match Place::of(peer) {
            Some(Place::Ip(address)) => self.pipeline.admits_peer(parent, address),
            Some(Place::Named(address)) => !self.pipeline.bans().refuses_named(&address),
            Some(Place::Iroh(name, passage)) => {
                !self.pipeline.bans().refuses_named(&name)
                    && passage.address().is_none_or(|own| {
                        !self.pipeline.bans().refuses(own.ip())
                            && self.pipeline.admits_peer(parent, own)
                    })
            }
            None => true,
        }
    }

    /// Adds a peer that shares its parent's socket or device.
    pub(super) fn join(&mut self, parent: InterfaceId, lane: Lane, peer: &Peer) {
        if !self.is_welcome(parent, peer) {
            return self.wires.drop_lane(parent, lane);
        }
        let Some(member) = self.roster.member(parent) else { return };
        let id = self.peers.next_id();
        let since = self.pipeline.now();
        let profile = member.profile.of_peer(&member.kind, parent, peer, id);
        member.gate.enter();
        self.peers
            .present
            .insert(id, Present { parent, since, backbone_address: None, called: None });
        self.wires.add_lane(id, parent, lane);
        self.pipeline.add_interface(id, Arc::new(profile));
        self.pipeline.interface_up(id);
    }

    /// `cause` says why the peer's connection ended. It is `None` if the peer is removed for
    /// another reason, such as a kick or the closing of its parent.
    pub(super) fn remove_peer(&mut self, id: InterfaceId, cause: Option<&Down>) {
        self.shed_arrears(id);
        if let Some(cause) = cause.filter(|_| self.peers.is_called(id)) {
            self.wires.remove(id);
            return self.pipeline.interface_down(id, cause.to_string());
        }
        let Some(Present { parent, since, backbone_address, .. }) = self.peers.present.remove(&id)
        else {
            return;
        };
        let now = self.pipeline.now();
        self.wires.remove(id);
        self.roster.member(parent).into_iter().for_each(|member| member.gate.leave());
        if let Some(address) = backbone_address {
            let mut peer = rnshook_runtime::Peer::new(address);
            peer.interface = Some(id.0);
            peer.connected_for = Duration::from_secs_f64(now - since);
            peer.sent_data = self.pipeline.has_received_on(id);
            let point = match cause {
                Some(Down::Idle) => Point::BackbonePeerIdleTimeout,
                Some(Down::Stalled) => Point::BackbonePeerWriteStall,
                _ => Point::BackbonePeerDisconnected,
            };
            self.pipeline.backbone_peer(point, parent, &peer);
            if let Some(member) = self.roster.member(parent).filter(|_| cause.is_some())
                && let Some(seconds) = member.gate.judge_stay(address.ip(), now - since, now)
            {
                let name = printable(&member.profile.name);
                let ip = address.ip();
                tracing::warn!("`{name}` bars {ip}, which keeps connecting and leaving");
                self.tell_of_bar(parent, ip, seconds, 1);
            }
        }
        self.pipeline.remove_interface(id);
    }

    /// Has a listener refuse an address for a time. Returns whether there is such a listener.
    pub(crate) fn bar(&mut self, listener: &str, ip: IpAddr, seconds: f64, level: u8) -> bool {
        let id = self.runs_interface(listener).then(|| self.interface_id(listener));
        let member = id.and_then(|id| self.roster.member(id));
        let member = member.filter(|own| matches!(*own.kind, Kind::Listener(_)));
        let Some((id, member)) = id.zip(member) else { return false };
        member.gate.bar(ip, self.pipeline.now() + seconds);
        self.tell_of_bar(id, ip, seconds, level);
        true
    }

    /// The addresses that a listener refuses.
    pub(crate) fn barred(&mut self, listener: InterfaceId) -> Vec<IpAddr> {
        let now = self.pipeline.now();
        self.roster.member(listener).map(|member| member.gate.barred(now)).unwrap_or_default()
    }

    fn tell_of_bar(&mut self, listener: InterfaceId, ip: IpAddr, seconds: f64, level: u8) {
        let mut peer = rnshook_runtime::Peer::new(SocketAddr::new(ip, 0));
        peer.penalty_level = level;
        peer.barred_for = Duration::try_from_secs_f64(seconds).unwrap_or_default();
        self.pipeline.backbone_peer(Point::BackbonePeerPenalty, listener, &peer);
    }
}
