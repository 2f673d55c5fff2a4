//! From an error to a message and an exit status.

use std::fmt;
use std::io::ErrorKind;
use std::process::ExitCode;

use rnshook_client::Error;
use rnshook_fleet::Error as FleetError;
use rnshook_ticket::{KeyError, ParseError, SignError};
use serde_json::{Value, json};

use crate::output;

pub(crate) const FAILED: u8 = 1;
pub(crate) const USAGE: u8 = 2;
pub(crate) const NOT_ALLOWED: u8 = 3;
pub(crate) const UNREACHABLE: u8 = 4;

/// A command line that cannot be carried out as it stands.
#[derive(Debug)]
pub(crate) struct Usage(String);

pub(crate) fn usage(message: impl fmt::Display) -> anyhow::Error {
    Usage(message.to_string()).into()
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

pub(crate) fn status(error: &anyhow::Error) -> u8 {
    match error.downcast_ref() {
        Some(FleetError::Request(_) | FleetError::SavedTicket(..)) => return USAGE,
        Some(FleetError::AlteredTicket) => return NOT_ALLOWED,
        _ => {}
    }
    match of_client(error) {
        Some(Error::Ticket(_)) => USAGE,
        Some(Error::NotAllowed(_) | Error::Key(_)) => NOT_ALLOWED,
        Some(Error::Unreachable(_) | Error::Lost(_) | Error::Timeout(_)) => UNREACHABLE,
        Some(_) => FAILED,
        None if error.is::<Usage>() || error.is::<ParseError>() => USAGE,
        None if error.is::<KeyError>() => NOT_ALLOWED,
        None if crate::onboard::breaks_policy(error) => NOT_ALLOWED,
        None => match error.downcast_ref() {
            Some(SignError::Widens(_) | SignError::Key(_)) => NOT_ALLOWED,
            Some(_) => USAGE,
            None => FAILED,
        },
    }
}

fn of_client(error: &anyhow::Error) -> Option<&Error> {
    match error.downcast_ref() {
        Some(FleetError::Hub(_, error) | FleetError::Node(error)) => Some(error),
        _ => error.downcast_ref(),
    }
}

pub(crate) fn message(error: &anyhow::Error) -> String {
    let needs_key = error.is::<KeyError>()
        || matches!(of_client(error), Some(Error::Key(_)))
        || matches!(error.downcast_ref(), Some(SignError::Key(_)));
    rnshook_ticket::redact(&format!(
        "{error:#}{}",
        if needs_key { "; give its file with `--key`" } else { "" }
    ))
}

pub(crate) fn to_json(error: &anyhow::Error) -> Value {
    json!({ "error": message(error), "status": status(error) })
}

pub(crate) fn report(error: &anyhow::Error, json: bool) -> ExitCode {
    // Whoever was reading, such as `head`, has what it wanted.
    if error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    output::note(if json {
        output::json(&to_json(error), false)
    } else {
        format!("error: {}", message(error))
    });
    ExitCode::from(status(error))
}
