use std::collections::BTreeMap;

use crate::text::suggestion;
use crate::{Manifest, Name, NameError};

/// The settings that a hook reads with `host_get_param`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Params(BTreeMap<Name, String>);

impl Params {
    /// The most parameters a hook may have.
    pub const MAX_COUNT: usize = 64;
    /// The most bytes that all values may have together.
    pub const MAX_BYTES: usize = 16 * 1024;

    /// Checks names and sizes.
    pub fn new<'a>(
        pairs: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, ParamError> {
        let (mut params, mut bytes) = (BTreeMap::new(), 0);
        for (key, value) in pairs {
            bytes += value.len();
            params.insert(key.parse()?, value.to_owned());
            if params.len() > Self::MAX_COUNT || bytes > Self::MAX_BYTES {
                return Err(ParamError::TooMany);
            }
        }
        Ok(Self(params))
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// A module that lists its parameters takes no others, so that a misspelt one is noticed.
    pub(crate) fn check_against(&self, manifest: &Manifest) -> Result<(), ParamError> {
        let known = || manifest.params.iter().map(|spec| spec.name.as_str());
        match self.0.keys().find(|name| !known().any(|known| known == name.as_str())) {
            Some(name) if !manifest.params.is_empty() => Err(ParamError::Unknown(format!(
                "`{name}`{}; it has {}",
                suggestion(name.as_str(), known()),
                known().collect::<Vec<_>>().join(", ")
            ))),
            _ => Ok(()),
        }
    }
}

/// Why parameters were refused.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum ParamError {
    /// A key is not a valid name.
    #[error(transparent)]
    Name(#[from] NameError),
    /// There are too many, or they are too long.
    #[error("a hook may have 64 parameters, of 16 KiB together; keep long lists in a map")]
    TooMany,
    /// The module lists its parameters, and this is not one of them.
    #[error("the hook has no parameter {0}")]
    Unknown(String),
}
