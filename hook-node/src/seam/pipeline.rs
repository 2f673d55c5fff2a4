//! What happens on the driver's thread when a bridge is entered.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::mpsc;

use rns_hooks::{BuiltinHookHost, EngineAccess, HookContext};
use rnshook_control::{Job, Tap};
use rnshook_runtime::abi::{DestinationType, Header, PacketType};
use rnshook_runtime::{Action, Event, Outcome, Peer, Point, Runtime, packet};

use super::Task;
use super::announces::Announces;
use super::bridge::RESERVED;
use super::cascade::Cascade;
use super::egress::Way;
use super::tunnels::TUNNEL_REQUESTS;
use super::view::{Interface, Link, LinkState, Tables, View};

pub(super) struct Pipeline {
    pub(super) runtime: Runtime,
    pub(super) tables: Tables,
    pub(super) announces: Announces,
    pub(super) cascade: Cascade,
    pub(super) taps: Vec<(u64, Tap)>,
    /// Interfaces that have come up since another thread last looked.
    pub(super) newcomers: BTreeMap<u64, String>,
    tasks: mpsc::Receiver<Task>,
    interface_event: mpsc::SyncSender<()>,
}

pub(super) enum Decision {
    Pass,
    Drop,
    Replace(Vec<u8>),
}

impl Pipeline {
    pub(super) fn new(tasks: mpsc::Receiver<Task>, interface_event: mpsc::SyncSender<()>) -> Self {
        let (runtime, tables, announces, cascade, taps, newcomers) = Default::default();
        Self { runtime, tables, announces, cascade, taps, newcomers, tasks, interface_event }
    }

    /// Lets go of everything once the driver has ended, since the bridges' registry never lets go of this.
    pub(super) fn clear(&mut self) {
        self.tasks.try_iter().for_each(drop);
        (self.runtime, self.taps, self.interface_event) =
            (Runtime::new(), Vec::new(), mpsc::sync_channel(0).0);
    }

    pub(super) fn run_job(&mut self, job: Job, engine: &dyn EngineAccess) {
        job(&mut self.runtime, &View { engine, tables: &self.tables });
    }

    #[inline]
    pub(super) fn enter(
        &mut self,
        bridge: Point,
        context: &HookContext<'_>,
        engine: &dyn EngineAccess,
        host: &mut BuiltinHookHost,
    ) -> Decision {
        let decision = match (bridge, context) {
            (Point::PreIngress, HookContext::Packet { ctx, raw }) => {
                self.ingress(raw, ctx.interface_id, engine)
            }
            (Point::SendOnInterface, HookContext::Packet { ctx, raw }) => {
                self.dispatch(Way::Send(ctx.interface_id), raw, engine)
            }
            (Point::BroadcastOnAllInterfaces, HookContext::Packet { raw, .. }) => {
                self.dispatch(Way::Broadcast(None), raw, engine)
            }
            (Point::DeliverLocal, HookContext::Packet { ctx, raw }) => {
                self.dispatch(Way::Deliver(ctx.interface_id), raw, engine)
            }
            (_, HookContext::Packet { ctx, raw }) if ctx.interface_id == RESERVED => {
                self.marker(ctx.destination_hash, raw, engine, host);
                return Decision::Drop;
            }
            (_, HookContext::Packet { ctx, raw }) => {
                self.tunnel(&ctx.destination_hash, raw, ctx.interface_id, engine)
            }
            _ => {
                self.observe(bridge, context, engine);
                Decision::Pass
            }
        };
        self.settle(bridge, engine, host);
        decision
    }

