//! What the node remembers of letters, so that none runs twice, or after a later one of its sender.
//!
//! A receipt is kept for 30 days from when its letter was written. By then that letter has expired,
//! and so has every earlier one.

use std::collections::HashMap;

use rnshook_client::hub::{Answer, Envelope, Letter};
use rnshook_ticket::Timestamp;
use serde::{Deserialize, Serialize};

use crate::failure::Result;
use crate::node_state::NodeState;
use crate::state::{Batch, Store};

/// The receipts, in memory. The letters' answers stay on disk.
pub(super) struct Receipts {
    by_letter: HashMap<String, Receipt>,
    /// The highest letter number among the receipts that were dropped. No letter up to this number
    /// runs, even if the clock is reset.
    forgotten_until: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Receipt {
    /// Whose quota of receipts it counts against.
    pub(super) account: Account,
    pub(super) sender: String,
    pub(super) number: u64,
    pub(super) kind: Kind,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Account {
    /// An admin key that wrote the letter itself.
    Admin(String),
    /// The ticket with this one grant.
    Ticket(String),
    /// All that were narrowed from the ticket with this grant.
    Narrowed(String),
}

/// Each kind has its own quota, so that no other mail can keep a revocation out.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    /// It is carried out before other letters, but does not make earlier ones count as overtaken.
    Revocation,
    Change,
    /// It was not carried out.
    Refused,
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
        let mut changes = self.by_letter.values().filter(|own| own.kind == Kind::Change);
        new.kind == Kind::Change && changes.any(is_later)
    }

    pub(super) fn has_room_for(&self, new: &Receipt, now: Timestamp) -> bool {
        let alike = self.by_letter.values().filter(|own| own.kind == new.kind && !own.is_old(now));
        let most_in_all = match (new.kind, &new.account) {
            (Kind::Refused, _) => MOST_REFUSED,
            (_, Account::Admin(_)) => usize::MAX,
            _ => MOST_IN_ALL,
        };
        alike.clone().count() < most_in_all
            && alike.filter(|own| own.account == new.account).count() < MOST_IN_AN_ACCOUNT
    }

    pub(super) fn has(&self, letter: &Envelope) -> bool {
        self.by_letter.contains_key(&letter.id().to_string())
    }

    /// Writes a receipt or changes its answer, and drops old ones.
    pub(super) fn write(
        &mut self,
        node: &NodeState,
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
pub(super) const MOST_IN_AN_ACCOUNT: usize = 2_000;
const MOST_REFUSED: usize = 1_000;
const MOST_IN_ALL: usize = 20_000;
