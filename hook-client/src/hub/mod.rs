//! What nodes, admins and hubs say to each other.
//!
//! A hub is not trusted. So all that it passes on is signed by its author, and each record's `open`
//! checks that. What the hub has no need to read is encrypted too.
//!
//! ```
//! use rnshook_client::hub::{Invitation, Membership};
//! use rnshook_client::ticket::{HubAddress, SecretKey, Timestamp};
//!
//! let [hub, admin, node] = [(); 3].map(|()| SecretKey::generate());
//! let address = HubAddress::new(hub.public(), "https://hub.example.org").unwrap();
//! let invitation = Invitation::issue(&admin, &address, "roof", 1, Timestamp::MAX);
//!
//! // The node binds the name to its key, and anybody can check that.
//! let membership = Membership::open(&invitation.accept(&node.public()))?;
//! assert_eq!((membership.offer.admin, membership.node), (admin.public(), node.public()));
//! # Ok::<(), rnshook_client::hub::Forged>(())
//! ```

mod answer;
mod incoming;
mod invitation;
mod letter;
mod mailbox;
mod module;
pub mod ops;
mod sealed;
mod session;
mod signed;
mod status;
#[cfg(test)]
mod tests;

pub use self::answer::{Answer, Deadline, Outcome};
pub use self::incoming::{Incoming, Replies};
pub use self::invitation::{Invitation, InvitationError, Membership, Offer};
pub use self::letter::{Envelope, Letter, LetterId, Request};
pub use self::mailbox::{MailboxRecord, RecordKeeper};
pub use self::module::ModuleKey;
pub use self::session::{ALPN, Credential, connect, connect_to_fellow};
pub use self::signed::Forged;
pub use self::status::{Status, Trouble};
