//! The pipeline in simulated time. `tests/system` compares its first seconds with Python's.

mod engine;
mod floods;
mod growth;
mod hooks;
mod timers;

use std::sync::Arc;

use rns_core::announce::AnnounceData;
use rns_crypto::OsRng;
use rns_crypto::identity::Identity;
use rns_net::InterfaceId;
use rnshook_runtime::abi::Header;

use super::destinations::name_hash;
use super::{Address, Destination, Pipeline, Status};
use crate::Config;
use crate::interfaces::Profile;
use crate::time::{DAY, Now, Time};

const A: InterfaceId = InterfaceId(1);
const B: InterfaceId = InterfaceId(2);
const C: InterfaceId = InterfaceId(3);
const UNIX_START: f64 = 1.8e9;

/// A transport node with the interfaces `A`, `B` and `C`.
struct Bench {
    pipeline: Pipeline,
    id: Address,
    start: Time,
    /// Every frame that was sent, with the second at which it left.
    sent: Vec<(f64, InterfaceId, Arc<[u8]>)>,
}

impl Bench {
    /// Each interface has the given lines in its section.
    fn new(settings: [&str; 3]) -> Self {
        let section = |(name, own): (&str, &str)| {
            let control = if own.contains("ingress_control") { "" } else { "ingress_control = no" };
            format!(
                "[[{name}]]\ntype = UDPInterface\nlisten_ip = ::1\nport = 1\n{control}\n{own}\n"
            )
        };
        let sections: String = ["A", "B", "C"].into_iter().zip(settings).map(section).collect();
        let text = format!("[reticulum]\nenable_transport = yes\n[interfaces]\n{sections}");
        let config = Config::parse(text.as_bytes(), "/".as_ref()).unwrap();

        let identity = Identity::new(&mut OsRng);
        let start = Time::from_seconds(365.0 * DAY);
        let id = *identity.hash();
        let now = Now { time: start, unix: UNIX_START };
        let mut pipeline = Pipeline::new(config.reticulum, identity.into(), true, now);
        for (id, own) in [A, B, C].into_iter().zip(&config.interfaces) {
            pipeline.add_interface(id, Profile::of(own, own.kind.as_ref().unwrap()).into());
            pipeline.interface_up(id);
        }
        Self { pipeline, id, start, sent: Vec::new() }
    }

    fn plain() -> Self {
        Self::new([""; 3])
    }

    fn elapsed(&self) -> f64 {
        self.pipeline.now() - self.start
    }

    /// Jumps from each deadline to the next, as the reactor would sleep.
    fn wait(&mut self, seconds: f64) {
        let end = self.pipeline.now() + seconds;
        loop {
            let time = self.pipeline.deadline().clamp(self.pipeline.now(), end);
            self.pipeline.set_time(Now { time, unix: UNIX_START + (time - self.start) });
            self.pipeline.work();
            self.collect();
            if time == end && self.pipeline.deadline() > end {
                return;
            }
        }
    }

    fn collect(&mut self) {
        let now = self.elapsed();
        self.sent.extend(self.pipeline.frames.drain(..).map(|(to, frame)| (now, to, frame)));
    }

    fn hear(&mut self, from: InterfaceId, packet: &[u8]) {
        self.pipeline.receive(from, packet.into());
        self.wait(0.0);
    }

    /// A new destination that has announced itself on an interface.
    fn meet(&mut self, on: InterfaceId) -> Far {
        let far = Far::new();
        self.hear(on, &far.announce(self.elapsed(), 0));
        far
    }

    /// The seconds at which packets for a destination have left on an interface.
    fn times(&self, on: InterfaceId, destination: &Address) -> Vec<f64> {
        let is_for = |packet: &[u8]| Header::parse(packet).unwrap().destination == destination;
        let sent = self.sent.iter().filter(|(_, to, packet)| *to == on && is_for(packet));
        sent.map(|(second, ..)| *second).collect()
    }

    /// Whether a packet that comes in on one interface leaves on another.
    fn carries(&mut self, [from, to]: [InterfaceId; 2], packet: &[u8]) -> bool {
        let destination = Header::parse(packet).unwrap().destination;
        let before = self.times(to, destination).len();
        self.hear(from, packet);
        self.times(to, destination).len() > before
    }

    fn status(&self) -> Status {
        self.pipeline.totals().with_interfaces(self.pipeline.interfaces(None).items)
    }

    fn has_path(&self, far: &Far) -> bool {
        self.pipeline.path(&far.hash).is_some()
    }
}

/// A destination elsewhere in the mesh.
struct Far {
    identity: Identity,
    hash: Address,
}

impl Far {
    const NAME: &str = "test.app";

    fn new() -> Self {
        let identity = Identity::new(&mut OsRng);
        Self { hash: Destination::hash_of(Self::NAME, identity.hash()), identity }
    }

    /// `made` is in seconds since the bench started.
    fn announce(&self, made: f64, hops: u8) -> Vec<u8> {
        self.announce_with(made, hops, None)
    }

    fn announce_with(&self, made: f64, hops: u8, ratchet: Option<&[u8; 32]>) -> Vec<u8> {
        let mut nonce: [u8; 10] = noise();
        nonce[5..].copy_from_slice(&((UNIX_START + made) as u64).to_be_bytes()[3..]);
        let name = name_hash(Self::NAME);
        let packed = AnnounceData::pack(&self.identity, &self.hash, &name, &nonce, ratchet, None);
        let flags = if ratchet.is_some() { 0x21 } else { 0x01 };
        [&[flags, hops][..], &self.hash, &[0], &packed.unwrap().0].concat()
    }

    /// A packet for this destination, which the node `via` is to pass on.
    fn data(&self, via: &Address) -> Vec<u8> {
        [&[0x50, 0][..], via, &self.hash, &[0], &noise::<16>()].concat()
    }

    /// The link's id, and the request.
    fn link_request(&self, via: &Address) -> (Address, Vec<u8>) {
        let request = [&[0x52, 0][..], via, &self.hash, &[0], &noise::<64>()].concat();
        (rnshook_runtime::packet::link_id(&request).unwrap(), request)
    }

    fn link_proof(&self, link: &Address) -> Vec<u8> {
        let key = noise::<32>();
        let own = self.identity.get_public_key().unwrap();
        let signature = self.identity.sign(&[link, &key[..], &own[32..]].concat()).unwrap();
        [&[0x0f, 0][..], link, &[0xff], &signature, &key].concat()
    }

    fn path_request(&self, asking_node: &[u8]) -> Vec<u8> {
        let payload = [&self.hash, asking_node, &noise::<16>()].concat();
        super::packets::plain_packet(&Header::PATH_REQUEST, &payload).to_vec()
    }
}

fn on_link(link: &Address) -> Vec<u8> {
    [&[0x0c, 0][..], link, &[0], &noise::<16>()].concat()
}

fn forged(mut signed: Vec<u8>) -> Vec<u8> {
    *signed.last_mut().unwrap() ^= 1;
    signed
}

fn noise<const N: usize>() -> [u8; N] {
    std::array::from_fn(|_| fastrand::u8(..))
}