    #[inline(always)]
    pub(super) fn run(
        &mut self,
        point: Point,
        event: &Event<'_>,
        engine: &dyn EngineAccess,
    ) -> Outcome<'_> {
        self.runtime.run(point, event, &View { engine, tables: &self.tables })
    }

    /// Runs a packet through points in turn, each seeing what the one before made of it.
    #[inline(always)]
    pub(super) fn filter(
        &mut self,
        points: &[Point],
        action: u8,
        packet: &[u8],
        interface: u64,
        engine: &dyn EngineAccess,
    ) -> Decision {
        let mut decision = Decision::Pass;
        for &point in points {
            if self.runtime.is_attached(point) {
                match self.run(
                    point,
                    &Event::dispatch(action, decision.packet(packet), interface),
                    engine,
                ) {
                    Outcome::Pass => {}
                    Outcome::Drop => return Decision::Drop,
                    Outcome::Replace(packet) => decision = Decision::Replace(packet.into()),
                }
            }
        }
        decision
    }

    #[inline(always)]
    pub(super) fn tap(
        &self,
        packet: &[u8],
        interface: u64,
        outgoing: bool,
        engine: &dyn EngineAccess,
    ) {
        for (_, tap) in &self.taps {
            tap.offer(packet, interface, outgoing, &View { engine, tables: &self.tables });
        }
    }

    #[inline(always)]
    fn ingress(&mut self, packet: &[u8], interface: u64, engine: &dyn EngineAccess) -> Decision {
        self.tap(packet, interface, false, engine);
        let incoming = rnshook_runtime::abi::layout::NO_ACTION;
        let decision = self.filter(
            &[Point::PreIngress, Point::PostIngress],
            incoming,
            packet,
            interface,
            engine,
        );
        let packet = decision.packet(packet);
        let Some(header) = Header::parse(packet).filter(|_| !matches!(decision, Decision::Drop))
        else {
            return decision;
        };
        let goes_on = match (header.packet_type(), header.destination_type()) {
            (PacketType::Announce, _) => self.announce(&header, interface, engine),
            (PacketType::LinkRequest, _) => self.link_request(packet, &header, interface, engine),
            (_, DestinationType::Plain) => self.plain_broadcast(packet, &header, interface, engine),
            // The engine forgets a link through the node only when it times out.
            (PacketType::Data, DestinationType::Link) if header.context == LINK_CLOSE => {
                let is_active = self
                    .tables
                    .links
                    .peek(header.destination)
                    .is_some_and(|link| link.state == LinkState::Active);
                if is_active && engine.link_state(header.destination).is_none() {
                    self.link(Point::LinkClosed, header.destination, 0, engine);
                }
                true
            }
            _ => true,
        };
        if goes_on { decision } else { Decision::Drop }
    }

    #[inline(never)]
    fn announce(&mut self, header: &Header<'_>, interface: u64, engine: &dyn EngineAccess) -> bool {
        if !self.runtime.is_attached(Point::AnnounceReceived) {
            return true;
        }
        let Some(announce) = self.announces.check(header, interface) else {
            // The driver checks it too, so only a filter is a reason to drop it.
            return !self.runtime.is_guarded(Point::AnnounceReceived);
        };
        // As the path table will count them: a program on the shared instance is no hop away.
        let hops = header.hops
            + u8::from(!self.tables.interfaces.get(&interface).is_some_and(Interface::is_local));
        let app_data = announce.app_data.as_deref().unwrap_or_default();
        let event = Event::announce(
            header.destination,
            hops,
            interface,
            &announce.public_key,
            &announce.name_hash,
            app_data,
        );
        self.run(Point::AnnounceReceived, &event, engine) != Outcome::Drop
    }

    #[inline(never)]
    fn link_request(
        &mut self,
        packet: &[u8],
        header: &Header<'_>,
        interface: u64,
        engine: &dyn EngineAccess,
    ) -> bool {
        let Some(id) = packet::link_id(packet) else { return true };
        let event = Event::link(&id, Some(header.destination), interface);
        let accepted = self.run(Point::LinkRequestReceived, &event, engine) != Outcome::Drop;
        if accepted && !self.tables.links.contains_key(&id) {
            self.tables.links.insert(
                id,
                Link {
                    state: LinkState::Pending,
                    interface,
                    destination: Some(*header.destination),
                },
            );
        }
        accepted
    }

    /// Reports a link's new state, once.
    fn link(&mut self, point: Point, id: &[u8; 16], interface: u64, engine: &dyn EngineAccess) {
        let state = if point == Point::LinkClosed { LinkState::Closed } else { LinkState::Active };
        let mut link =
            self.tables.links.peek(id).copied().unwrap_or(Link { interface, ..Link::default() });
        if std::mem::replace(&mut link.state, state) != state {
            self.tables.links.insert(*id, link);
            let _ = self.run(
                point,
                &Event::link(id, link.destination.as_ref(), link.interface),
                engine,
            );
        }
    }

    /// The points at which the driver takes no verdict.
    #[inline(never)]
    fn observe(&mut self, point: Point, context: &HookContext<'_>, engine: &dyn EngineAccess) {
        let peer;
        let event = match *context {
            HookContext::Interface { interface_id: RESERVED } => {
                if let Ok(task) = self.tasks.try_recv() {
                    task(self, engine);
                }
                return;
            }
            HookContext::Interface { interface_id } => {
                return self.interface(point, interface_id, engine);
            }
            HookContext::Link { ref link_id, interface_id } => {
                return self.link(point, link_id, interface_id, engine);
            }
            HookContext::Announce { ref destination_hash, hops, interface_id } => {
                Event::path(destination_hash, hops, interface_id)
            }
            HookContext::BackbonePeer { server_interface_id, .. } => {
                let Some(known) = backbone_peer(context) else { return };
                peer = known;
                Event::peer(&peer, server_interface_id)
            }
            HookContext::Tick => Event::tick(),
            HookContext::Packet { .. } => return,
        };
        let _ = self.run(point, &event, engine);
    }

    fn interface(&mut self, point: Point, id: u64, engine: &dyn EngineAccess) {
        let name = engine.interface_name(id);
        if point != Point::InterfaceConfigChanged {
            if let Some(name) = name.clone() {
                self.tables.interfaces.entry(id).or_insert(Interface {
                    name,
                    online: false,
                    mtu: BASE_MTU,
                    bitrate: None,
                });
            }
            self.tables
                .interfaces
                .entry(id)
                .and_modify(|interface| interface.online = point == Point::InterfaceUp);
            self.newcomers.remove(&id);
            let is_new = |own: &&Interface| own.online && !own.is_local();
            let newcomer = self.tables.interfaces.get(&id).filter(is_new);
            self.newcomers.extend(newcomer.map(|own| (id, own.name.clone())));
            let _ = self.interface_event.try_send(());
        }
        let _ = self.run(point, &Event::interface(id), engine);
        // Only now, so that a hook can still ask for the name of what went down.
        if name.is_none() {
            self.tables.interfaces.remove(&id);
            self.announces.interfaces.remove(&id);
        }
    }

    /// The driver bridges plain broadcasts between local programs and the other interfaces without
    /// any hook of its own, so `PreEgress` is run for them here. Returns whether the driver is to go on.
    #[inline(never)]
    fn plain_broadcast(
        &mut self,
        packet: &[u8],
        header: &Header<'_>,
        interface: u64,
        engine: &dyn EngineAccess,
    ) -> bool {
        if !self.watches_egress() || header.flags & IN_TRANSPORT != 0 {
            return true;
        }
        let to_local = !self.tables.interfaces.get(&interface).is_some_and(Interface::is_local);
        let way = Way::Plain { to_local, exclude: Some(interface) };
        if matches!(self.dispatch(way, packet, engine), Decision::Pass) {
            return true;
        }
        // It has been sent in the driver's stead, but the node may be its destination as well.
        if let Some((destination, packet_hash)) =
            packet::identify(packet).filter(|_| NODE_DESTINATIONS.contains(header.destination))
        {
            let action =
                Action::DeliverLocal { destination, packet: packet.into(), packet_hash, interface };
            let _ = self.runtime.inject(action, &View { engine, tables: &self.tables });
        }
        false
    }
}

