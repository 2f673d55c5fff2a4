//! Short ways to make each kind of [`Failure`].

use std::fmt::Display;

use rnshook_client::protocol::{Code, Failure};
use rnshook_runtime::text::excerpt;

pub(crate) type Result<T> = std::result::Result<T, Failure>;

pub(crate) fn not_allowed(message: impl Display) -> Failure {
    Failure::new(Code::NotAllowed, message)
}

pub(crate) fn invalid(message: impl Display) -> Failure {
    Failure::new(Code::Invalid, message)
}

pub(crate) fn not_found(message: impl Display) -> Failure {
    Failure::new(Code::NotFound, message)
}

pub(crate) fn busy(message: impl Display) -> Failure {
    Failure::new(Code::Busy, message)
}

pub(crate) fn failed(message: impl Display) -> Failure {
    Failure::new(Code::Failed, message)
}

pub(crate) fn no_room(refusal: rnshook_runtime::NoRoom) -> Failure {
    failed(format!("there is no room for this: {refusal}; unload a hook, or raise `hook_memory`"))
}

/// A caller's text, made fit to repeat in a message.
pub(crate) fn quoted(text: &str) -> String {
    format!("`{}`", excerpt(text.as_bytes(), 64))
}
