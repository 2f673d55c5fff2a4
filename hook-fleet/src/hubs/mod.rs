//! Working through hubs: their members as targets, and mail for nodes that are away.

mod admin;
mod known;
mod mail;
mod mailbox;
mod recorder;
mod saved;

pub use self::admin::Admin;
pub use self::known::{Doubt, Listed};
pub use self::mail::{Mail, Stage};
pub use self::mailbox::{Mailbox, Posted};
pub use self::recorder::Recorder;
pub use self::saved::{Hubs, SavedHub};

use rnshook_client::Error as ClientError;
use rnshook_ticket::HubAddress;

/// Words a failed call for a hub, where the client's own words are for a node.
fn of_hub(hub: &HubAddress) -> impl Fn(ClientError) -> crate::Error {
    move |error| crate::Error::Hub(hub.url().to_string(), error)
}

/// The time in microseconds since 1970.
fn micros() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64
}

fn now() -> rnshook_ticket::Timestamp {
    std::time::SystemTime::now().into()
}

/// No honest hub has more of members or letters.
const MOST_PAGES: usize = 1000;