impl Decision {
    /// The packet that goes on, given the one that came.
    #[inline(always)]
    pub(super) fn packet<'a>(&'a self, original: &'a [u8]) -> &'a [u8] {
        match self {
            Self::Replace(packet) => packet,
            Self::Pass | Self::Drop => original,
        }
    }
}

fn backbone_peer(context: &HookContext<'_>) -> Option<Peer> {
    let HookContext::BackbonePeer {
        peer_interface_id,
        peer_ip,
        peer_port,
        connected_for,
        had_received_data,
        penalty_level,
        blacklist_for,
        ..
    } = *context
    else {
        return None;
    };
    let mut peer = Peer::new(SocketAddr::new(peer_ip, peer_port));
    (peer.interface, peer.connected_for, peer.sent_data) =
        (peer_interface_id, connected_for, had_received_data);
    (peer.penalty_level, peer.barred_for) = (penalty_level, blacklist_for);
    Some(peer)
}

pub(super) const BASE_MTU: usize = rns_core::constants::MTU;
const LINK_CLOSE: u8 = rns_core::constants::CONTEXT_LINKCLOSE;
const IN_TRANSPORT: u8 = 0x10;
/// The plain destinations that a transport node answers.
const NODE_DESTINATIONS: [[u8; 16]; 2] = [Header::PATH_REQUEST, TUNNEL_REQUESTS];
