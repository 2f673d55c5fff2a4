//! Framing, and a radio over hours of simulated time. `tests/system` compares our exchanges with
//! modems with Python's.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::framing::Oversized;
use super::*;
use crate::config::Kind;
use crate::time::HOUR;

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Mostly the bytes that a framing treats specially.
fn awkward(len: std::ops::Range<usize>) -> impl Strategy<Value = Vec<u8>> {
    let special = prop::sample::select(&[0x7e, 0x7d, 0x5e, 0x5d, 0xc0, 0xdb, 0xdc, 0xdd][..]);
    prop::collection::vec(prop_oneof![special, any::<u8>()], len)
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn frames_arrive_whole_however_the_stream_is_cut_and_whatever_came_before(
        framing in prop::sample::select(&[HDLC, KISS][..]),
        noise in awkward(0..400),
        packets in prop::collection::vec(awkward(1..65), 1..5),
        piece in 1..200_usize,
    ) {
        let mut stream = noise;
        packets.iter().for_each(|packet| framing.encode(&[packet], &mut stream));
        let mut decoder = Decoder::new(framing, 64);
        let mut found = Vec::new();
        for bytes in stream.chunks(piece) {
            decoder.feed(bytes, Time::default(), |frame| found.extend(frame));
            prop_assert!(decoder.held() <= 128);
        }
        prop_assert!(found.ends_with(&packets));
    }
}

#[test]
fn a_frame_that_never_ends_is_counted_once_and_not_kept() {
    let mut decoder = Decoder::new(HDLC, 500);
    let mut found = Vec::new();
    decoder.feed(&[0x7e], Time::default(), |frame| found.push(frame));
    for _ in 0..1000 {
        decoder.feed(&[1; 100], Time::default(), |frame| found.push(frame));
        assert!(decoder.held() <= 1000);
    }
    decoder.feed(&[0x7e, 2, 0x7e], Time::default(), |frame| found.push(frame));
    assert_eq!(found, [Err(Oversized), Ok(vec![2])]);
}

/// An RNode that confirms all that it is told.
struct Station {
    rnode: Rnode,
    now: Time,
    /// Each packet that went on the air, with its second.
    aired: Vec<(f64, Vec<u8>)>,
}

impl Station {
    fn new(settings: &str) -> Self {
        let text = format!(
            "[interfaces]\n[[A]]\ntype = RNodeInterface\nport = /dev/null\nfrequency = 868000000\n\
             bandwidth = 125000\nspreadingfactor = 7\ncodingrate = 5\n{settings}"
        );
        let config = crate::Config::parse(text.as_bytes(), "/".as_ref()).unwrap();
        let Ok(Kind::Rnode(settings)) = &config.interfaces[0].kind else { panic!("{text}") };
        let mut station =
            Self { rnode: Rnode::new(settings, 508), now: Time::default(), aired: vec![] };
        station.call(&|rnode, effects| rnode.start(effects));
        station
    }

    fn call(&mut self, work: &dyn Fn(&mut Rnode, &mut Effects<'_>)) {
        let mut said = Vec::new();
        let mut answers = Vec::new();
        work(
            &mut self.rnode,
            &mut Effects { now: self.now, bytes: &mut said, reports: &mut vec![] },
        );
        Decoder::new(KISS, 600).feed(&said, self.now, |frame| match &frame.unwrap()[..] {
            [0x00, packet @ ..] => self.aired.push((self.now.seconds(), packet.into())),
            [0x08, _] => KISS.encode(&[&[0x08, 0x46]], &mut answers),
            [0x50, _] => KISS.encode(&[&[0x50, 1, 80]], &mut answers),
            setting => KISS.encode(&[setting], &mut answers),
        });
        if !answers.is_empty() {
            self.call(&|rnode, effects| rnode.receive(&answers, effects).unwrap());
        }
    }

    fn wait_until(&mut self, second: f64) {
        while let Some(due) = self.rnode.deadline().filter(|due| due.seconds() <= second) {
            self.now = due;
            self.call(&|rnode, effects| rnode.wake(effects).unwrap());
        }
        self.now = Time::from_seconds(second);
    }
}

#[test]
fn a_station_gives_its_callsign_after_it_has_transmitted_and_only_then() {
    let mut station = Station::new("id_callsign = N0CALL\nid_interval = 600");
    for second in [HOUR, HOUR + 300.0, 5.0 * HOUR] {
        station.wait_until(second);
        station.call(&|rnode, effects| rnode.send(Lane::OWN, b"packet", effects));
    }
    station.wait_until(24.0 * HOUR);
    let beacons = station.aired.iter().filter(|(_, packet)| packet == b"N0CALL");
    let seconds: Vec<_> = beacons.map(|(second, _)| *second).collect();
    assert_eq!(seconds, [HOUR + 600.0, 5.0 * HOUR + 600.0]);
}
