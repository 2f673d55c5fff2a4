use rnshook_client::Error as ClientError;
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
    /// The hub at this URL was not reached, or did not do it.
    #[error("{}", about_hub(.0, .1))]
    Hub(String, ClientError),
    /// The ticket does not serve for the node.
    #[error(transparent)]
    Node(ClientError),
}

fn about_hub(url: &str, error: &ClientError) -> String {
    match error {
        ClientError::Unreachable(why) => format!("the hub at {url} is not reachable: {why}"),
        ClientError::Lost(_) | ClientError::Timeout(_) => {
            format!("the hub at {url} stopped answering, and may or may not have done it")
        }
        other => format!("{other} ({url})"),
    }
}
