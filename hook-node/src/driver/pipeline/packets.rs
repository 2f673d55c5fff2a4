//! A packet's whole way: in, past the hooks and the engine, and out.

use std::sync::Arc;

use rns_core::constants::{CONTEXT_LINKCLOSE, CONTEXT_LRPROOF, MTU};
use rns_core::transport::DecodedPacket;
use rns_net::InterfaceId;
use rnshook_runtime::abi::{DestinationType, Header, PacketType};
use rnshook_runtime::{Event, Outcome, Point, packet};

use super::checks::Unchecked;
use super::engine::Step;
use super::links::LinkState;
use super::stages::{self, BROADCAST, DELIVER, Decision, Live, PLAIN, SEND, Stage, TUNNEL};
use super::tunnels::TUNNEL_REQUESTS;
use super::{Address, Loss, Pipeline};

impl Pipeline {
    pub(crate) fn receive(&mut self, from: InterfaceId, frame: Vec<u8>) {
        if let Some(packet) = self.ingress(from, frame) {
            self.route(from, packet);
        }
        self.settle();
    }

    /// Takes a frame through the access code check, the duplicate filter and the ingress hooks.
    fn ingress(&mut self, from: InterfaceId, frame: Vec<u8>) -> Option<DecodedPacket> {
        let interface = self.tables.interfaces.get_mut(&from).filter(|own| own.is_up())?;
        let bytes = interface.open_frame(frame)?;
        let has_readings = interface.readings.is_some();
        let packet = self.decode(from, bytes)?;
        if has_readings {
            self.note_signal(from, packet.packet());
        }
        let bytes = &packet.packet().raw;
        self.tap(bytes, from, false);
        let decision = self.filter(stages::INGRESS, bytes, from.0);
        self.signal = [0; 2];
        match decision {
            Decision::Pass => Some(packet),
            Decision::Drop => {
                self.count_filtered(from);
                None
            }
            Decision::Replace(bytes) => self.decode(from, bytes),
        }
    }

    #[inline]
    fn decode(&mut self, from: InterfaceId, bytes: Vec<u8>) -> Option<DecodedPacket> {
        let len = bytes.len();
        let header = Header::parse(&bytes).filter(|header| is_well_formed(header, len));
        // A plain packet is never a duplicate, and may have come one hop more than the engine allows.
        let is_plain_for_all = header.is_some_and(|header| {
            header.destination_type() == DestinationType::Plain && header.transport_id.is_none()
        });
        let loss = match header.is_some().then(|| self.tables.engine.decode(bytes)).flatten() {
            Some(packet) if is_plain_for_all || self.tables.engine.is_new(&packet, from) => {
                return Some(packet);
            }
            Some(_) => Loss::Duplicate,
            None => Loss::Malformed,
        };
        self.lose(from, loss, len);
        None
    }

    fn route(&mut self, from: InterfaceId, decoded: DecodedPacket) {
        let packet = decoded.packet();
        let flags = packet.raw[0];
        match (PacketType::from_flags(flags), DestinationType::from_flags(flags)) {
            (PacketType::Announce, _) => {
                self.queue_check(
                    from,
                    Unchecked::Announce(packet.clone().into()),
                    packet.raw.len(),
                );
            }
            (_, DestinationType::Plain) => self.route_plain(from, decoded),
            (PacketType::LinkRequest, _) => {
                if let Some(id) = packet::link_id(&packet.raw)
                    && self.admit_link(&id, packet, from)
                {
                    self.forward(from, decoded, Some(id));
                }
            }
            (PacketType::Proof, _)
                if packet.context == CONTEXT_LRPROOF
                    && self.is_in_transit(&packet.destination_hash) =>
            {
                self.prove_transit(from, packet);
            }
            // Dropped here, or the engine would remember this copy and then drop the one from the
            // right interface as a duplicate.
            (_, DestinationType::Link) if self.is_astray(&packet.destination_hash, from) => {}
            _ => self.forward(from, decoded, None),
        }
    }

