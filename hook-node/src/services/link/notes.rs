//! Notes: packets that bypass the link's channel, whose proofs would double the cost of a short
//! call on a slow link.
//!
//! A request that fits one packet goes as a note, outside the channel, and its answer does if that
//! fits too. A client that hears nothing repeats the request on the channel. The node then runs it
//! if the note was lost, and in any case answers on the channel. No request runs twice. A client
//! has one note under way at a time, so the node keeps one answer.

use std::collections::HashSet;

use rnshook_client::protocol::{Codec, Event};

/// What the node knows of a link's streams, by their numbers.
#[derive(Default)]
pub(super) struct Requests {
    seen: HashSet<u16>,
    pub(super) has_had_notes: bool,
    /// The stream of the latest request that came as a note, with its answer if that went as a note
    /// too. Cleared when the request is repeated.
    noted: Option<(u16, Option<Vec<u8>>)>,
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
    pub(super) fn hear(&mut self, number: u16, way: Way) -> Next {
        let is_new = self.seen.insert(number);
        if is_new && way == Way::Note && self.noted.as_ref().is_none_or(|own| own.0 < number) {
            self.has_had_notes = true;
            self.noted = Some((number, None));
        }
        match way {
            _ if is_new => Next::Open,
            Way::Channel => Next::Append,
            Way::Note => Next::Ignore,
            Way::Repeat => {
                let answer = self.noted.take_if(|own| own.0 == number).and_then(|own| own.1);
                answer.map_or(Next::Ignore, Next::Answer)
            }
        }
    }

    /// Whether a stream's whole answer may go as a note. If so, it is kept for a repeat.
    pub(super) fn may_note(&mut self, number: u16, answer: &[u8]) -> bool {
        let noted = self.noted.as_mut().filter(|own| own.0 == number);
        noted.map(|(_, kept)| *kept = Some(answer.into())).is_some()
    }
}

/// Whether the bytes are exactly one frame.
pub(super) fn is_one_frame(bytes: &[u8]) -> bool {
    bytes
        .split_first_chunk()
        .is_some_and(|(len, rest)| u32::from_be_bytes(*len) as usize == rest.len())
}

/// Whether the bytes are a call's whole answer. Only that may go as a note, since anything that
/// followed on the channel could overtake it.
pub(super) fn is_only_answer(bytes: &[u8]) -> bool {
    is_one_frame(bytes)
        && matches!(
            Codec::Binary.decode(&bytes[4..]),
            Ok((_, Event::Responded { last: true, .. } | Event::Error(_)))
        )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_runs_once_in_whatever_order_its_copies_come() {
        for ways in [[Way::Note, Way::Repeat, Way::Note], [Way::Repeat, Way::Note, Way::Note]] {
            let mut requests = Requests::default();
            assert_eq!(
                ways.map(|way| requests.hear(7, way)),
                [Next::Open, Next::Ignore, Next::Ignore]
            );
            assert!(!requests.may_note(7, b"answer"), "the client will not ask again");
        }
    }

    #[test]
    fn an_answer_that_went_as_a_note_is_given_again() {
        let mut requests = Requests::default();
        requests.hear(7, Way::Note);
        assert!(requests.may_note(7, b"answer"));
        (8..1000).for_each(|number| _ = requests.hear(number, Way::Channel));
        requests.hear(6, Way::Note);
        assert_eq!(requests.hear(7, Way::Repeat), Next::Answer(b"answer".into()));
    }
}
