//! Any bytes as a stream in HDLC and in KISS. The first says how the stream is cut into reads.
#![no_main]

#[path = "node/config.rs"]
mod config;
#[path = "../../hook-node/src/interfaces/protocol/mod.rs"]
mod protocol;
#[path = "../../hook-node/src/time.rs"]
mod time;

use protocol::{Decoder, HDLC, KISS};

const LONGEST: usize = 64;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((cut, stream)) = bytes.split_first() else { return };
    for framing in [HDLC, KISS] {
        let decode = |stream: &[u8], piece: usize| {
            let mut decoder = Decoder::new(framing, LONGEST);
            let mut frames = Vec::new();
            for bytes in stream.chunks(piece) {
                decoder.feed(bytes, time::Time::default(), |frame| frames.extend(frame));
            }
            frames
        };
        let frames = decode(stream, usize::MAX);
        assert!(frames.iter().all(|frame| (1..=LONGEST).contains(&frame.len())));
        assert_eq!(decode(stream, 1 + usize::from(*cut)), frames);

        let mut encoded = Vec::new();
        frames.iter().for_each(|frame| framing.encode(&[frame], &mut encoded));
        assert_eq!(decode(&encoded, usize::MAX), frames);
    }
});

/// Only the kinds of peers name it, and no protocol makes one.
#[derive(Debug, PartialEq)]
struct Passage;
