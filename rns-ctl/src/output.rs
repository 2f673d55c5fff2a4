//! All that is printed passes through here, so that text from a node or a hook stays text.

use std::fmt::{Display, Write as _};
use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use comfy_table::{Table, presets};
use data_encoding::HEXLOWER;
use rnshook_runtime::text::printable;
use rnshook_ticket::{Timestamp, redact};
use serde::Serialize;
use serde_json::Value;

/// A command's result, in both forms.
pub(crate) struct Report {
    /// `Null` if the command has printed as it went.
    pub(crate) json: Value,
    pub(crate) text: String,
    pub(crate) status: u8,
}

impl Report {
    pub(crate) fn new(json: impl Serialize, text: impl Into<String>) -> Self {
        Self { json: serde_json::to_value(json).unwrap_or_default(), text: text.into(), status: 0 }
    }

    pub(crate) fn printed() -> Self {
        Self::new((), "")
    }

    pub(crate) fn failing_if(self, failed: bool) -> Self {
        Self { status: if failed { crate::failure::FAILED } else { self.status }, ..self }
    }

    pub(crate) fn print(self, as_json: bool) -> Result<ExitCode> {
        match as_json {
            true if !self.json.is_null() => line(json(&self.json, true))?,
            false if !self.text.is_empty() => line(self.text.trim_end_matches('\n'))?,
            _ => {}
        }
        Ok(ExitCode::from(self.status))
    }
}

/// Writes a result to standard output.
pub(crate) fn line(text: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{}", safe(&text.to_string()))
}

/// Writes a hint, progress or an error to standard error.
pub(crate) fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{}", safe(&redact(&text.to_string())));
}

pub(crate) fn json(value: &impl Serialize, pretty: bool) -> String {
    let text =
        if pretty { serde_json::to_string_pretty(value) } else { serde_json::to_string(value) };
    let mut out = String::new();
    for character in text.unwrap_or_default().chars() {
        // JSON itself escapes only the first 32 control characters.
        match character > '~' && printable(character.encode_utf8(&mut [0; 4])).starts_with('\\') {
            true => drop(write!(out, "\\u{:04x}", character as u32)),
            false => out.push(character),
        }
    }
    out
}

pub(crate) fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    if header.iter().any(|title| !title.is_empty()) {
        table.set_header(header);
    }
    table.add_rows(rows.into_iter().map(|row| row.map(|cell| printable(&cell))));
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt() + "\n"
}

/// Names and values in two columns. Rows with no value are left out.
pub(crate) fn fields(rows: impl IntoIterator<Item = (impl Into<String>, String)>) -> String {
    table(
        ["", ""],
        rows.into_iter()
            .filter(|(_, value)| !value.is_empty())
            .map(|(name, value)| [name.into(), value]),
    )
}

pub(crate) fn pairs<'a>(
    pairs: impl IntoIterator<Item = (&'a String, &'a (impl Display + 'a))>,
) -> String {
    pairs.into_iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" ")
}

pub(crate) fn time(seconds: u64) -> String {
    Timestamp::from_secs(seconds).to_string()
}

/// The two largest units, such as `1h 5m`.
pub(crate) fn span(seconds: u64) -> String {
    let whole = humantime::format_duration(Duration::from_secs(seconds)).to_string();
    whole.split(' ').take(2).collect::<Vec<_>>().join(" ")
}

/// Text as it is, and anything else in hexadecimal.
pub(crate) fn bytes(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text)
            if !text.contains(|character: char| character.is_control() && character != '\n') =>
        {
            text.into()
        }
        _ => format!("hex:{}", HEXLOWER.encode(bytes)),
    }
}

/// Such as `12.3k`.
pub(crate) fn amount(number: f64) -> String {
    let unit = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|(scale, _)| number >= *scale);
    unit.map_or_else(
        || format!("{number:.0}"),
        |(scale, unit)| format!("{:.1}{unit}", number / scale),
    )
}

fn safe(text: &str) -> String {
    text.split('\n').map(printable).collect::<Vec<_>>().join("\n")
}

pub(crate) fn quoted_for_shell(path: &std::path::Path) -> String {
    format!("'{}'", path.to_string_lossy().replace('\'', r"'\''"))
}
