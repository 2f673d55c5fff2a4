//! The head of an HTTP/1.1 request or response, for the few places that speak a line or two of it.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt};

pub(super) struct Head(String);

impl Head {
    /// Reads nothing past the empty line, since another protocol may follow.
    pub(super) async fn read(pipe: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        let mut bytes = Vec::new();
        while !bytes.ends_with(b"\r\n\r\n") {
            if bytes.len() == LONGEST {
                return Err(io::Error::other("what came is not HTTP"));
            }
            bytes.push(pipe.read_u8().await?);
        }
        Ok(Self(String::from_utf8_lossy(&bytes).into_owned()))
    }

    pub(super) fn method(&self) -> &str {
        self.0.split(' ').next().unwrap_or_default()
    }

    /// The target of a request.
    pub(super) fn target(&self) -> &str {
        self.0.split([' ', '\r']).nth(1).unwrap_or_default()
    }

    /// The status code of a response; 0 if it has none.
    pub(super) fn status(&self) -> u16 {
        self.target().parse().unwrap_or(0)
    }

    pub(super) fn header(&self, name: &str) -> Option<&str> {
        self.0.lines().find_map(|line| value(line, name))
    }

    /// The whole head, less one header.
    pub(super) fn without(&self, name: &str) -> String {
        self.0.split_inclusive('\n').filter(|line| value(line, name).is_none()).collect()
    }
}

fn value<'a>(line: &'a str, name: &str) -> Option<&'a str> {
    let (own, value) = line.split_once(':')?;
    own.eq_ignore_ascii_case(name).then_some(value.trim())
}

const LONGEST: usize = 8 << 10;
