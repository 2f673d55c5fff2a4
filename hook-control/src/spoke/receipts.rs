//! What the node remembers of letters, so that none runs twice, or after a later one of its sender.
//!
//! A receipt is kept for 30 days from when its letter was written. By then that letter has expired,
//! and so has every earlier one.

use std::collections::HashMap;

use rnshook_client::hub::{Answer, Envelope, Letter};
use rnshook_ticket::Timestamp;
use serde::{Deserialize, Serialize};

use crate::control::Node;
use crate::failure::Result;
use crate::state::{Batch, Store};

/// All but the answers, which stay on disk.
pub(super) struct Receipts {
    by_letter: HashMap<String, Receipt>,
    /// The highest number among those that were dropped. A clock that is reset revives none of them.
    forgotten_until: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Receipt {
    /// The first grant of the letter's ticket, or the admin key that wrote it.
    pub(super) family: String,
    pub(super) sender: String,
    pub(super) number: u64,
    /// A revocation goes ahead of other letters, and does not overtake them.
    pub(super) is_revocation: bool,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    #[serde(flatten)]
    receipt: Receipt,
    answer: Answer,
}

impl Receipts {
    pub(super) fn open(store: &Store) -> Result<Self> {
        Ok(Self {
            by_letter: store.scan(PREFIX)?.into_iter().collect(),
            forgotten_until: store.get(FORGOTTEN)?.unwrap_or(0),
        })
    }

    /// The answer that the letter got before, if it has been here.
    pub(super) fn answer_to(&self, store: &Store, letter: &Envelope) -> Result<Option<Answer>> {
        let stored: Option<Stored> = store.get(&format!("{PREFIX}{}", letter.id()))?;
        Ok(stored.map(|stored| stored.answer))
    }

    pub(super) fn may_be_forgotten(&self, letter: &Envelope) -> bool {
        letter.number <= self.forgotten_until
    }

    pub(super) fn is_overtaken(&self, new: &Receipt) -> bool {
        let is_later = |own: &Receipt| own.sender == new.sender && own.number > new.number;
        !new.is_revocation && self.by_letter.values().any(|own| !own.is_revocation && is_later(own))
    }

    /// Revocations are counted apart, so that no other mail can keep one out.
    pub(super) fn has_room_for(&self, new: &Receipt, now: Timestamp) -> bool {
        let is_alike = |own: &&Receipt| own.is_revocation == new.is_revocation && !own.is_old(now);
        let alike = self.by_letter.values().filter(is_alike);
        alike.clone().count() < MOST_IN_ALL
            && alike.filter(|own| own.family == new.family).count() < MOST_IN_A_FAMILY
    }

    /// Writes a receipt or changes its answer, and drops old ones.
    pub(super) fn write(
        &mut self,
        node: &Node,
        letter: &Envelope,
        (receipt, answer): (&Receipt, &Answer),
        is_urgent: bool,
    ) -> Result<()> {
        let mut batch = Batch::default();
        batch.is_urgent = is_urgent;
        batch.is_vital = true;
        let id = letter.id().to_string();
        let now = node.clock.now();
        let is_old = |(own, receipt): &(&String, &Receipt)| **own != id && receipt.is_old(now);
        let old = self.by_letter.iter().filter(|_| !is_urgent).filter(is_old);
        let old: Vec<_> = old.map(|(id, receipt)| (id.clone(), receipt.number)).collect();
        let forgotten_until = old.iter().map(|own| own.1).fold(self.forgotten_until, Ord::max);
        for (id, _) in &old {
            batch.delete(format!("{PREFIX}{id}"));
        }
        let stored = Stored { receipt: receipt.clone(), answer: answer.clone() };
        batch.put(format!("{PREFIX}{id}"), &stored).put(FORGOTTEN, &forgotten_until);
        node.commit(&mut batch, None)?;

        for (id, _) in &old {
            self.by_letter.remove(id);
        }
        self.by_letter.insert(id, stored.receipt);
        self.forgotten_until = forgotten_until;
        Ok(())
    }
}

impl Receipt {
    fn is_old(&self, now: Timestamp) -> bool {
        now.since(Timestamp::from_secs(self.number / 1_000_000)) > Letter::MAX_LIFE
    }
}

const PREFIX: &str = "letter/";
const FORGOTTEN: &str = "node/letters_forgotten";
pub(super) const MOST_IN_A_FAMILY: usize = 2_000;
const MOST_IN_ALL: usize = 20_000;