    /// A plain packet travels one hop. The shared instance does not count as a hop, so the packet
    /// is passed on to and from local programs.
    fn route_plain(&mut self, from: InterfaceId, decoded: DecodedPacket) {
        let packet = decoded.packet();
        let bytes = Arc::from(packet.raw.as_slice());
        if self.is_own(&packet.destination_hash) {
            self.deliver(from, bytes, packet.packet_hash);
        } else if packet.transport_id.is_none() {
            let is_from_program = self.tables.is_program(from);
            let targets = match is_from_program {
                true => self.tables.senders(|id, _| id != from),
                false => self.tables.programs.clone(),
            };
            targets.into_iter().for_each(|to| _ = self.transmit(PLAIN, to, bytes.clone()));
        }
    }

    /// Has the engine forward a packet, or deliver it if it is for the node. For a link request,
    /// `link` is the id of the requested link.
    #[inline]
    fn forward(&mut self, from: InterfaceId, decoded: DecodedPacket, link: Option<Address>) {
        let packet = decoded.packet();
        let flags = packet.raw[0];
        let hops = packet.hops;
        let destination = packet.destination_hash;
        let via = packet.transport_id;
        let closes_link = packet.context == CONTEXT_LINKCLOSE;
        if via.is_some()
            && !self.settings.is_transport
            && !self.concerns_machine(from, &destination)
        {
            return;
        }
        if via.is_some() || self.leads_to_program(&destination) {
            self.lend_path(&destination);
        }
        for step in self.tables.engine.inbound(decoded, from, self.now()) {
            match step {
                Step::Send(to, mut bytes) => {
                    // The engine strips the transport header for a program. Python leaves it.
                    if let Some(via) = via.filter(|_| self.local_hops == 0 && bytes[0] != flags)
                        && self.tables.is_program(to)
                    {
                        bytes = [&[flags, bytes[1]][..], &via, &bytes[2..]].concat().into();
                    }
                    let bytes = match link {
                        Some(id) => self.open_transit(id, &bytes, [from, to], hops),
                        None => Some(bytes),
                    };
                    bytes.into_iter().for_each(|bytes| self.send(to, bytes));
                    if closes_link && self.is_in_transit(&destination) {
                        self.set_link_state(&destination, LinkState::Closed);
                    }
                }
                // The engine offers to deliver every proof that passes, even those for others.
                Step::Deliver { packet, hash } if self.is_own(&destination) => {
                    self.deliver(from, packet, hash);
                }
                Step::Deliver { .. } | Step::Broadcast(_) => {}
            }
        }
    }

    /// A node that is no transport node still carries the traffic of its own machine.
    fn concerns_machine(&self, from: InterfaceId, destination: &Address) -> bool {
        let path = self.tables.paths.get(destination);
        self.tables.is_program(from)
            || path.is_none_or(|path| self.tables.is_program(path.interface))
    }

    fn leads_to_program(&self, destination: &Address) -> bool {
        let tables = &self.tables;
        !tables.programs.is_empty()
            && tables.paths.get(destination).is_some_and(|path| tables.is_program(path.interface))
    }

    /// Delivers a packet to the node itself.
    pub(super) fn deliver(&mut self, from: InterfaceId, packet: Arc<[u8]>, mut hash: [u8; 32]) {
        let decision = self.filter(stages::DELIVERING, &packet, from.0);
        if let Decision::Replace(bytes) = &decision {
            hash = packet::identify(bytes).map_or(hash, |(_, hash)| hash);
        }
        if let Some(packet) = decision.apply(packet) {
            self.take_delivery(from, &packet, hash);
            self.observe(Point::PostDispatch, &Event::dispatch(DELIVER, &packet, from.0));
        }
    }

    #[inline]
    pub(super) fn send(&mut self, to: InterfaceId, packet: Arc<[u8]>) {
        if let Some(packet) = self.filter(stages::SENDING, &packet, to.0).apply(packet)
            && let Some(sent) = self.transmit(SEND, to, packet)
        {
            self.observe(Point::PostDispatch, &Event::dispatch(SEND, &sent, to.0));
        }
    }

    pub(super) fn broadcast(&mut self, packet: Arc<[u8]>, except: Option<InterfaceId>) {
        let Some(packet) = self.filter(stages::BROADCASTING, &packet, 0).apply(packet) else {
            return;
        };
        let targets = self.tables.senders(|id, _| Some(id) != except).into_iter();
        if targets.filter_map(|to| self.transmit(BROADCAST, to, packet.clone())).count() > 0 {
            self.observe(Point::PostDispatch, &Event::dispatch(BROADCAST, &packet, 0));
        }
    }

