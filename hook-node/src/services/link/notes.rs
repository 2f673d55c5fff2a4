//! Sparing a slow link the channel's proofs, which double the cost of a short call.
//!
//! A request that fits one packet goes as a note, outside the channel, and its answer does if that
//! fits too. A client that hears nothing repeats the request on the channel. The node then runs it
//! if the note was lost, and in any case answers on the channel. No request runs twice.

use std::collections::HashSet;

use hashlink::LruCache;
use rnshook_client::protocol::{Codec, Event};

/// What the node knows of a link's streams, by their numbers.
pub(super) struct Requests {
    seen: HashSet<u16>,
    pub(super) has_had_notes: bool,
    /// Those that came as a note and have not been repeated, with the answer if that went as one.
    noted: LruCache<u16, Option<Vec<u8>>>,
}

/// How a piece of a stream has come.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    Channel,
    Note,
    Repeat,
}

/// What to do with a piece.
#[derive(Debug, PartialEq)]
pub(super) enum Next {
    Open,
    Append,
    /// Send this on the channel.
    Answer(Vec<u8>),
    Ignore,
}

impl Requests {
    pub(super) fn new() -> Self {
        Self { seen: HashSet::new(), has_had_notes: false, noted: LruCache::new(KEPT_ANSWERS) }
    }

    pub(super) fn hear(&mut self, number: u16, way: Way) -> Next {
        let is_new = self.seen.insert(number);
        if is_new && way == Way::Note {
            self.has_had_notes = true;
            self.noted.insert(number, None);
        }
        match way {
            _ if is_new => Next::Open,
            Way::Channel => Next::Append,
            Way::Note => Next::Ignore,
            Way::Repeat => self.noted.remove(&number).flatten().map_or(Next::Ignore, Next::Answer),
        }
    }

    /// Whether a stream's whole answer may go as a note. If so, it is kept for a repeat.
    pub(super) fn may_note(&mut self, number: u16, answer: &[u8]) -> bool {
        self.noted.get_mut(&number).map(|kept| *kept = Some(answer.into())).is_some()
    }
}

/// Whether the bytes are exactly one frame.
pub(super) fn is_one_frame(bytes: &[u8]) -> bool {
    bytes
        .split_first_chunk()
        .is_some_and(|(len, rest)| u32::from_be_bytes(*len) as usize == rest.len())
}

/// Whether the bytes are all that a call gets. Were more to follow, it could overtake a note.
pub(super) fn is_only_answer(bytes: &[u8]) -> bool {
    is_one_frame(bytes)
        && matches!(
            Codec::Binary.decode(&bytes[4..]),
            Ok((_, Event::Responded { last: true, .. } | Event::Error(_)))
        )
}

/// Far more than the calls that a client may have open.
const KEPT_ANSWERS: usize = 256;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_runs_once_in_whatever_order_its_copies_come() {
        for ways in [[Way::Note, Way::Repeat, Way::Note], [Way::Repeat, Way::Note, Way::Note]] {
            let mut requests = Requests::new();
            assert_eq!(
                ways.map(|way| requests.hear(7, way)),
                [Next::Open, Next::Ignore, Next::Ignore]
            );
            assert!(!requests.may_note(7, b"answer"), "the client will not ask again");
        }
    }

    #[test]
    fn an_answer_that_went_as_a_note_is_given_again() {
        let mut requests = Requests::new();
        requests.hear(7, Way::Note);
        assert!(requests.may_note(7, b"answer"));
        assert_eq!(requests.hear(7, Way::Repeat), Next::Answer(b"answer".into()));
    }
}
