use core::fmt;
use core::ops::Deref;

/// Up to `N` bytes of text, without an allocator. What does not fit is left out.
#[derive(Clone, Copy)]
pub struct Text<const N: usize> {
    pub(crate) bytes: [u8; N],
    pub(crate) len: usize,
}

impl<const N: usize> Text<N> {
    /// No text.
    pub const fn new() -> Self {
        Self { bytes: [0; N], len: 0 }
    }

    /// The text of a `format_args!`.
    pub fn format(arguments: fmt::Arguments<'_>) -> Self {
        let mut text = Self::new();
        let _ = fmt::Write::write_fmt(&mut text, arguments);
        text
    }

    /// Appends as much as fits.
    pub fn push(&mut self, text: &str) {
        let len = text.len().min(N - self.len);
        self.bytes[self.len..][..len].copy_from_slice(&text.as_bytes()[..len]);
        self.len += len;
    }
}

impl<const N: usize> Default for Text<N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize> Deref for Text<N> {
    type Target = str;

    /// A character that was cut in two is left out.
    fn deref(&self) -> &str {
        self.bytes[..self.len].utf8_chunks().next().map_or("", |chunk| chunk.valid())
    }
}

impl<const N: usize> fmt::Write for Text<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text);
        Ok(())
    }
}

impl<const N: usize> fmt::Display for Text<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self)
    }
}

impl<const N: usize> fmt::Debug for Text<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self)
    }
}

/// Shows bytes in hexadecimal.
#[derive(Debug, Clone, Copy)]
pub struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut digits = self.0.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        digits.try_for_each(|digit| {
            fmt::Write::write_char(f, b"0123456789abcdef"[usize::from(digit)].into())
        })
    }
}

/// Writes a formatted line of up to 256 bytes to the hook's log.
#[macro_export]
macro_rules! log {
    ($($argument:tt)*) => {
        $crate::host::log(&$crate::Text::<256>::format(format_args!($($argument)*)))
    };
}

/// Appends up to 256 bytes of formatted text to the reply to a trigger.
#[macro_export]
macro_rules! reply {
    ($($argument:tt)*) => {{
        $crate::host::reply($crate::Text::<256>::format(format_args!($($argument)*)).as_bytes());
    }};
}
