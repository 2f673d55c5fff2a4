//! Who asks for something, and who is remembered to have made a change.

use std::fmt;
use std::sync::Arc;

use rnshook_ticket::Authority;
use serde::{Deserialize, Serialize};

#[derive(Clone)]
pub(crate) enum Caller {
    /// Whoever can open the socket in the state folder.
    Owner,
    Ticket(Arc<Authority>),
    /// The node itself: its config, or a deadline.
    Node,
}

impl Caller {
    pub(crate) fn authority(&self) -> Option<&Authority> {
        match self {
            Self::Ticket(authority) => Some(authority),
            Self::Owner | Self::Node => None,
        }
    }

    pub(crate) fn reaches(&self, hook: &str) -> bool {
        self.authority().is_none_or(|authority| authority.reaches(hook))
    }

    /// Its ticket's label, if it has one.
    pub(crate) fn label(&self) -> String {
        self.authority().map(Authority::label).unwrap_or_default()
    }

    pub(crate) fn author(&self) -> Author {
        match self {
            Self::Owner => Author::Owner,
            Self::Node => Author::Config,
            Self::Ticket(authority) => Author::Ticket(authority.id().to_string()),
        }
    }
}

/// The caller's name in the audit log.
impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Owner => f.write_str("owner"),
            Self::Node => f.write_str("node"),
            Self::Ticket(authority) => authority.id().fmt(f),
        }
    }
}

/// Who has loaded a module. It is stored and shown as `owner`, `config` or a ticket's id.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub(crate) enum Author {
    Owner,
    Config,
    Ticket(String),
}

/// Nobody.
impl Default for Author {
    fn default() -> Self {
        Self::Ticket(String::new())
    }
}

impl From<String> for Author {
    fn from(text: String) -> Self {
        match text.as_str() {
            "owner" => Self::Owner,
            "config" => Self::Config,
            _ => Self::Ticket(text),
        }
    }
}

impl From<Author> for String {
    fn from(author: Author) -> Self {
        match author {
            Author::Owner => "owner".into(),
            Author::Config => "config".into(),
            Author::Ticket(id) => id,
        }
    }
}
