//! The user's own files: tickets, the admin key, modules.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use data_encoding::HEXLOWER_PERMISSIVE;
pub(crate) use rnshook_fleet::files::{folder_for, read, read_text};
use rnshook_runtime::Module;
use rnshook_ticket::{SecretKey, Ticket};

use crate::failure::usage;

/// A ticket, or `@FILE` with one in it. Lines of a file that start with `#` are comments.
pub(crate) fn ticket(argument: &str) -> Result<Ticket> {
    let Some(path) = argument.strip_prefix('@') else {
        let hint = if Path::new(argument).is_file() {
            "to read a ticket from a file, write @ before its name"
        } else {
            ""
        };
        return argument.parse().map_err(|error| {
            if hint.is_empty() { anyhow::Error::new(error) } else { usage(hint) }
        });
    };
    let text = read_text(Path::new(path)).map_err(|error| {
        // A ticket that has lost its start is not recognised, and so not hidden, in the message.
        let is_long_word = |word: &str| word.len() >= 100;
        if path
            .replace(char::is_whitespace, "")
            .split(|c: char| !c.is_ascii_alphanumeric())
            .any(is_long_word)
        {
            usage("this looks like a ticket, not the name of a file; give it without @")
        } else {
            usage(format!("{error:#}"))
        }
    })?;
    let lines: Vec<_> =
        text.split(['\n', '\r']).filter(|line| !line.trim_start().starts_with('#')).collect();
    lines
        .concat()
        .trim_end_matches('\u{1a}')
        .parse()
        .with_context(|| if path == "-" { "standard input".into() } else { path.to_owned() })
}

/// A `.wasm` or `.wat` file, or `stock:NAME`.
pub(crate) fn module(source: &str) -> Result<Module> {
    let bytes = match source.strip_prefix("stock:") {
        Some(name) => crate::onboard::stock_module(name)?.to_vec(),
        None => read(Path::new(source), Module::MAX_LEN)?,
    };
    Module::parse(&bytes).with_context(|| source.to_owned())
}

pub(crate) fn key(path: &Path) -> Result<SecretKey> {
    let text = read_text(path)?;
    let bytes = text
        .trim()
        .strip_prefix(KEY_PREFIX)
        .and_then(|hex| HEXLOWER_PERMISSIVE.decode(hex.as_bytes()).ok()?.try_into().ok());
    bytes.map(|bytes| SecretKey::from_bytes(&bytes)).ok_or_else(|| {
        usage(format!("{} is not a key that `rns-ctl key new` made", path.display()))
    })
}

/// Never replaces a key.
pub(crate) fn new_key(path: &Path) -> Result<SecretKey> {
    let key = SecretKey::generate();
    let text = format!("{KEY_PREFIX}{}\n", HEXLOWER_PERMISSIVE.encode(&key.to_bytes()));
    rnshook_fleet::files::create(path, &text)?;
    Ok(key)
}

/// Where the admin key and the fleet are kept unless the command line says otherwise.
pub(crate) fn own(name: &str) -> PathBuf {
    let base =
        std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    base.unwrap_or_else(|| std::env::home_dir().unwrap_or_default().join(".config"))
        .join("rnshook")
        .join(name)
}

/// Starts the text of a secret key, so that it cannot be mistaken for a public one.
const KEY_PREFIX: &str = "rnshook-secret-";

/// Reads the values of `--secret` from files. A value written on the command line is refused, as it
/// would stay in the shell's history.
pub(crate) fn secrets(pairs: &[String]) -> Result<BTreeMap<String, String>> {
    let read = |pair: &String| {
        let parts = pair.split_once('=').and_then(|(key, own)| Some((key, own.strip_prefix('@')?)));
        let (key, file) = parts.ok_or_else(|| {
            crate::failure::usage("write a secret as KEY=@FILE, or KEY=@- for standard input")
        })?;
        Ok((key.into(), read_text(Path::new(file))?.trim_end_matches(['\r', '\n']).into()))
    };
    pairs.iter().map(read).collect()
}
