//! Frames on a stream of bytes. HDLC and KISS differ only in their four special bytes.

use memchr::{memchr, memchr2};

use crate::time::Time;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Framing {
    flag: u8,
    escape: u8,
    escaped_flag: u8,
    escaped_escape: u8,
}

pub(crate) const HDLC: Framing =
    Framing { flag: 0x7e, escape: 0x7d, escaped_flag: 0x5e, escaped_escape: 0x5d };
pub(crate) const KISS: Framing =
    Framing { flag: 0xc0, escape: 0xdb, escaped_flag: 0xdc, escaped_escape: 0xdd };

impl Framing {
    /// Appends one frame that holds all the parts.
    pub(crate) fn encode(self, parts: &[&[u8]], out: &mut Vec<u8>) {
        out.push(self.flag);
        for mut rest in parts.iter().copied() {
            while let Some(at) = memchr2(self.flag, self.escape, rest) {
                let code =
                    if rest[at] == self.flag { self.escaped_flag } else { self.escaped_escape };
                out.extend_from_slice(&rest[..at]);
                out.extend([self.escape, code]);
                rest = &rest[at + 1..];
            }
            out.extend_from_slice(rest);
        }
        out.push(self.flag);
    }

    fn unescape(self, mut rest: &[u8]) -> Vec<u8> {
        let mut frame = Vec::with_capacity(rest.len());
        while let Some(at) = memchr(self.escape, rest) {
            frame.extend_from_slice(&rest[..at]);
            frame.extend(rest.get(at + 1).map(|code| match *code {
                code if code == self.escaped_flag => self.flag,
                code if code == self.escaped_escape => self.escape,
                other => other,
            }));
            rest = rest.get(at + 2..).unwrap_or_default();
        }
        frame.extend_from_slice(rest);
        frame
    }
}

/// Cuts a stream into frames. It never holds more than twice the longest frame.
pub(crate) struct Decoder {
    framing: Framing,
    longest: usize,
    /// The start of a frame, still escaped. `None` while bytes are skipped up to the next flag.
    partial: Option<Vec<u8>>,
    patience: f64,
    heard: Time,
}

/// A frame that was longer than the decoder allows.
#[derive(Debug, PartialEq)]
pub(crate) struct Oversized;

impl Decoder {
    pub(crate) fn new(framing: Framing, longest: usize) -> Self {
        Self { framing, longest, partial: None, patience: f64::INFINITY, heard: Time::default() }
    }

    /// Discards a partial frame after this many seconds of silence, since its rest was lost.
    pub(crate) fn with_patience(self, seconds: f64) -> Self {
        Self { patience: seconds, ..self }
    }

    /// When [`Self::wake`] is due. Only a timer can tell silence from bytes that were read late.
    pub(crate) fn deadline(&self) -> Option<Time> {
        let is_in_frame = self.partial.as_ref().is_some_and(|partial| !partial.is_empty());
        (is_in_frame && self.patience.is_finite()).then(|| self.heard + self.patience)
    }

    pub(crate) fn wake(&mut self, now: Time) {
        if self.deadline().is_some_and(|due| due <= now) {
            self.partial = None;
        }
    }

    pub(crate) fn feed(
        &mut self,
        mut bytes: &[u8],
        now: Time,
        mut found: impl FnMut(Result<Vec<u8>, Oversized>),
    ) {
        self.heard = now;
        while let Some(end) = memchr(self.framing.flag, bytes) {
            let last = &bytes[..end];
            let frame = match self.partial.replace(Vec::new()) {
                None => Vec::new(),
                Some(start) if start.is_empty() => self.framing.unescape(last),
                Some(start) => self.framing.unescape(&[&start, last].concat()),
            };
            match frame.len() {
                0 => {}
                len if len <= self.longest => found(Ok(frame)),
                _ => found(Err(Oversized)),
            }
            bytes = &bytes[end + 1..];
        }
        match &mut self.partial {
            Some(partial) if partial.len() + bytes.len() > 2 * self.longest => {
                self.partial = None;
                found(Err(Oversized));
            }
            Some(partial) => partial.extend_from_slice(bytes),
            None => {}
        }
    }

    #[cfg(test)]
    pub(crate) fn held(&self) -> usize {
        self.partial.as_ref().map_or(0, Vec::len)
    }
}
