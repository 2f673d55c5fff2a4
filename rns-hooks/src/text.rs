//! Showing text that came from users or hooks.

use std::fmt::Write;

/// `text` with every character that could steer a terminal or break a log line written as an
/// escape, such as `\n` or `\u{1b}`.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            let _ = write!(out, "{}", character.escape_default());
        } else {
            out.push(character);
        }
    }
    out
}

/// [`printable`], of at most the first `max` bytes.
pub fn excerpt(bytes: &[u8], max: usize) -> String {
    let mut out = printable(&String::from_utf8_lossy(&bytes[..bytes.len().min(max)]));
    if bytes.len() > max {
        out.push('…');
    }
    out
}

/// ` (did you mean `x`?)` for the candidate nearest to `given`, or nothing if none is near.
pub fn suggestion<'a>(given: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let given: String = given.chars().take(80).flat_map(char::to_lowercase).collect();
    candidates
        .into_iter()
        .map(|name| (strsim::normalized_damerau_levenshtein(&given, &name.to_lowercase()), name))
        .filter(|(likeness, _)| *likeness >= 0.5)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or_else(String::new, |(_, name)| format!(" (did you mean `{name}`?)"))
}

/// Reads a whole number, perhaps with `k`, `M` or `G` (powers of 1,000) or `KiB`, `MiB` or `GiB`
/// (powers of 1,024).
pub fn amount(text: &str) -> Result<u64, String> {
    let plain = text.replace(['_', ' '], "").to_ascii_lowercase();
    let (digits, unit) = plain.split_at(plain.bytes().take_while(u8::is_ascii_digit).count());
    let scale: Option<u64> = match unit {
        "" | "b" => Some(1),
        "k" | "kb" => Some(1_000),
        "m" | "mb" => Some(1_000_000),
        "g" | "gb" => Some(1_000_000_000),
        "kib" => Some(1 << 10),
        "mib" => Some(1 << 20),
        "gib" => Some(1 << 30),
        _ => None,
    };
    scale.and_then(|scale| scale.checked_mul(digits.parse().ok()?)).ok_or_else(|| {
        let text = excerpt(text.as_bytes(), 64);
        format!("`{text}` is not a whole number such as 500, 20M or 32MiB")
    })
}

/// The point with this name, or a message that suggests the nearest.
pub fn point_named(name: &str) -> Result<crate::Point, String> {
    crate::Point::from_name(name).ok_or_else(|| {
        let nearest = suggestion(name, crate::Point::ALL.iter().map(|point| point.name()));
        format!("there is no point `{}`{nearest}", excerpt(name.as_bytes(), 64))
    })
}

/// The text of a file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark.
/// The error is the line of the first bytes that are neither.
pub fn decode(bytes: &[u8]) -> Result<String, usize> {
    let wide = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let mut text = String::new();
        for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
            text.push(character.map_err(|_| text.matches('\n').count() + 1)?);
        }
        if odd.is_empty() { Ok(text) } else { Err(text.matches('\n').count() + 1) }
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [1..=255, 0, ..] => wide(bytes, u16::from_le_bytes),
        [0, 1..=255, ..] => wide(bytes, u16::from_be_bytes),
        _ => match std::str::from_utf8(bytes) {
            Ok(text) => Ok(text.trim_start_matches('\u{feff}').to_owned()),
            Err(error) => Err(bytes[..error.valid_up_to()].split(|byte| *byte == b'\n').count()),
        },
    }
}

/// The first line of a YAML parser's error, with what it says to programmers put in plain words.
pub fn yaml_problem(error: &str) -> String {
    let line = error.lines().next().unwrap_or_default().trim_start_matches("error: ");
    // These repeat a name from the file, which may be any word.
    if line.contains("unknown field `") {
        return line.into();
    }
    let reworded = |(start, words): &(&str, &str)| {
        let (place, _) = line.split_once(start)?;
        Some(format!("{place}{words}"))
    };
    YAML_WORDING.iter().find_map(reworded).unwrap_or(line.into())
}

/// Each pair is the start of a parser's message, and the text that replaces the message from there
/// to the end of the line.
const YAML_WORDING: &[(&str, &str)] = &[
    (", set DuplicateKeyPolicy", ""),
    ("cannot deserialize null", "a value is missing"),
    ("multiple YAML documents", "the file may hold only one document; take out the `---`"),
    (
        "data did not match any variant",
        "expected a name, or a list of names; put one that looks like a number in quotes",
    ),
    ("expected mapping start", "expected `key: value` pairs"),
    ("expected sequence start", "expected a list"),
    ("expected string scalar", "expected one value, and not a list or pairs"),
    ("invalid i32", "expected a whole number, of at most nine digits"),
    ("invalid u64", "expected a whole number"),
    ("invalid type: integer", "a number does not belong here; if it is a name, put it in quotes"),
    ("non-finite float", "this reads as a number that is too large; put it in quotes"),
    ("float underflow", "this reads as a number that is too small; put it in quotes"),
    ("invalid type:", "this kind of value does not belong here"),
    ("invalid u128", WRONG_TAG),
    ("invalid i128", WRONG_TAG),
    ("invalid i64", WRONG_TAG),
    ("invalid f64", WRONG_TAG),
    ("unexpected value for unit", WRONG_TAG),
    ("cannot deserialize tagged", WRONG_TAG),
    ("!!binary scalar", WRONG_TAG),
    ("recursive references", "an alias cannot stand inside its own anchor"),
    ("budget breached: Depth", "lists and pairs are nested too deeply"),
    ("budget breached", TOO_MANY_VALUES),
    ("alias replay", TOO_MANY_VALUES),
    ("alias expansion", TOO_MANY_VALUES),
];
const WRONG_TAG: &str = "this value does not suit its `!!` tag; take the tag out";
const TOO_MANY_VALUES: &str = "the file holds too many values, counting those of its aliases";
