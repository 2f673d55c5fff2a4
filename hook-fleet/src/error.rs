use rnshook_ticket::{ParseError, Refusal};

/// Why nothing was done.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// What was asked cannot be carried out as it stands.
    #[error("{0}")]
    Request(String),
    /// A file cannot be read or written, or does not hold what it should.
    #[error("{0}")]
    File(String),
    /// Another node is saved under this name.
    #[error("a node `{0}` is already saved; give `--replace` to replace its ticket")]
    NameTaken(String),
    /// The ticket of a saved node cannot be read.
    #[error("the saved node `{0}`: {1}")]
    SavedTicket(String, ParseError),
    /// A signature in the ticket does not hold.
    #[error("not allowed: {}", Refusal::Altered)]
    AlteredTicket,
}
