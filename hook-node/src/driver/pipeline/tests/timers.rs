//! What takes minutes, hours or days. The periods are those of Python's `Transport.py`.

use rns_core::transport::tunnel::build_tunnel_synthesize_data;

use super::super::Blackhole;
use super::super::packets::plain_packet;
use super::super::tunnels::TUNNEL_REQUESTS;
use super::*;
use crate::time::{HOUR, MINUTE};

#[test]
fn a_path_lasts_as_long_as_the_mode_of_its_interface_says() {
    let mut bench = Bench::new(["mode = roaming", "mode = access_point", "mode = full"]);
    let fars = [A, B, C].map(|on| bench.meet(on));
    for (gone, lifetime) in [6.0 * HOUR, DAY, 7.0 * DAY].into_iter().enumerate() {
        bench.wait(lifetime - MINUTE - bench.elapsed());
        assert!(bench.has_path(&fars[gone]), "{lifetime} s");
        bench.wait(2.0 * MINUTE);
        assert!(!bench.has_path(&fars[gone]), "{lifetime} s");
    }
}

#[test]
fn a_path_in_use_outlasts_its_announce() {
    let mut bench = Bench::new(["mode = roaming", "", ""]);
    let far = bench.meet(A);
    for _ in 0..3 {
        bench.wait(5.0 * HOUR);
        assert!(bench.carries([B, A], &far.data(&bench.id)));
    }
    bench.wait(6.1 * HOUR);
    assert!(!bench.carries([B, A], &far.data(&bench.id)));
}

#[test]
fn a_tunnel_gives_its_paths_back_for_eight_hours() {
    for (away, is_back) in [(7.9 * HOUR, true), (8.1 * HOUR, false)] {
        let mut bench = Bench::plain();
        let peer = Identity::new(&mut OsRng);
        let request = || {
            let (request, _) = build_tunnel_synthesize_data(&peer, &[1; 32], &mut OsRng).unwrap();
            plain_packet(&TUNNEL_REQUESTS, &request)
        };
        bench.hear(A, &request());
        let far = bench.meet(A);
        bench.pipeline.remove_interface(A);
        bench.wait(away);
        assert!(!bench.has_path(&far));
        bench.hear(B, &request());
        assert_eq!(bench.carries([C, B], &far.data(&bench.id)), is_back);
    }
}

#[test]
fn announces_take_two_percent_of_a_slow_interface_and_wait_three_hours_at_most() {
    let mut bench = Bench::new(["", "bitrate = 100", ""]);
    let fars: Vec<_> = (0..40).map(|_| bench.meet(A)).collect();
    bench.wait(DAY);

    let sent: Vec<_> = bench.sent.iter().filter(|(_, to, _)| *to == B).collect();
    let spacing = 8.0 * sent[0].2.len() as f64 / 100.0 / 0.02;
    assert!(sent.windows(2).all(|pair| (pair[1].0 - pair[0].0 - spacing).abs() < 0.01));
    assert_eq!(sent.len(), 1 + (3.0 * HOUR / spacing) as usize);
    assert!(fars.iter().all(|far| bench.times(C, &far.hash).len() == 2), "C is not held up");
    assert_eq!(bench.status().interfaces[1].queued, 0);
}

#[test]
fn a_destination_that_announces_too_often_is_not_passed_on_until_its_penalty_is_over() {
    let limits =
        "announce_rate_target = 3600\nannounce_rate_grace = 1\nannounce_rate_penalty = 7200";
    let mut bench = Bench::new([limits, "", ""]);
    let far = Far::new();
    let passed_at = [0.0, 0.1, 0.2, 2.9, 3.2].map(|hours| {
        bench.wait(hours * HOUR - bench.elapsed());
        let before = bench.times(B, &far.hash).len();
        bench.hear(A, &far.announce(bench.elapsed(), 0));
        bench.wait(10.0);
        bench.times(B, &far.hash).len() > before
    });
    assert_eq!(passed_at, [true, true, false, false, true]);
}

#[test]
fn a_burst_of_announces_is_held_and_then_let_through_one_by_one() {
    let mut bench = Bench::new(["ingress_control = yes", "", ""]);
    let mut meet = |_| {
        bench.wait(0.01);
        bench.meet(A)
    };
    let fars: Vec<_> = (0..30).map(&mut meet).collect();
    let known = |bench: &Bench| fars.iter().filter(|far| bench.has_path(far)).count();
    bench.wait(10.0);
    assert_eq!(known(&bench), 2);
    bench.wait(MINUTE);
    assert!((3..20).contains(&known(&bench)), "{}", known(&bench));
    bench.wait(5.0 * MINUTE);
    assert_eq!(known(&bench), 30);
}

#[test]
fn a_link_in_transit_ends_after_a_quarter_of_an_hour_of_silence() {
    let mut bench = Bench::plain();
    let far = bench.meet(B);
    let (link, request) = far.link_request(&bench.id);
    assert!(bench.carries([A, B], &request));
    assert!(bench.carries([B, A], &far.link_proof(&link)));
    for _ in 0..3 {
        bench.wait(14.0 * MINUTE);
        assert!(bench.carries([A, B], &on_link(&link)));
    }
    bench.wait(16.0 * MINUTE);
    assert!(!bench.carries([A, B], &on_link(&link)));
    assert_eq!(bench.pipeline.transit_links(), [0, 0]);
}

#[test]
fn a_link_that_is_never_proven_has_its_path_looked_for_again() {
    let mut bench = Bench::plain();
    let far = bench.meet(B);
    let (link, request) = far.link_request(&bench.id);
    bench.hear(A, &request);
    bench.wait(MINUTE);
    let asked = [A, B, C].map(|on| bench.times(on, &Header::PATH_REQUEST).len());
    assert_eq!(asked, [0, 1, 1]);
    assert!(!bench.carries([B, A], &far.link_proof(&link)));
}

#[test]
fn a_blackhole_ends_at_its_time() {
    let mut bench = Bench::plain();
    let far = bench.meet(A);
    let entry = Blackhole { source: bench.id, until: Some(UNIX_START + DAY), reason: None };
    bench.pipeline.set_blackholes([(*far.identity.hash(), entry)].into());
    for (hours, is_taken) in [(23.9, false), (0.2, true)] {
        bench.wait(hours * HOUR);
        bench.hear(A, &far.announce(bench.elapsed(), 0));
        assert_eq!(bench.has_path(&far), is_taken);
    }
}

#[test]
fn saved_paths_keep_their_age() {
    let mut before = Bench::new(["mode = roaming", "", ""]);
    let far = before.meet(A);
    before.wait(4.0 * HOUR);
    let mut saved = before.pipeline.rest_to_save(true);
    saved.add_paths(before.pipeline.paths_to_save(None).items);

    let mut after = Bench::new(["mode = roaming", "", ""]);
    after.wait(5.0 * HOUR);
    after.pipeline.restore(saved);
    after.pipeline.restore_paths_of(A);
    after.wait(0.9 * HOUR);
    assert!(after.has_path(&far));
    after.wait(0.2 * HOUR);
    assert!(!after.has_path(&far));
}
