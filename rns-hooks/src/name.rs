use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::text::excerpt;

/// The name of a hook, map, counter or parameter: safe in a path, a log line and a metric.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(Arc<str>);

impl Name {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
        let valid = (1..=64).contains(&text.len())
            && text.bytes().all(allowed)
            && !text.starts_with(['.', '-']);
        if valid { Ok(Self(text.into())) } else { Err(NameError(excerpt(text.as_bytes(), 64))) }
    }
}

impl std::borrow::Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Text that is not a valid [`Name`].
#[derive(Debug, Clone, thiserror::Error)]
#[error(
    "`{0}` is not a valid name: use 1 to 64 letters, digits, `_`, `-` and `.`, not starting with `-` or `.`"
)]
pub struct NameError(String);
