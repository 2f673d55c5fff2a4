//! Tables that are larger than a page.

use super::super::page::ENTRIES;
use super::*;
use crate::time::HOUR;

const MANY: usize = 2 * ENTRIES + 10;

impl Bench {
    /// Adds a peer of `A`.
    fn add_peer(&mut self, number: usize) -> InterfaceId {
        let id = InterfaceId(10_000 + number as u64);
        let profile = (*self.pipeline.tables.interfaces[&A].profile).clone();
        self.pipeline.add_interface(id, Profile { parent: Some(A), ..profile }.into());
        self.pipeline.interface_up(id);
        id
    }

    fn meet_many(&mut self, on: InterfaceId) -> Vec<Far> {
        (0..MANY).map(|_| self.meet(on)).collect()
    }
}

#[test]
fn the_pages_of_paths_hold_each_once_though_the_table_changes_between_them() {
    let mut bench = Bench::plain();
    let mut expected: Vec<_> = bench.meet_many(A).iter().map(|far| far.hash).collect();
    let mut listed = Vec::new();
    let mut after = None;
    loop {
        let page = bench.pipeline.paths(after);
        assert!(page.items.len() <= ENTRIES);
        listed.extend(page.items.iter().map(|path| path.destination));
        let Some(last) = page.next else { break };
        bench.pipeline.drop_path(&last);
        after = Some(last);
    }
    expected.sort();
    assert_eq!(listed, expected);
}

#[test]
fn the_paths_of_a_peer_that_has_left_go_a_page_at_a_time_and_no_others() {
    let mut bench = Bench::plain();
    let peer = bench.add_peer(0);
    let other = bench.meet(B);
    let moved = bench.meet_many(peer).remove(0);
    bench.hear(C, &moved.announce(60.0, 0));
    bench.pipeline.remove_interface(peer);
    bench.pipeline.work();
    assert_eq!(bench.status().path_count, 1 + MANY - ENTRIES);
    bench.wait(0.0);
    assert_eq!(bench.status().path_count, 2);
    assert!(bench.has_path(&other) && bench.has_path(&moved));
}

#[test]
fn all_of_many_paths_expire_but_the_one_in_use() {
    let mut bench = Bench::new(["mode = roaming", "", ""]);
    let used = bench.meet_many(A).remove(0);
    bench.wait(5.0 * HOUR);
    assert!(bench.carries([B, A], &used.data(&bench.id)));
    bench.wait(HOUR + 60.0);
    assert_eq!((bench.status().path_count, bench.has_path(&used)), (1, true));
}

#[test]
fn no_packet_takes_an_expired_path_that_has_not_been_dropped_yet() {
    let mut bench = Bench::new(["mode = roaming", "", ""]);
    let all = bench.meet_many(A);
    bench.wait(6.0 * HOUR + 1.0);
    let left = all.iter().find(|far| bench.has_path(far)).unwrap();
    assert!(!bench.carries([B, A], &left.data(&bench.id)));
}

#[test]
fn an_announce_reaches_each_of_many_peers_and_no_turn_serves_them_all() {
    let mut bench = Bench::plain();
    let peers: Vec<_> = (0..MANY).map(|number| bench.add_peer(number)).collect();
    let far = bench.meet(B);
    bench.pipeline.set_time(Now { time: bench.start + 1.0, unix: UNIX_START + 1.0 });
    bench.pipeline.work();
    assert!((1..=ENTRIES).contains(&bench.pipeline.frames.len()));
    bench.wait(0.0);
    assert!(peers.iter().all(|peer| bench.times(*peer, &far.hash).len() == 1));
}

#[test]
fn the_speed_of_the_last_of_many_peers_is_counted() {
    let mut bench = Bench::plain();
    let last = (0..MANY).map(|number| bench.add_peer(number)).max().unwrap();
    bench.meet(last);
    bench.wait(5.0);
    assert!(bench.pipeline.tables.interfaces[&last].speeds[0][0] > 0.0);
}

#[test]
fn a_packet_takes_the_new_path_as_soon_as_there_is_one() {
    let mut bench = Bench::plain();
    let far = bench.meet(A);
    assert!(bench.carries([C, A], &far.data(&bench.id)));
    bench.hear(B, &far.announce(60.0, 0));
    assert!(bench.carries([C, B], &far.data(&bench.id)));
    bench.pipeline.drop_path(&far.hash);
    assert!(!bench.carries([C, B], &far.data(&bench.id)));
}

#[test]
fn an_idle_hour_leaves_nothing_to_save_and_a_packet_does() {
    let mut bench = Bench::plain();
    let far = bench.meet(A);
    let before = bench.pipeline.changes();
    bench.wait(HOUR);
    assert_eq!(bench.pipeline.changes(), before);
    assert!(bench.carries([B, A], &far.data(&bench.id)));
    assert_ne!(bench.pipeline.changes(), before);
}
