//! What a hostile neighbour can make the pipeline do.

use proptest::prelude::*;
use proptest::test_runner::{Config, TestRng, TestRunner};

use super::super::Loss;
use super::*;

#[test]
fn a_flood_of_announces_delays_neither_data_nor_the_announces_of_another_interface() {
    let mut bench = Bench::plain();
    let resident = bench.meet(C);
    let flooder = Far::new();
    let newcomer = Far::new();
    let mut flood = flooder.announce(0.0, 0);
    for count in 0..3000_u16 {
        *flood.last_chunk_mut().unwrap() = count.to_be_bytes();
        bench.pipeline.receive(A, forged(flood.clone()));
    }
    bench.pipeline.receive(B, newcomer.announce(0.0, 0));
    bench.pipeline.receive(A, resident.data(&bench.id));
    assert_eq!(bench.pipeline.frames.len(), 1, "data does not wait for any check");

    bench.pipeline.work();
    bench.pipeline.work();
    assert!(bench.has_path(&newcomer), "it waits for one check of the flood");
    let status = bench.status();
    assert_eq!(status.announces.shed, 3000 - 2048);
    let shed = |at: usize| status.interfaces[at].traffic.lost[Loss::Unchecked as usize].packets;
    assert_eq!([shed(0), shed(1)], [3000 - 2048, 0]);
}

#[test]
fn an_announce_that_comes_by_many_ways_is_checked_once() {
    let mut bench = Bench::plain();
    let far = Far::new();
    let mut announce = far.announce(0.0, 0);
    for (hops, on) in [(3, A), (2, B), (1, C)] {
        announce[1] = hops;
        bench.hear(on, &announce);
    }
    let counts = bench.status().announces;
    assert_eq!([counts.verified, counts.repeated], [1, 2]);
}

#[test]
fn requests_for_links_that_nobody_proves_take_bounded_room() {
    let mut bench = Bench::plain();
    let far = bench.meet(C);
    for _ in 0..5000 {
        bench.pipeline.receive(A, far.link_request(&bench.id).1);
    }
    bench.collect();
    assert_eq!(bench.pipeline.transit_links(), [4096, 0]);
    assert!(bench.carries([B, C], &far.link_request(&bench.id).1), "B has room of its own");
    bench.wait(60.0);
    assert!(bench.carries([A, C], &far.link_request(&bench.id).1));
}

#[test]
fn after_any_damaged_packets_the_node_still_forwards() {
    let damage = prop::collection::vec((0..40_usize, any::<u8>()), 0..3);
    let step = (0..7_usize, 1..=3_u64, damage, prop::option::of(0..200_usize), 0..3_u8);
    let config = Config { cases: 64, failure_persistence: None, ..Config::default() };
    let rng = TestRng::deterministic_rng(config.rng_algorithm);
    let outcome =
        TestRunner::new_with_rng(config, rng).run(&prop::collection::vec(step, 40), |steps| {
            let mut bench = Bench::new(["mode = gateway", "bitrate = 1200", "mode = roaming"]);
            let far = bench.meet(B);
            let other = Far::new();
            let (link, request) = far.link_request(&bench.id);
            let samples = [
                other.announce(0.0, 0),
                far.data(&bench.id),
                request,
                far.link_proof(&link),
                on_link(&link),
                far.path_request(&[]),
                other.path_request(&[7; 16]),
            ];
            for (sample, from, damage, cut, pause) in steps {
                let mut packet = samples[sample].clone();
                for (at, byte) in damage {
                    packet.get_mut(at).into_iter().for_each(|old| *old = byte);
                }
                packet.truncate(cut.unwrap_or(usize::MAX));
                bench.hear(InterfaceId(from), &packet);
                bench.wait(f64::from(pause));
            }
            prop_assert!(bench.carries([A, B], &far.data(&bench.id)));
            Ok(())
        });
    outcome.unwrap();
}
