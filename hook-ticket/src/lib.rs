//! Signed, expiring tickets for rnshook nodes: encode, sign, narrow and verify.
//!
//! The crate does no IO, and is given the time.
//!
//! ```
//! use rnshook_ticket::{Authority, Node, Scope, SecretKey, Terms, Ticket, Timestamp};
//!
//! let node = SecretKey::generate();
//! let (now, later) = (Timestamp::from_secs(1_000), Timestamp::from_secs(4_600));
//! let terms = Terms::new("read,trigger".parse()?, now, later);
//! let ticket = Ticket::issue(&node, vec![Node::new(node.public(), vec![])], terms, None, now)?;
//!
//! // Its holder can hand on less, without asking the node.
//! let mut less = ticket.terms_to_narrow();
//! less.scopes = Scope::Trigger.into();
//! let ticket: Ticket = ticket.narrow(less, None, None)?.reveal().parse()?;
//!
//! // On a connection it proves that it holds the ticket, and the node verifies that.
//! let binding = [7; 32];
//! let shown = ticket.present(&node.public(), &binding, None)?;
//! let authority = Authority::verify(&shown, &node.public(), &binding, |_admin| false)?;
//! assert!(authority.check(Scope::Trigger, now).is_ok());
//! assert!(authority.check(Scope::Read, now).is_err());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod authority;
mod chain;
mod host;
mod hub;
mod narrow;
mod redact;
mod route;
mod scope;
mod terms;
mod ticket;
mod time;
mod wire;

pub use authority::{Authority, Refusal};
pub use chain::{Grant, TicketId};
pub use host::{HostPort, SshHost};
pub use hub::{HubAddress, Pass};
pub use iroh_base::{PublicKey, SecretKey, Signature};
pub use redact::redact;
pub use route::{Node, Route};
pub use scope::{Scope, Scopes};
pub use terms::{Pattern, Payload, Terms, TermsError};
pub use ticket::{KeyError, ParseError, SignError, Ticket};
pub use time::Timestamp;
