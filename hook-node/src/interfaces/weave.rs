//! A Weave switch on a serial port. Each endpoint that the switch hears of is a peer.

use std::collections::BTreeMap;

use rns_crypto::OsRng;
use rns_crypto::ed25519::Ed25519PrivateKey;
use rns_net::interface::weave::{self as wire, WdclFrame, WeaveInput};

use super::echoes::Echoes;
use super::protocol::{Decoder, Effects, HDLC, Protocol};
use super::{Down, Lane, Peer, Readings, Report};
use crate::time::Time;

pub(super) struct Weave {
    key: Ed25519PrivateKey,
    own_id: [u8; 4],
    readings: Readings,
    /// Until the switch has taken the connection: when to give up.
    give_up_at: Option<Time>,
    decoder: Decoder,
    endpoints: BTreeMap<[u8; 8], Endpoint>,
    last_lane: u64,
    echoes: Echoes,
}

struct Endpoint {
    lane: Lane,
    leaves_at: Time,
}

impl Weave {
    pub(super) fn new() -> Self {
        let key = Ed25519PrivateKey::generate(&mut OsRng);
        let [.., a, b, c, d] = key.public_key().public_bytes();
        Self {
            key,
            own_id: [a, b, c, d],
            readings: Readings::default(),
            give_up_at: None,
            decoder: Decoder::new(HDLC, LONGEST_FRAME),
            endpoints: BTreeMap::new(),
            last_lane: 0,
            echoes: Echoes::default(),
        }
    }

    fn hear(&mut self, input: WeaveInput, effects: &mut Effects<'_>) {
        match input {
            WeaveInput::Discovery { switch_id, .. } => {
                self.readings.switch_id = Some(switch_id);
                let proof = [&self.key.public_key().public_bytes()[..], &self.key.sign(&switch_id)];
                tell(switch_id, wire::WDCL_T_CONNECT, proof.concat(), effects);
            }
            WeaveInput::EndpointPacket { source, packet } => {
                if let Some(lane) = self.greet(source, effects)
                    && self.echoes.is_new(&packet, effects.now)
                {
                    effects.reports.push(Report::Packet(lane, packet));
                }
            }
            WeaveInput::Log(_) | WeaveInput::Display { .. } | WeaveInput::Unknown(_) => {}
        }
    }

    /// After the frame's type come two bytes, the time, the level, the event and its data. `rns-net`
    /// reads those one byte too early.
    fn hear_log(&mut self, frame: &[u8], effects: &mut Effects<'_>) {
        let Some((event, data)) = frame.get(12..).and_then(<[u8]>::split_first_chunk) else {
            return;
        };
        match (u16::from_be_bytes(*event), <[u8; 8]>::try_from(data)) {
            (wire::ET_PROTO_WDCL_CONNECTION, _) => {
                effects.reports.extend(self.give_up_at.take().map(|_| Report::Up));
            }
            (wire::ET_PROTO_WEAVE_EP_ALIVE, Ok(address)) => _ = self.greet(address, effects),
            (wire::ET_PROTO_WEAVE_EP_TIMEOUT, Ok(address)) => {
                let left = self.endpoints.remove(&address);
                effects.reports.extend(left.map(|endpoint| Report::Left(endpoint.lane)));
            }
            (HOST_ENDPOINT, Ok(address)) => self.readings.endpoint_id = Some(address),
            (PROCESSOR_LOAD, _) => {
                self.readings.loads[0] = data.first().map_or(0, |own| *own).into()
            }
            (MEMORY_LOAD, Ok([a, b, c, d, total @ ..])) => {
                let [free, total] =
                    [[a, b, c, d], total].map(|own| f64::from(u32::from_be_bytes(own)));
                self.readings.loads[1] = ((total - free) / total.max(1.0) * 1e4).round() / 100.0;
            }
            (REACHED_THROUGH, _) => {
                if let Some((address, switch)) = data.split_first_chunk()
                    && let Some(endpoint) = self.endpoints.get(address)
                {
                    let readings =
                        Readings { switch_id: switch.try_into().ok(), ..Readings::default() };
                    effects.reports.push(Report::Readings(endpoint.lane, readings.into()));
                }
            }
            _ => return,
        }
        effects.reports.push(Report::Readings(Lane::OWN, self.readings.clone().into()));
    }

