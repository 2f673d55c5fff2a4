//! Errors in the form of the call protocol.

use std::fmt::Display;

use rnshook_client::Error;
use rnshook_client::protocol::{Code, Failure};

pub(crate) type Result<T> = std::result::Result<T, Failure>;

pub(crate) fn invalid(message: impl Display) -> Failure {
    Failure::new(Code::Invalid, message)
}

pub(crate) fn failed(message: impl Display) -> Failure {
    Failure::new(Code::Failed, message)
}

pub(crate) fn busy(message: impl Display) -> Failure {
    Failure::new(Code::Busy, message)
}

pub(crate) fn of_client(error: Error) -> Failure {
    match error {
        Error::Failed(failure) => failure,
        Error::NotAllowed(reason) => Failure::new(Code::NotAllowed, reason),
        Error::Lost(_) | Error::Timeout(_) => Failure::new(Code::Uncertain, error),
        _ => failed(error),
    }
}

/// Runs work that reads or writes one of the operator's files.
pub(crate) async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> std::result::Result<T, rnshook_fleet::Error> + Send + 'static,
) -> Result<T> {
    use rnshook_fleet::Error;
    tokio::task::spawn_blocking(work).await.map_err(failed)?.map_err(|error| match error {
        Error::NameTaken(name) => invalid(format!("a node `{name}` is already saved")),
        Error::Request(_) | Error::AlteredTicket => invalid(error),
        _ => failed(error),
    })
}
