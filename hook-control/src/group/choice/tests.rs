use super::*;

const MINUTE: Duration = Duration::from_secs(60);
const RULES: Rules =
    Rules { calls: 6, callers: 4, least_age: Duration::from_secs(600), per_subnet: 3 };

fn member(number: u8, subnet: u8) -> Sighting {
    Sighting {
        id: [number; 32],
        subnet: Subnet::V4([10, 0, subnet]),
        is_root: false,
        lasts: MINUTE * 1000,
    }
}

fn chooser(rules: Rules) -> Chooser {
    Chooser::new([100; 32], rules, 1)
}

#[test]
fn a_subnet_is_a_24_or_a_48() {
    let of = |text: &str| Subnet::of(text.parse().unwrap());
    assert_eq!(of("192.0.2.1"), of("::ffff:192.0.2.200"));
    assert_ne!(of("192.0.2.1"), of("192.0.3.1"));
    assert_eq!(of("2001:db8:1:1::1"), of("2001:db8:1:ffff::2"));
    assert_ne!(of("2001:db8:1::1"), of("2001:db8:2::1"));
}

#[test]
fn a_new_member_is_called_at_once_only_while_the_node_is_alone() {
    let mut chooser = chooser(RULES);
    let start = MINUTE * 20;
    chooser.see(member(1, 1), start);
    assert_eq!(chooser.decide(start), [Step::Call([1; 32])]);
    chooser.see(member(2, 2), start);
    assert_eq!(chooser.decide(start + MINUTE * 9), []);
    assert_eq!(chooser.decide(start + MINUTE * 10), [Step::Call([2; 32])]);
}

#[test]
fn calls_and_callers_together_take_three_places_for_a_subnet() {
    let mut chooser = chooser(RULES);
    assert!(chooser.admit([50; 32], member(0, 1).subnet, Duration::ZERO).is_some());
    (1..9).for_each(|number| chooser.see(member(number, 1), Duration::ZERO));
    assert_eq!(chooser.decide(Duration::ZERO).len(), 2);
    assert!(chooser.admit([51; 32], member(0, 1).subnet, Duration::ZERO).is_none());
    assert!(chooser.admit([51; 32], member(0, 2).subnet, Duration::ZERO).is_some());
}

#[test]
fn members_that_are_listed_apart_and_answer_from_one_subnet_count_as_in_that() {
    let mut chooser = chooser(RULES);
    (1..7).for_each(|number| chooser.see(member(number, number), Duration::ZERO));
    assert_eq!(chooser.decide(Duration::ZERO).len(), 6);
    let seen = member(0, 99).subnet;
    let kept = (1..7).filter(|number| chooser.connected(&[*number; 32], seen, MINUTE));
    assert_eq!(kept.count(), 3);
    chooser.see(member(7, 7), Duration::ZERO);
    assert_eq!(chooser.admit([7; 32], seen, MINUTE), None);
}

#[test]
fn a_peer_that_stays_scores_above_one_that_keeps_dropping() {
    let mut chooser = chooser(RULES);
    [1, 2].into_iter().for_each(|number| chooser.see(member(number, number), Duration::ZERO));
    for minutes in 0..50 {
        chooser.decide(MINUTE * minutes);
        if minutes % 3 == 2 {
            chooser.ended(&[2; 32], MINUTE * minutes);
        }
    }
    let [steady, dropping] = [1, 2].map(|number| chooser.known[&[number; 32]].score(MINUTE * 50));
    assert!(steady > 2 * dropping, "{steady} {dropping}");
}

#[test]
fn a_root_is_preferred_until_a_call_to_it_fails() {
    let mut chooser = chooser(Rules { calls: 1, ..RULES });
    (1..20).for_each(|number| chooser.see(member(number, number), Duration::ZERO));
    chooser.see(Sighting { is_root: true, ..member(30, 30) }, Duration::ZERO);
    assert_eq!(chooser.decide(Duration::ZERO), [Step::Call([30; 32])]);
    chooser.ended(&[30; 32], Duration::from_secs(1));
    assert!(matches!(chooser.decide(MINUTE)[..], [Step::Call([..20, ..])]));
}

#[test]
fn of_two_equally_reliable_members_the_nearer_is_called() {
    let mut chooser = chooser(Rules { calls: 1, ..RULES });
    for number in 1..10 {
        chooser.see(member(number, number), Duration::ZERO);
        chooser.connected(
            &[number; 32],
            Subnet::Unknown,
            Duration::from_millis(if number == 4 { 20 } else { 200 }),
        );
    }
    assert_eq!(chooser.decide(Duration::ZERO), [Step::Call([4; 32])]);
}

#[test]
fn two_who_call_each_other_at_once_keep_one_link() {
    let mut chooser = chooser(RULES);
    [1, 200].into_iter().for_each(|number| chooser.see(member(number, number), Duration::ZERO));
    assert_eq!(chooser.decide(Duration::ZERO).len(), 2);
    assert_eq!(
        chooser.admit([1; 32], Subnet::Unknown, Duration::ZERO),
        Some(vec![Step::HangUp([1; 32])])
    );
    assert_eq!(chooser.admit([200; 32], Subnet::Unknown, Duration::ZERO), None);
    // Later, a call means that the other has lost the link.
    assert!(chooser.admit([200; 32], Subnet::Unknown, MINUTE).is_some());
}

#[test]
fn a_full_node_makes_room_for_a_caller_from_a_new_subnet() {
    let mut chooser = chooser(RULES);
    for (number, subnet) in [(1, 1), (2, 1), (3, 1), (4, 2)] {
        let now = Duration::from_secs(number.into());
        assert_eq!(chooser.admit([number; 32], member(0, subnet).subnet, now), Some(vec![]));
    }
    assert_eq!(
        chooser.admit([5; 32], member(0, 3).subnet, MINUTE),
        Some(vec![Step::HangUp([3; 32])])
    );
    assert_eq!(chooser.admit([6; 32], member(0, 2).subnet, MINUTE), None);
}

#[test]
fn a_member_whose_record_has_expired_is_forgotten() {
    let mut chooser = chooser(RULES);
    chooser.see(Sighting { lasts: MINUTE, ..member(1, 1) }, Duration::ZERO);
    assert_eq!(chooser.decide(MINUTE), []);
    assert!(!chooser.knows(&[1; 32]));
}
