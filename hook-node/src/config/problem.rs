use std::fmt::{self, Display};

use rnshook_runtime::text::printable;

/// Something wrong with a line of the config.
#[derive(Debug, Clone)]
pub(crate) struct Problem {
    pub(super) line: usize,
    pub(super) cause: String,
}

impl Problem {
    pub(super) fn at(line: usize, cause: impl Into<String>) -> Self {
        Self { line, cause: cause.into() }
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {} of the config: {}", self.line, printable(&self.cause))
    }
}
