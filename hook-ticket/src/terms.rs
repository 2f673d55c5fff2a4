use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use wildmatch::WildMatch;

use crate::{Scope, Scopes, Timestamp};

/// What one grant allows.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Terms {
    /// What may be asked.
    pub scopes: Scopes,
    /// The hooks that it may be asked of; `None` for all.
    pub hooks: Option<Pattern>,
    /// The highest role of a hook that may be loaded or changed.
    pub role: String,
    /// When it starts.
    pub not_before: Timestamp,
    /// The first second in which it is no longer valid.
    pub expires: Timestamp,
    /// How many requests it is good for; `None` for any number.
    pub uses: Option<NonZeroU32>,
    /// A note for the audit log, and for the hooks that it triggers.
    pub label: String,
    /// The payload of its triggers.
    pub payload: Payload,
    /// Whether each hook that it loads is a lease, which ends with the ticket.
    pub leases_only: bool,
    /// Whether it may revoke only itself, and tickets that were narrowed from it.
    pub revokes_own_only: bool,
}

impl Terms {
    /// Whether the terms allow a scope. `inject`, `capture`, `paths`, `blackhole`, `bans` and
    /// `peer` concern all traffic, so `admin` does not imply them if the terms have a hook pattern.
    pub fn allows(&self, scope: Scope) -> bool {
        match scope {
            Scope::Inject
            | Scope::Capture
            | Scope::Paths
            | Scope::Blackhole
            | Scope::Bans
            | Scope::Peer
                if self.hooks.is_some() =>
            {
                self.scopes.iter().any(|own| own == scope)
            }
            _ => self.scopes.allows(scope),
        }
    }

    /// The longest label, in bytes.
    pub const MAX_LABEL: usize = 64;
    /// The longest payload that a grant can carry, in bytes.
    pub const MAX_PAYLOAD: usize = 1024;

    /// Terms with no other restriction than the usual role: `trusted` for `admin`, else `filter`.
    pub fn new(scopes: Scopes, not_before: Timestamp, expires: Timestamp) -> Self {
        let role = if scopes.allows(Scope::Admin) { "trusted" } else { "filter" }.into();
        Self {
            scopes,
            hooks: None,
            role,
            not_before,
            expires,
            uses: None,
            label: String::new(),
            payload: Payload::Free,
            leases_only: false,
            revokes_own_only: false,
        }
    }

    /// Every grant that is signed or decoded passes this check, so its text is safe to print.
    pub(crate) fn check(&self) -> Result<(), TermsError> {
        let shown = |character: char| {
            character != '/'
                && (character.is_ascii_graphic() || character == ' ' || character.is_alphanumeric())
        };
        if !is_name(&self.role, b"_-.") {
            Err(TermsError::Role)
        } else if self.label.len() > Self::MAX_LABEL || !self.label.chars().all(shown) {
            Err(TermsError::Label)
        } else if self.payload.bytes().is_some_and(|bytes| bytes.len() > Self::MAX_PAYLOAD) {
            Err(TermsError::Payload)
        } else if self.expires <= self.not_before {
            Err(TermsError::NeverValid)
        } else {
            Ok(())
        }
    }
}

/// What a grant says about the payload of a trigger.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Payload {
    /// Nothing.
    #[default]
    Free,
    /// This is sent unless the caller gives another.
    Default(Vec<u8>),
    /// This is sent, and any other is refused.
    Fixed(Vec<u8>),
}

impl Payload {
    /// The default or fixed bytes.
    pub fn bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Free => None,
            Self::Default(bytes) | Self::Fixed(bytes) => Some(bytes),
        }
    }
}

/// A hook's name in which `*` stands for any run of characters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pattern(String);

impl Pattern {
    /// Whether it matches this name.
    pub fn matches(&self, name: &str) -> bool {
        WildMatch::new(&self.0).matches(name)
    }

    /// Whether it matches every name that `other` does. Only a `*` can match the other's `*`.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        self.matches(&other.0)
    }

    /// The pattern as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Pattern {
    type Err = TermsError;

    fn from_str(text: &str) -> Result<Self, TermsError> {
        if is_name(text, b"_-.*") { Ok(Self(text.into())) } else { Err(TermsError::Pattern) }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Terms that no grant can have.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TermsError {
    /// A name is not a scope's.
    #[error("there is no scope {0:?}; there are {all}", all = Scope::ALL.iter().copied().collect::<Scopes>())]
    UnknownScope(String),
    /// The pattern is malformed.
    #[error("a hook pattern has 1 to 64 letters, digits, `_`, `-`, `.` and `*`")]
    Pattern,
    /// The role's name is malformed.
    #[error("a role's name has 1 to 64 letters, digits, `_`, `-` and `.`")]
    Role,
    /// The label is too long or not plain text.
    #[error(
        "a label has at most 64 bytes of letters, digits, spaces and punctuation other than `/`"
    )]
    Label,
    /// The payload is too long.
    #[error("a ticket's payload has at most 1,024 bytes")]
    Payload,
    /// It would expire before it starts.
    #[error("the ticket would expire before it becomes valid")]
    NeverValid,
}

fn is_name(text: &str, extra: &[u8]) -> bool {
    (1..=64).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || extra.contains(&byte))
}
