//! How calls are framed and encoded. Clients and nodes share it.
//!
//! A call takes one stream. The caller sends [`Event::Requested`]; the node answers with one
//! [`Event::Responded`], or with many and then [`Event::Completed`], or with [`Event::Error`].

mod bytes;
mod census;
mod codec;
mod frame;

use std::fmt;

use rnshook_ticket::Scope;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::bytes::Bytes;
pub use self::census::Census;
pub use self::codec::{Codec, Event};
pub use self::frame::{FrameError, MAX_FRAME, read_body, read_frame, read_len, write_frame};

/// An operation, named by the type of its input.
pub trait Operation: Serialize + DeserializeOwned + Send + 'static {
    /// Its path, such as `/hook/load`.
    const PATH: &'static str;
    /// Whether it reads, changes or streams.
    const KIND: Kind;
    /// Who may call it.
    const ACCESS: Access;
    /// What it does, in a sentence.
    const ABOUT: &'static str;
    /// What it answers with; for a subscription, each item.
    type Output: Serialize + DeserializeOwned + Send + 'static;

    /// An id under which the node runs this request at most once.
    fn request_id(&self) -> Option<&str> {
        None
    }
}

/// The kinds of [`Operation`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// It changes nothing.
    Query,
    /// It has an effect.
    Mutation,
    /// It answers many times.
    Subscription,
}

impl Kind {
    /// Its name in listings.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Query => "query",
            Self::Mutation => "mutation",
            Self::Subscription => "subscription",
        }
    }
}

/// Who may call an [`Operation`], besides the node's owner.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// The holder of any valid ticket. The call does not count against the ticket's uses.
    Holder,
    /// A ticket with one of these scopes.
    Scopes(&'static [Scope]),
    /// Nobody.
    Owner,
}

/// A node's refusal or failure.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Failure {
    /// What kind it is.
    pub code: Code,
    /// The cause and the next step.
    pub message: String,
}

impl Failure {
    /// Makes a failure.
    pub fn new(code: Code, message: impl fmt::Display) -> Self {
        Self { code, message: message.to_string() }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}

/// The kinds of [`Failure`]. After all but `Uncertain`, the request had no effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Code {
    /// The ticket or the policy does not allow it.
    NotAllowed,
    /// The input is wrong.
    Invalid,
    /// Something that it names does not exist.
    NotFound,
    /// The node has no such operation.
    UnknownOperation,
    /// The node holds no module with that hash; send the module.
    UnknownModule,
    /// A limit on rate or size was reached; try again later.
    Busy,
    /// It may or may not have taken effect.
    Uncertain,
    /// The node could not do it. Also any code that this version does not know.
    #[serde(other)]
    Failed,
}
