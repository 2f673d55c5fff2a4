//! A node's answer to a letter: signed by the node, and encrypted to the sender.

use std::fmt;

use rnshook_ticket::SecretKey;
use serde::{Deserialize, Serialize};

use super::sealed::{seal, unseal};
use super::signed::Kind;
use super::{Envelope, Forged};
use crate::protocol::{Bytes, Codec};

outputs! {
    /// What became of a letter.
    struct Answer {
        /// In a word.
        outcome: Outcome,
        /// When, by the node's clock.
        time: u64,
        /// Why it was not applied.
        reason: Option<String>,
        /// The operation's output in the binary encoding, unless that is long.
        output: Bytes,
        /// When the node undoes the change, if it needs confirming.
        deadline: Option<Deadline>,
    }

    /// A change that waits to be confirmed.
    struct Deadline {
        /// The path of the operation that confirms it.
        confirmed_by: String,
        /// The hook or interface.
        name: String,
        /// When it is undone, in milliseconds since 1970 by the node's clock.
        at: u64,
        /// Tells this change from any later one to the same hook or interface.
        mark: u64,
    }
}

/// The kinds of [`Answer`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// It was carried out.
    Applied,
    /// Its ticket does not allow it.
    Refused,
    /// The node could not do it, and will not try again.
    Failed,
    /// It came after its expiry.
    Expired,
    /// It came after a later letter of its sender.
    Overtaken,
    /// The node cannot take it yet, and will try again.
    Deferred,
    /// It may or may not have taken effect. Also any outcome that this version does not know.
    #[default]
    #[serde(other)]
    Uncertain,
}

impl Answer {
    /// The size of the largest sealed answer, in bytes.
    pub const MAX_LEN: usize = 8 << 10;

    /// Signs the answer and encrypts it to the letter's sender. [`Self::open`] reads the result.
    pub fn seal(&self, node: &SecretKey, letter: &Envelope) -> Result<Vec<u8>, Forged> {
        seal(&letter.sender, ANSWER.domain, &ANSWER.sign(node, &(letter.id().to_string(), self)))
    }

    /// Checks that the letter's node gave this answer to this letter.
    pub fn open(bytes: &[u8], sender: &SecretKey, letter: &Envelope) -> Result<Self, Forged> {
        let author = |(id, _): &(String, Self)| {
            (*id == letter.id().to_string()).then_some(letter.node).ok_or(Forged)
        };
        if bytes.len() > Self::MAX_LEN {
            return Err(Forged);
        }
        Ok(ANSWER.open(&unseal(sender, ANSWER.domain, bytes)?, author)?.1)
    }

    /// The output, as the JSON encoding would have carried it.
    pub fn output_as_json(&self) -> Option<serde_json::Value> {
        Codec::Binary.decode_body(&self.output).ok().map(crate::client::to_json)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Applied => "applied",
            Self::Refused => "refused",
            Self::Failed => "failed",
            Self::Expired => "expired",
            Self::Overtaken => "overtaken",
            Self::Deferred => "deferred",
            Self::Uncertain => "uncertain",
        })
    }
}

const ANSWER: Kind = Kind { domain: "rnshook answer v1", grows: true };
