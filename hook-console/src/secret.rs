//! The tokens that open the console.

use std::path::Path;
use std::{fmt, io};

use data_encoding::HEXLOWER;
use rnshook_fleet::{Error, files};

/// A token: text that is safe in a URL, a cookie and a header.
#[derive(Clone)]
pub struct Secret(String);

impl Secret {
    /// The token in a file. If there is no such file, it is made with a new token, for its owner
    /// alone to read.
    pub fn in_file(path: &Path) -> Result<Self, Error> {
        if !path.exists() {
            let secret = Self::random().map_err(|error| Error::File(error.to_string()))?;
            return files::create(path, &format!("{}\n", secret.0)).map(|()| secret);
        }
        let text = files::read_text(path)?;
        let token = text.trim();
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if !(32..=256).contains(&token.len()) || !token.bytes().all(is_plain) {
            return Err(Error::File(format!(
                "{} must hold a token of 32 to 256 letters, digits, `-` and `_`; delete it to have one made",
                path.display()
            )));
        }
        Ok(Self(token.into()))
    }

    pub(crate) fn random() -> io::Result<Self> {
        let mut bytes = [0; 24];
        getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self(HEXLOWER.encode(&bytes)))
    }

    /// Hashes compare in constant time.
    pub(crate) fn is(&self, given: &str) -> bool {
        blake3::hash(given.as_bytes()) == blake3::hash(self.0.as_bytes())
    }

    pub(crate) fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