    /// Records that an endpoint was heard, adding it as a peer if it is new, and returns its lane.
    fn greet(&mut self, address: [u8; 8], effects: &mut Effects<'_>) -> Option<Lane> {
        let leaves_at = effects.now + wire::WEAVE_PEERING_TIMEOUT;
        if !self.endpoints.contains_key(&address) && self.endpoints.len() < MOST_ENDPOINTS {
            self.last_lane += 1;
            let lane = Lane(self.last_lane);
            self.endpoints.insert(address, Endpoint { lane, leaves_at });
            effects.reports.push(Report::Joined(lane, Peer::Weave(address)));
        }
        let endpoint = self.endpoints.get_mut(&address)?;
        endpoint.leaves_at = leaves_at;
        Some(endpoint.lane)
    }
}

impl Protocol for Weave {
    fn start(&mut self, effects: &mut Effects<'_>) {
        self.give_up_at = Some(effects.now + HANDSHAKE);
        tell(wire::WDCL_BROADCAST, wire::WDCL_T_DISCOVER, self.own_id.into(), effects);
    }

    fn receive(&mut self, bytes: &[u8], effects: &mut Effects<'_>) -> Result<(), Down> {
        let mut frames = Vec::new();
        self.decoder.feed(bytes, effects.now, |frame| frames.push(frame));
        for frame in frames {
            match frame {
                Ok(frame) if frame.get(4) == Some(&wire::WDCL_T_LOG) => {
                    self.hear_log(&frame, effects)
                }
                Ok(frame) => {
                    if let Some(input) = wire::parse_device_frame(&frame, self.own_id) {
                        self.hear(input, effects);
                    }
                }
                Err(_) => effects.reports.push(Report::Oversized),
            }
        }
        Ok(())
    }

    fn send(&mut self, lane: Lane, packet: &[u8], effects: &mut Effects<'_>) {
        let endpoint = self.endpoints.iter().find(|(_, endpoint)| endpoint.lane == lane);
        if let Some((switch, (address, _))) = self.readings.switch_id.zip(endpoint) {
            let frame = WdclFrame::endpoint_packet(switch, *address, packet);
            HDLC.encode(&[&frame.encode()], effects.bytes);
        }
    }

    fn drop_lane(&mut self, lane: Lane) {
        self.endpoints.retain(|_, endpoint| endpoint.lane != lane);
    }

    fn deadline(&self) -> Option<Time> {
        self.endpoints.values().map(|endpoint| endpoint.leaves_at).chain(self.give_up_at).min()
    }

    fn wake(&mut self, effects: &mut Effects<'_>) -> Result<(), Down> {
        let now = effects.now;
        if self.give_up_at.is_some_and(|due| due <= now) {
            return Err(Down::because("the device does not answer as a Weave switch"));
        }
        let left = self.endpoints.extract_if(.., |_, endpoint| endpoint.leaves_at <= now);
        effects.reports.extend(left.map(|(_, endpoint)| Report::Left(endpoint.lane)));
        Ok(())
    }
}

fn tell(destination: [u8; 4], frame_type: u8, payload: Vec<u8>, effects: &mut Effects<'_>) {
    HDLC.encode(&[&WdclFrame { destination, frame_type, payload }.encode()], effects.bytes);
}

// Events in a switch's log.
const HOST_ENDPOINT: u16 = 0x3003;
const REACHED_THROUGH: u16 = 0x3104;
const PROCESSOR_LOAD: u16 = 0xe003;
const MEMORY_LOAD: u16 = 0xe005;

const HANDSHAKE: f64 = 2.0;
const LONGEST_FRAME: usize = 32 << 10;
const MOST_ENDPOINTS: usize = 512;
