use std::time::Duration;

use rnshook_ticket::{KeyError, ParseError};

use crate::protocol::{Code, Failure, FrameError};

/// Why a connection or a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is not a ticket.
    #[error(transparent)]
    Ticket(#[from] ParseError),
    /// The ticket is bound to a key that was not given.
    #[error(transparent)]
    Key(#[from] KeyError),
    /// No connection was made, so nothing was done.
    #[error("the node is not reachable: {0}")]
    Unreachable(String),
    /// The ticket does not allow this.
    #[error("not allowed: {0}")]
    NotAllowed(String),
    /// The node answered with an error of another kind.
    #[error("{0}")]
    Failed(Failure),
    /// The connection broke during a call, which may or may not have taken effect.
    #[error(
        "the connection to the node was lost, and the request may or may not have taken effect: {0}"
    )]
    Lost(String),
    /// The node did not answer in time. The call may still take effect.
    #[error("the node did not answer within {} s; the request may still take effect", .0.as_secs())]
    Timeout(Duration),
    /// A message could not be written or understood.
    #[error("protocol error: {0}")]
    Protocol(String),
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure.code {
            Code::NotAllowed => Self::NotAllowed(failure.message),
            _ => Self::Failed(failure),
        }
    }
}

impl From<FrameError> for Error {
    fn from(error: FrameError) -> Self {
        match error {
            FrameError::Io(error) => Self::Lost(error.to_string()),
            FrameError::Stalled(limit) => Self::Timeout(limit),
            other => Self::Protocol(other.to_string()),
        }
    }
}
