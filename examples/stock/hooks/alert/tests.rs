extern crate std;

use std::format;
use std::string::String;
use std::vec::Vec;

use rns_hooks_sdk::testing;

use super::*;

const DOWN: [&str; 3] = ["interface", "Uplink", "refused"];
const FAULTED: [&str; 3] = ["hook", "firewall", "faulted"];

/// The texts that are sent while the node has these troubles for some seconds.
fn during(seconds: u64, troubles: &[[&'static str; 3]]) -> Vec<String> {
    testing::host(|host| {
        host.params.entry("to").or_insert("0123456789abcdef0123456789abcdef");
        host.troubles = troubles.into();
    });
    for _ in 0..seconds {
        testing::host(|host| host.now += Duration::from_secs(1));
        alert(&testing::tick());
    }
    testing::host(|host| host.messages.drain(..).map(|(_, _, text)| text).collect())
}

/// Bans these addresses of 10.0.0.0/24 for an hour.
fn ban(numbers: core::ops::Range<u8>) -> Vec<[&'static str; 3]> {
    let each = numbers.map(|number| {
        host::ban([10, 0, 0, number].into(), 32, Duration::from_secs(3600), "flood");
        ["ban", &*format!("10.0.0.{number}").leak(), "flood"]
    });
    each.collect()
}

#[test]
fn an_interface_is_reported_once_when_it_stays_down_and_once_when_it_stays_up() {
    for _ in 0..3 {
        assert!(during(100, &[DOWN]).is_empty() && during(1, &[]).is_empty());
    }
    assert_eq!(during(600, &[DOWN]), ["Interface Uplink is down: refused"]);
    assert!(during(50, &[]).is_empty() && during(600, &[DOWN]).is_empty());
    assert_eq!(during(600, &[]), ["Interface Uplink is no longer down"]);
    assert_eq!(during(600, &[DOWN]).len(), 1);
}

#[test]
fn a_battery_that_wavers_or_falls_silent_has_not_recovered() {
    let at = |percent| during(200, &[["battery", "Roof", percent]]);
    assert!(at("21").is_empty());
    assert_eq!(at("20"), ["Battery of Roof is low: 20%"]);
    assert!(at("30").is_empty() && at("5").is_empty() && during(200, &[]).is_empty());
    assert_eq!(at("31"), ["Battery of Roof has recovered: 31%"]);
    assert!(at("21").is_empty());
}

#[test]
fn news_that_comes_together_goes_in_one_message_with_bans_last() {
    let bans = ban(1..2);
    assert!(during(3, &bans).is_empty());
    let told = during(20, &[bans[0], FAULTED, ["weather", "Roof", "rain"]]);
    assert_eq!(told, ["Hook firewall has stopped: faulted\nBanned 10.0.0.1: flood"]);
}

#[test]
fn long_news_is_spread_over_messages_and_none_is_lost() {
    testing::host(|host| host.params.insert("title", "t".repeat(40).leak()));
    let long = |number| &*format!("{number}{}", "é".repeat(100)).leak();
    let troubles: Vec<_> = (0..5).map(|number| ["interface", long(number), long(0)]).collect();
    assert_eq!(during(200, &troubles).len(), 5);
}

#[test]
fn a_refused_message_is_sent_later_even_if_its_cause_has_gone() {
    // The stand-in has no rate for messages, but without an address none is taken either.
    testing::host(|host| host.params.insert("to", ""));
    assert!(during(30, &[FAULTED]).is_empty() && during(100, &[]).is_empty());
    assert_eq!(testing::host(|host| host.counters["postponed"]), 8);
    testing::host(|host| host.params.remove("to"));
    let told = during(100, &[]);
    assert_eq!(told, ["Hook firewall has stopped: faulted", "Hook firewall is no longer stopped"]);
}

#[test]
fn a_ban_that_falls_off_the_list_has_not_ended() {
    let old = [ban(1..2)[0], ["ban", "far.b32.i2p", ""]];
    assert_eq!(during(20, &old), ["Banned 10.0.0.1: flood\nBanned far.b32.i2p"]);
    let newest = ban(100..132);
    let told = during(300, &newest);
    assert!(told.len() == 1 && told[0].ends_with("More bans made: 24"), "{told:?}");
    assert_eq!(told[0].matches("Banned").count(), 8);
    testing::host(|host| host.bans.remove(0));
    assert_eq!(during(100, &newest), ["Ban of 10.0.0.1 has ended"]);
    assert_eq!(during(100, &[]).len(), 1);
    assert!(testing::host(|host| host.maps.keys().all(|(map, _)| map == "numbers")));
}

#[test]
fn too_many_bans_are_reported_as_that_and_leave_room_for_other_causes() {
    let mut listed = Vec::new();
    let mut told = String::new();
    for first in (0..224).step_by(32) {
        listed = ban(first..first + 32);
        told = during(25, &listed).concat();
    }
    assert_eq!(told, "There are too many bans to report each");
    listed.push(FAULTED);
    assert_eq!(during(25, &listed), ["Hook firewall has stopped: faulted"]);
}

#[test]
fn a_kind_that_is_no_longer_watched_is_dropped_in_silence() {
    assert_eq!(during(20, &[FAULTED]).len(), 1);
    testing::host(|host| host.params.insert("watch", "ban"));
    assert!(during(200, &[FAULTED, DOWN]).is_empty() && during(200, &[]).is_empty());
}

#[test]
fn a_trigger_sends_a_test_message() {
    during(0, &[]);
    alert(&testing::trigger(b"", ""));
    assert!(during(0, &[])[0].starts_with("This is a test"));
}

#[test]
fn parameters_that_cannot_work_are_refused_by_name() {
    for (name, value) in [("to", ""), ("title", "t".repeat(41).leak()), ("battery_low", "90")] {
        during(0, &[]);
        assert_eq!(check(), Ok(()));
        testing::host(|host| host.params.insert(name, value));
        assert!(check().is_err_and(|why| why.contains(&format!("`{name}`"))));
        testing::host(|host| host.params.clear());
    }
}
