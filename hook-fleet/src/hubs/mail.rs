//! Reading what has become of letters.

use std::collections::BTreeMap;
use std::fmt;

use rnshook_client::hub::ops::{HeldLetter, MailList, PAGE};
use rnshook_client::hub::{Answer, Envelope, Outcome};
use rnshook_client::{Client, make};
use rnshook_ticket::{HubAddress, PublicKey, SecretKey};

use super::{MOST_PAGES, now, of_hub, oversized};
use crate::Error;

/// A letter, and what has become of it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Mail {
    /// Its envelope, whose signature has been checked.
    pub envelope: Envelope,
    /// What it asks, if it is the reader's own.
    pub memo: Option<String>,
    /// How far it has come, by the hub's word.
    pub stage: Stage,
    /// The node's answer, whose signature has been checked.
    pub answer: Option<Answer>,
    /// The hubs at which it can still be withdrawn, or has been collected.
    pub hubs: Vec<HubAddress>,
}

/// How far a letter has come. As text it is lower-case words.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Stage {
    /// It was taken back.
    Withdrawn,
    /// The node did not come for it in time.
    Expired,
    /// It is at the hub.
    Waiting,
    /// The node has fetched it.
    Collected,
    /// The hub shows an answer that is not the node's to this letter.
    ForgedAnswer,
    /// The node has answered. Only the sender can read that.
    Answered,
}

impl Mail {
    /// The outcome in the node's answer if that is known, or else the stage that the hub reports.
    pub fn status(&self) -> String {
        match &self.answer {
            Some(answer) if self.stage >= Stage::Waiting => answer.outcome.to_string(),
            _ => self.stage.to_string(),
        }
    }

    /// The letters at one hub that the holder of `reader` may see. A forged one is left out.
    pub(super) async fn read(
        hub: &HubAddress,
        client: &Client,
        node: Option<&PublicKey>,
        reader: &SecretKey,
    ) -> Result<Vec<Self>, Error> {
        let mut letters = Vec::new();
        let mut after = None;
        for _ in 0..MOST_PAGES {
            let input = make!(MailList { node: node.map(ToString::to_string), after });
            let page = client.call(input).await.map_err(of_hub(hub))?;
            if page.letters.len() > PAGE {
                return Err(oversized(hub));
            }
            letters.extend(page.letters.iter().filter_map(|held| Self::open(hub, held, reader)));
            if page.next <= after {
                break;
            }
            after = page.next;
        }
        letters.retain(|letter| node.is_none_or(|node| letter.envelope.node == *node));
        Ok(letters)
    }

    /// Each letter once, as far as it has come at any hub, and oldest first.
    pub(super) fn merge(letters: Vec<Self>) -> Vec<Self> {
        let mut merged = BTreeMap::<_, Self>::new();
        for mut letter in letters {
            let place = (letter.envelope.number, letter.envelope.id());
            if let Some(other) = merged.remove(&place) {
                let hubs = [other.hubs.clone(), letter.hubs.clone()].concat();
                let progress = |own: &Self| (own.stage, own.answer.as_ref().map(|own| own.time));
                letter = Self { hubs, ..std::cmp::max_by_key(other, letter, progress) };
            }
            merged.insert(place, letter);
        }
        merged.into_values().collect()
    }

    fn open(hub: &HubAddress, held: &HeldLetter, reader: &SecretKey) -> Option<Self> {
        let envelope = Envelope::open(&held.envelope).ok()?;
        let is_own = envelope.sender == reader.public();
        let has_answer = !held.answer.is_empty();
        let answer = Answer::open(&held.answer, reader, &envelope).ok();
        let stage = match &answer {
            Some(answer) if answer.outcome != Outcome::Deferred => Stage::Answered,
            None if has_answer && is_own => Stage::ForgedAnswer,
            None if has_answer && held.collected => Stage::Answered,
            _ if held.collected => Stage::Collected,
            _ if held.withdrawn => Stage::Withdrawn,
            _ if envelope.expires <= now().as_secs() => Stage::Expired,
            _ => Stage::Waiting,
        };
        let hubs = Vec::from_iter((stage >= Stage::Waiting).then(|| hub.clone()));
        Some(Self { memo: envelope.memo(reader), envelope, stage, answer, hubs })
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Withdrawn => "withdrawn",
            Self::Expired => "expired",
            Self::Waiting => "waiting",
            Self::Collected => "collected",
            Self::ForgedAnswer => "forged answer",
            Self::Answered => "answered",
        })
    }
}