    pub(super) fn send_tunnel_request(
        &mut self,
        to: InterfaceId,
        destination: &Address,
        data: &[u8],
    ) {
        let event = Event::tunnel(destination, data, to.0);
        if self.allows(Point::PreDispatch, &event)
            && self.allows(Point::TunnelSynthesize, &event)
            && self.transmit(TUNNEL, to, plain_packet(destination, data)).is_some()
        {
            self.observe(Point::PostDispatch, &event);
        }
    }

    /// The last step for every outgoing packet. Returns the packet as it went out, if it did.
    #[inline]
    pub(super) fn transmit(
        &mut self,
        action: u8,
        to: InterfaceId,
        packet: Arc<[u8]>,
    ) -> Option<Arc<[u8]>> {
        let interface = self.tables.interfaces.get_mut(&to)?;
        if !interface.can_send() {
            interface.lose(Loss::Unsent, packet.len());
            return None;
        }
        let packet = self.filter(stages::egress(action), &packet, to.0).apply(packet)?;
        self.tap(&packet, to, true);
        let frame = self.tables.interfaces.get_mut(&to)?.seal_frame(packet.clone());
        self.frames.push((to, frame));
        Some(packet)
    }

    #[inline(always)]
    fn filter(&mut self, stage: Stage, packet: &[u8], interface: u64) -> Decision {
        let decision =
            stage.pass(packet, interface, self.signal, &mut Live(&mut self.runtime, &self.tables));
        if matches!(decision, Decision::Drop) {
            self.dropped_by_hooks += 1;
        }
        decision
    }

    /// Runs a point at which hooks can drop.
    #[inline(always)]
    pub(super) fn allows(&mut self, point: Point, event: &Event<'_>) -> bool {
        if self.runtime.is_attached(point)
            && self.runtime.run(point, event, &self.tables) == Outcome::Drop
        {
            self.dropped_by_hooks += 1;
            return false;
        }
        true
    }

    #[inline(always)]
    pub(super) fn observe(&mut self, point: Point, event: &Event<'_>) {
        self.allows(point, event);
    }

    #[inline(always)]
    fn tap(&self, packet: &[u8], interface: InterfaceId, outgoing: bool) {
        for (_, tap) in &self.taps {
            tap.offer(packet, interface.0, outgoing, &self.tables);
        }
    }

    /// What the node does with a packet for itself.
    fn take_delivery(&mut self, from: InterfaceId, packet: &[u8], hash: [u8; 32]) {
        let Some(header) = Header::parse(packet) else { return };
        let is_plain_data = header.flags & 0x0f == PLAIN_DATA;
        match *header.destination {
            Header::PATH_REQUEST if is_plain_data => self.hear_path_request(from, header.payload),
            TUNNEL_REQUESTS if is_plain_data && packet.len() <= MTU => {
                let request = Unchecked::TunnelRequest(header.payload.into());
                self.queue_check(from, request, packet.len());
            }
            to if self.errands.awaits_proof(&to) => self.hear_proof(&to, header.payload),
            _ => self.deliver_to_destination(from, packet, &header, hash),
        }
    }

    fn is_own(&self, destination: &Address) -> bool {
        [Header::PATH_REQUEST, TUNNEL_REQUESTS].contains(destination)
            || self.destinations.contains(destination)
            || self.errands.awaits_proof(destination)
            || self.tables.own_links.link_state(destination).is_some()
    }
}

#[inline]
fn is_well_formed(header: &Header<'_>, len: usize) -> bool {
    match (header.packet_type(), header.destination_type()) {
        (PacketType::Announce, kind) => kind == DestinationType::Single && len <= MTU,
        (_, DestinationType::Plain) => header.hops <= 1,
        _ => true,
    }
}

pub(super) fn plain_packet(destination: &Address, payload: &[u8]) -> Arc<[u8]> {
    [&[PLAIN_DATA, 0][..], destination, &[0], payload].concat().into()
}

/// The flags of a data packet for a plain destination.
const PLAIN_DATA: u8 = 0x08;
