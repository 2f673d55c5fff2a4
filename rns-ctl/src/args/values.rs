//! Reading the values of arguments.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use data_encoding::HEXLOWER_PERMISSIVE;
use rnshook_runtime::{Limits, Point};

/// Bytes that are one value of an argument.
#[derive(Clone)]
pub(crate) struct Blob(pub(crate) Vec<u8>);

pub(super) const MAP_HELP: &str = "\
A key or value of 20, 32 or 64 hexadecimal digits is that hash, a whole number is 8 bytes, and anything
else is text. To choose, write hex:, int: or text: before it.

Examples:
  rns-ctl map set announce_filter block 5f1c9a0e7b2d4c6a8e1f3b5d7a9c0e2f --ttl 7d
  rns-ctl map dump announce_filter block";

pub(super) fn duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text) {
        Ok(duration) if duration.is_zero() => Err("the time must be more than zero".into()),
        Ok(duration) if duration.as_secs() > 100 * 366 * 24 * 60 * 60 => {
            Err("the time must be under 100 years".into())
        }
        Ok(duration) => Ok(duration),
        Err(_) => Err("give a time such as 90s, 15m, 24h or 30d".into()),
    }
}

/// Whole seconds, rounded up.
pub(crate) fn seconds(duration: Duration) -> u64 {
    duration.as_secs() + u64::from(duration.subsec_nanos() > 0)
}

pub(super) fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse()
        .or_else(|_| text.parse().map(|ip: IpAddr| (ip, 0).into()))
        .map_err(|_| "give IP:PORT or IP, such as 0.0.0.0:4280")
}

pub(super) fn point(text: &str) -> Result<Point, String> {
    rnshook_runtime::text::point_named(text.trim())
}

pub(super) fn pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(key, value)| (key.into(), value.into()))
        .ok_or("write it as KEY=VALUE")
}

pub(super) fn entry(text: &str) -> Result<(String, Blob, Blob), String> {
    let (map, rest) = text.split_once(':').ok_or("write it as MAP:KEY or MAP:KEY=VALUE")?;
    let (key, value) = rest.split_once('=').unwrap_or((rest, "1"));
    let read = |text| datum(text).map_err(|error| error.to_string());
    Ok((map.into(), read(key)?, read(value)?))
}

pub(super) fn limit(text: &str) -> Result<(String, u64), String> {
    let (name, value) = pair(text)?;
    let value = Limits::parse_value(&value)
        .and_then(|value| Limits::default().set(&name, value).map(|()| value));
    Ok((name, value.map_err(|error| error.to_string())?))
}

pub(super) fn packet(text: &str) -> Result<Blob, String> {
    match text.strip_prefix('@') {
        Some(path) => crate::files::read(Path::new(path), 32 << 10)
            .map(Blob)
            .map_err(|error| format!("{error:#}")),
        None => hex(text),
    }
}

pub(crate) fn datum(text: &str) -> Result<Blob, String> {
    let number = |text: &str| text.parse::<i64>().map(|number| Blob(number.to_le_bytes().into()));
    let hash = text.trim_start_matches('<').trim_end_matches('>');
    match text.split_once(':') {
        Some(("hex", digits)) => hex(digits),
        Some(("int", digits)) => number(digits).map_err(|_| "that is not a whole number".into()),
        Some(("text", text)) => Ok(Blob(text.into())),
        _ => Ok(hex(hash)
            .ok()
            .filter(|_| [20, 32, 64].contains(&hash.len()))
            .or(number(text).ok())
            .unwrap_or(Blob(text.into()))),
    }
}

fn hex(text: &str) -> Result<Blob, String> {
    let digits = text.trim().trim_start_matches("0x").replace([' ', ':', '\n'], "");
    HEXLOWER_PERMISSIVE
        .decode(digits.as_bytes())
        .map(Blob)
        .map_err(|_| "that is not an even number of hexadecimal digits".into())
}
