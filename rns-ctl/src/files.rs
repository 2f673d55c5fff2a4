//! The user's own files: tickets, the admin key, modules.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use data_encoding::HEXLOWER_PERMISSIVE;
use rnshook_runtime::Module;
use rnshook_runtime::text::{decode, suggestion};
use rnshook_ticket::{SecretKey, Ticket};

use crate::failure::usage;

/// At most `max` bytes of a file; `-` is standard input.
pub(crate) fn read(path: &Path, max: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let source: std::io::Result<Box<dyn Read>> = match path == Path::new("-") {
        true => Ok(Box::new(std::io::stdin())),
        false => std::fs::File::open(path).map(|file| Box::new(file) as _),
    };
    source
        .and_then(|source| source.take(max as u64 + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    if bytes.len() > max {
        let limit =
            if max >= 1 << 20 { format!("{} MiB", max >> 20) } else { format!("{max} bytes") };
        bail!("{} is larger than the limit of {limit}", path.display());
    }
    Ok(bytes)
}

pub(crate) fn read_text(path: &Path) -> Result<String> {
    decode(&read(path, 1 << 20)?).map_err(|line| {
        anyhow!("{}, line {line}: this is neither UTF-8 nor UTF-16", path.display())
    })
}

/// Reads YAML. No error quotes the file, which may hold tickets.
pub(crate) fn read_yaml<T: serde::de::DeserializeOwned + Default>(path: &Path) -> Result<T> {
    let parsed = serde_saphyr::from_str::<Option<T>>(&read_text(path)?);
    let first_line = |error: serde_saphyr::Error| {
        error
            .to_string()
            .lines()
            .next()
            .unwrap_or_default()
            .trim_start_matches("error: ")
            .to_owned()
    };
    parsed
        .map(Option::unwrap_or_default)
        .map_err(|error| anyhow!("{}: {}", path.display(), first_line(error)))
}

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
    let text = read_text(Path::new(path)).map_err(|error| usage(format!("{error:#}")))?;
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
        Some(name) => {
            let nearest = || suggestion(name, rnshook_node::STOCK.iter().map(|(name, _)| *name));
            let found = rnshook_node::STOCK.iter().find(|(own, _)| *own == name);
            found
                .ok_or_else(|| {
                    anyhow!(
                        "there is no stock hook `{name}`{}; see `rns-ctl hook stock`",
                        nearest()
                    )
                })?
                .1
                .to_vec()
        }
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
    let file =
        private(path, &format!("{KEY_PREFIX}{}\n", HEXLOWER_PERMISSIVE.encode(&key.to_bytes())))?;
    file.persist_noclobber(path)
        .map_err(|error| error.error)
        .with_context(|| format!("cannot make {}", path.display()))?;
    Ok(key)
}

/// Replaces a file whole, readable by its owner only.
pub(crate) fn write_private(path: &Path, text: &str) -> Result<()> {
    let path = path.canonicalize().unwrap_or_else(|_| path.into());
    private(&path, text)?
        .persist(&path)
        .map(drop)
        .map_err(|error| error.error)
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Where the admin key and the fleet are kept unless the command line says otherwise.
pub(crate) fn own(name: &str) -> PathBuf {
    let base =
        std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    base.unwrap_or_else(|| std::env::home_dir().unwrap_or_default().join(".config"))
        .join("rnshook")
        .join(name)
}

/// Makes the folder that `path` is in, and returns it.
pub(crate) fn folder_for(path: &Path) -> std::io::Result<&Path> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).map(|()| folder)
}

fn private(path: &Path, text: &str) -> Result<tempfile::NamedTempFile> {
    let write = || {
        let mut file = tempfile::NamedTempFile::new_in(folder_for(path)?)?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all().map(|()| file)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// So that a secret key cannot be mistaken for a public one.
const KEY_PREFIX: &str = "rnshook-secret-";

/// The values of `--secret`. One that is given in place would stay in the shell's history.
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
