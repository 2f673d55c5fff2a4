//! Short ways to make each kind of [`Failure`].

use std::fmt::Display;

use rnshook_client::protocol::{Code, Failure};

pub(crate) type Result<T> = std::result::Result<T, Failure>;

pub(crate) fn refuse<T>(code: Code, message: impl Display) -> Result<T> {
    Err(Failure::new(code, message))
}

pub(crate) fn unreadable(what: &str) -> Failure {
    Failure::new(Code::Invalid, format!("{what} is damaged or forged"))
}

/// Logs a disk error, and makes a failure that tells the caller that nothing was changed.
pub(crate) fn of_disk(error: impl Display) -> Failure {
    tracing::error!("the state folder cannot be used: {error}");
    Failure::new(
        Code::Failed,
        format!("the hub cannot use its disk, so nothing was changed: {error}"),
    )
}
