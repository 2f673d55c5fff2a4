//! Where `rns-core`'s engine differs from Python. Each test asserts the engine's own behaviour, so
//! when one fails after an update, the correction that it names can go.

use rns_core::transport::types::TransportAction;
use rns_core::transport::{InboundFrame, TransportEngine};

use super::super::engine::{config, interface};
use super::*;
use crate::time::HOUR;

const OWN: Address = [9; 16];
const PROGRAM: InterfaceId = InterfaceId(4);

struct Bare {
    engine: TransportEngine,
    now: f64,
}

impl Bare {
    fn new(is_transport: bool) -> Self {
        let mut engine = TransportEngine::new(config(Some(OWN), is_transport, 0));
        for id in [A, B, C, PROGRAM] {
            engine.register_interface(interface(id, id == PROGRAM));
        }
        Self { engine, now: UNIX_START }
    }

    fn hear(&mut self, from: InterfaceId, packet: &[u8]) -> Vec<TransportAction> {
        self.engine.handle_inbound(InboundFrame::new(packet, from, self.now), &mut OsRng)
    }

    fn wait(&mut self, seconds: f64) -> Vec<TransportAction> {
        self.now += seconds;
        self.engine.tick(self.now, &mut OsRng)
    }

    fn meet(&mut self, on: InterfaceId) -> Far {
        let far = Far::new();
        self.hear(on, &far.announce(0.0, 0));
        assert!(self.engine.has_path(&far.hash));
        far
    }
}

fn sent_on(on: InterfaceId, actions: &[TransportAction]) -> Option<&[u8]> {
    actions.iter().find_map(|action| match action {
        TransportAction::SendOnInterface { interface, raw } if *interface == on => Some(&raw[..]),
        _ => None,
    })
}

/// Corrected in `announces::beats`.
#[test]
fn it_keeps_a_shorter_path_against_a_newer_announce() {
    let mut bare = Bare::new(true);
    let far = bare.meet(A);
    let mut farther = far.announce(60.0, 3);
    farther.splice(..2, [&[0x51, 3][..], &[5; 16]].concat());
    bare.now += 60.0;
    bare.hear(B, &farther);
    assert_eq!(bare.engine.next_hop_interface(&far.hash), Some(A));
}

/// Corrected in `paths::lend_path`.
#[test]
fn it_expires_a_path_that_is_in_use() {
    let mut bare = Bare::new(true);
    let far = bare.meet(A);
    bare.wait(7.0 * DAY - HOUR);
    assert!(sent_on(A, &bare.hear(B, &far.data(&OWN))).is_some());
    bare.wait(2.0 * HOUR);
    assert!(!bare.engine.has_path(&far.hash));
}

/// Corrected in `Announce::passed_on`.
#[test]
fn it_loses_the_flag_of_a_ratchet_on_the_way_to_a_program() {
    let actions = Bare::new(true).hear(A, &Far::new().announce_with(0.0, 0, Some(&[1; 32])));
    let flags = actions.iter().find_map(|action| match action {
        TransportAction::ForwardToLocalClients { raw, .. } => Some(raw[0]),
        _ => None,
    });
    assert_eq!(flags.map(|flags| flags & 0x20), Some(0));
}

/// Corrected in `links::prove_transit`.
#[test]
fn it_passes_on_a_forged_link_proof() {
    let mut bare = Bare::new(true);
    let far = bare.meet(B);
    let (link, request) = far.link_request(&OWN);
    bare.hear(A, &request);
    assert!(sent_on(A, &bare.hear(B, &Far::new().link_proof(&link))).is_some());
}

/// Corrected in `path_requests::answer_path_request`.
#[test]
fn it_tells_a_node_of_a_path_that_leads_through_that_node() {
    let mut bare = Bare::new(true);
    let far = Far::new();
    let neighbour = [5; 16];
    let mut announce = far.announce(0.0, 1);
    announce.splice(..2, [&[0x51, 1][..], &neighbour].concat());
    bare.hear(A, &announce);
    (0..5).for_each(|_| drop(bare.wait(10.0)));
    let mut actions =
        bare.engine.handle_path_request(&far.path_request(&neighbour)[19..], A, bare.now);
    actions.extend(bare.wait(2.0));
    assert!(sent_on(A, &actions).is_some());
}

/// Corrected in `tunnels`.
#[test]
fn a_path_that_a_tunnel_gives_back_has_lost_its_announce() {
    let mut bare = Bare::new(true);
    bare.engine.handle_tunnel([1; 32], A, bare.now);
    let far = bare.meet(A);
    bare.engine.drop_path(&far.hash);
    bare.engine.handle_tunnel([1; 32], B, bare.now);
    let (_, path) = bare.engine.path_table_entries().next().unwrap();
    assert_eq!((path.receiving_interface, path.announce_raw.is_none()), (B, true));
}

/// Corrected in `packets::forward`.
#[test]
fn it_strips_the_transport_header_for_a_program() {
    let mut bare = Bare::new(true);
    let far = bare.meet(PROGRAM);
    let actions = bare.hear(A, &far.data(&OWN));
    assert_eq!(Header::parse(sent_on(PROGRAM, &actions).unwrap()).unwrap().transport_id, None);
}

/// Corrected in `packets::concerns_machine`.
#[test]
fn it_forwards_for_strangers_on_a_node_that_is_no_transport_node() {
    let mut bare = Bare::new(false);
    let far = bare.meet(B);
    assert!(sent_on(B, &bare.hear(A, &far.data(&OWN))).is_some());
}

/// Corrected in `packets::decode`.
#[test]
fn it_refuses_a_plain_packet_that_has_come_one_hop() {
    let bare = Bare::new(true);
    let mut packet = Far::new().path_request(&[]);
    assert!(bare.engine.accepts_inbound_frame(InboundFrame::new(&packet, A, bare.now)));
    packet[1] = 1;
    assert!(!bare.engine.accepts_inbound_frame(InboundFrame::new(&packet, A, bare.now)));
}

/// Corrected in `pacing`.
#[test]
fn it_forgets_the_announce_cap_once_nothing_waits() {
    let mut bare = Bare::new(true);
    let mut slow = interface(B, false);
    slow.bitrate = Some(100);
    slow.announce_cap = 0.02;
    bare.engine.register_interface(slow);
    for _ in 0..2 {
        bare.meet(A);
        assert!(sent_on(B, &bare.wait(1.0)).is_some());
        bare.wait(1.0);
    }
}
