use std::collections::BTreeMap;
use std::fmt;

use crate::text::{printable, suggestion};
use crate::{Manifest, Name, NameError};

/// The settings that a hook reads with `host_get_param`.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Params(Given);

#[derive(Clone, Default, PartialEq, Eq)]
struct Given {
    values: BTreeMap<Name, String>,
    /// The values that no log or error may show, as they are and as a log would write them.
    secrets: Vec<String>,
}

impl fmt::Debug for Params {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.values.keys()).finish()
    }
}

impl Params {
    /// The most parameters a hook may have.
    pub const MAX_COUNT: usize = 64;
    /// The most bytes that all values may have together.
    pub const MAX_BYTES: usize = 16 * 1024;

    /// Checks names and sizes.
    pub fn new<'a>(
        pairs: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, ParamError> {
        let mut params = BTreeMap::new();
        let mut bytes = 0;
        for (key, value) in pairs {
            bytes += value.len();
            params.insert(key.parse()?, value.to_owned());
            if params.len() > Self::MAX_COUNT || bytes > Self::MAX_BYTES {
                return Err(ParamError::TooMany);
            }
        }
        Ok(Self(Given { values: params, secrets: Vec::new() }))
    }

    /// Marks these parameters as secret: their values are left out of the hook's log lines and
    /// faults. A hook can still reveal one on purpose.
    pub fn with_secrets<'a>(mut self, names: impl IntoIterator<Item = &'a str>) -> Self {
        let values = names.into_iter().filter_map(|name| self.0.values.get(name));
        let lines = |value: &'_ String| value.lines().map(String::from).collect::<Vec<_>>();
        let texts = values.flat_map(|value| {
            let long_lines = lines(value).into_iter().filter(|line| line.len() >= TELLING);
            long_lines.chain([value.clone()])
        });
        let forms = texts.flat_map(|text| [printable(&text), text]);
        self.0.secrets = forms.filter(|form| !form.is_empty()).collect();
        self
    }

    pub(crate) fn has_secrets(&self) -> bool {
        !self.0.secrets.is_empty()
    }

    pub(crate) fn conceal(&self, text: String) -> String {
        String::from_utf8_lossy(&self.conceal_bytes(text.into())).into()
    }

    /// Replaces each secret with `[secret]`. The text may have been cut short, so the start of a
    /// secret is replaced too, if it is at least `TELLING` bytes long.
    pub(crate) fn conceal_bytes(&self, bytes: Vec<u8>) -> Vec<u8> {
        if self.0.secrets.is_empty() {
            return bytes;
        }
        let mut concealed = Vec::with_capacity(bytes.len());
        let mut hidden_until = 0;
        for (at, byte) in bytes.iter().enumerate() {
            let matches = self.0.secrets.iter().filter_map(|secret| {
                let same = bytes[at..].iter().zip(secret.bytes()).take_while(|(a, b)| **a == *b);
                Some(same.count()).filter(|same| *same >= secret.len().min(TELLING))
            });
            let is_hidden = at < hidden_until;
            let longest = matches.max();
            hidden_until = hidden_until.max(at + longest.unwrap_or(0));
            match longest {
                _ if is_hidden => {}
                Some(_) => concealed.extend(b"[secret]"),
                None => concealed.push(*byte),
            }
        }
        concealed.truncate(LONGEST_CONCEALED);
        concealed
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0.values.get(name).map(String::as_str)
    }

    /// A module that lists its parameters takes no others, so that a misspelt one is noticed.
    pub(crate) fn check_against(&self, manifest: &Manifest) -> Result<(), ParamError> {
        let known = || manifest.params.iter().map(|spec| spec.name.as_str());
        match self.0.values.keys().find(|name| !known().any(|known| known == name.as_str())) {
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

/// The start of a secret is hidden even without the rest, if it is at least this many bytes long.
const TELLING: usize = 8;
/// Concealed text is cut to this length, since `[secret]` can be longer than the secret it
/// replaces.
const LONGEST_CONCEALED: usize = 2048;
