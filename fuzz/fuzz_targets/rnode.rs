//! Any bytes as what an RNode or a KISS modem says. A second passes at each `\n`.
#![no_main]

#[path = "node/config.rs"]
mod config;
#[path = "../../hook-node/src/interfaces/protocol/mod.rs"]
mod protocol;
#[path = "../../hook-node/src/time.rs"]
mod time;

use config::Kind;
use protocol::{Effects, Lane, Protocol, Report, Rnode, Tnc};

const DEVICES: &str = include_str!("node/devices.conf");
const LONGEST: usize = 508;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (interfaces, messages) = config::read(DEVICES);
    assert_eq!((interfaces.len(), messages), (3, Vec::new()));
    for interface in interfaces {
        match interface.kind {
            Ok(Kind::Rnode(settings)) => talk(&mut Rnode::new(&settings, LONGEST), bytes),
            Ok(Kind::Tnc(_, settings)) => talk(&mut Tnc::new(settings, LONGEST), bytes),
            _ => panic!("`{}` is no device", interface.name),
        }
    }
});

fn talk(device: &mut dyn Protocol, bytes: &[u8]) {
    let mut said = Vec::new();
    let mut reports = Vec::new();
    let mut effects =
        Effects { now: time::Time::default(), bytes: &mut said, reports: &mut reports };
    device.start(&mut effects);
    for piece in bytes.split(|byte| *byte == b'\n') {
        effects.now = effects.now + 1.0;
        if device.wake(&mut effects).and_then(|()| device.receive(piece, &mut effects)).is_err() {
            break;
        }
        // The driver would spin.
        assert!(device.deadline().is_none_or(|due| due > effects.now));
        if effects.reports.contains(&Report::Up) {
            (0..3).for_each(|lane| device.send(Lane(lane), b"packet", &mut effects));
        }
    }
    device.stop(&mut effects);
    for report in reports {
        if let Report::Packet(_, packet) = report {
            assert!((1..=LONGEST).contains(&packet.len()));
        }
    }
}

/// Only the kinds of peers name it, and no protocol makes one.
#[derive(Debug, PartialEq)]
struct Passage;
