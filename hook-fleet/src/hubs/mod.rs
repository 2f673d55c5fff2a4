//! Working through hubs: their members as targets, and mail for nodes that are away.

mod admin;
mod calling;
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

use std::time::Duration;

use rnshook_client::Error as ClientError;
use rnshook_ticket::HubAddress;

/// Wraps a client's error so that its message speaks of the hub, and not of a node.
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

/// Limits the total time of `work`. The client's own timeout fires only when a call makes no
/// progress, and a hub could avoid it by answering very slowly.
async fn within<T>(
    hub: &HubAddress,
    limit: Duration,
    work: impl Future<Output = Result<T, crate::Error>>,
) -> Result<T, crate::Error> {
    let too_slow = |_| Err(of_hub(hub)(ClientError::Timeout(limit)));
    tokio::time::timeout(limit, work).await.unwrap_or_else(too_slow)
}

/// The time for handing a hub so many bytes.
fn time_to_send(bytes: usize) -> Duration {
    TIME_TO_ANSWER + Duration::from_secs(bytes as u64 / (8 << 10))
}

fn unreachable(error: std::io::Error) -> ClientError {
    ClientError::Unreachable(error.to_string())
}

fn oversized(hub: &HubAddress) -> crate::Error {
    of_hub(hub)(ClientError::Protocol("the hub's answer is longer than any honest one".into()))
}

const TIME_TO_ANSWER: Duration = Duration::from_secs(20);
/// For all members, or all letters.
const TIME_TO_LIST: Duration = Duration::from_secs(60);
/// More pages than an honest hub's list of members can fill.
const MOST_PAGES: usize = 101;
