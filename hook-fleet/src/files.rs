//! An operator's own files, which may hold secrets. No error gives one away.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use rnshook_runtime::text::{decode, yaml_problem};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

use crate::Error;

/// All of a file, which may have at most `max` bytes; `-` is standard input.
pub fn read(path: &Path, max: usize) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let source: io::Result<Box<dyn Read>> = match path == Path::new("-") {
        true => Ok(Box::new(io::stdin())),
        false => File::open(path).map(|file| Box::new(file) as _),
    };
    source
        .and_then(|source| source.take(max as u64 + 1).read_to_end(&mut bytes))
        .map_err(cannot("read", path))?;
    if bytes.len() > max {
        let limit =
            if max >= 1 << 20 { format!("{} MiB", max >> 20) } else { format!("{max} bytes") };
        return Err(Error::File(format!("{} is larger than the limit of {limit}", path.display())));
    }
    Ok(bytes)
}

/// At most 1 MiB of text, in UTF-8 or UTF-16.
pub fn read_text(path: &Path) -> Result<String, Error> {
    decode(&read(path, 1 << 20)?).map_err(|line| {
        Error::File(format!("{}, line {line}: this is neither UTF-8 nor UTF-16", path.display()))
    })
}

/// Makes a file that only its owner can read. It never replaces one.
pub fn create(path: &Path, text: &str) -> Result<(), Error> {
    let made = staged(path, text)?.persist_noclobber(path);
    made.map(drop).map_err(|error| cannot("make", path)(error.error))
}

/// What a YAML file holds, or the default if there is no such file.
pub fn load<T: DeserializeOwned + Default>(path: &Path) -> Result<T, Error> {
    if path.exists() { read_yaml(path) } else { Ok(T::default()) }
}

/// Changes a YAML file that only its owner can read. It holds a lock on the file's folder, so that
/// two programs at once lose nothing of each other's. If `change` fails, nothing is written.
pub fn edit<T: Serialize + DeserializeOwned + Default, R>(
    path: &Path,
    change: impl FnOnce(&mut T) -> Result<R, Error>,
) -> Result<R, Error> {
    let _turn = lock(path)?;
    let mut contents = load(path)?;
    let result = change(&mut contents)?;
    let text = serde_saphyr::to_string(&contents).map_err(io::Error::other);
    replace(path, &text.map_err(cannot("write", path))?).map(|()| result)
}

/// Locks the folder of `path` until the result is dropped.
pub(crate) fn lock(path: &Path) -> Result<File, Error> {
    let folder = folder_for(path).and_then(|folder| match cfg!(windows) {
        // A folder cannot be locked there.
        true => File::options().write(true).create(true).truncate(false).open(folder.join(".lock")),
        false => File::open(folder),
    });
    folder.and_then(|folder| folder.lock().map(|()| folder)).map_err(cannot("write", path))
}

/// Writes a file whole, or not at all.
pub(crate) fn replace(path: &Path, text: &str) -> Result<(), Error> {
    let path = path.canonicalize().unwrap_or_else(|_| path.into());
    staged(&path, text)?
        .persist(&path)
        .map(drop)
        .map_err(|error| cannot("write", &path)(error.error))
}

pub(crate) fn read_yaml<T: DeserializeOwned + Default>(path: &Path) -> Result<T, Error> {
    // Many hooks may share one anchor. The parser's other budgets still bound what aliases expand to.
    let budget = serde_saphyr::budget! { enforce_alias_anchor_ratio: false };
    let options = serde_saphyr::options! { budget: budget };
    let parsed = serde_saphyr::from_str_with_options::<Option<T>>(&read_text(path)?, options);
    parsed.map(Option::unwrap_or_default).map_err(|error| {
        let problem = yaml_problem(&rnshook_ticket::redact(&error.to_string()));
        Error::File(format!("{}: {problem}", path.display()))
    })
}

/// Makes the folder that `path` is in, for its owner alone, and returns it.
pub fn folder_for(path: &Path) -> io::Result<&Path> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut builder = std::fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder).map(|()| folder)
}

fn staged(path: &Path, text: &str) -> Result<NamedTempFile, Error> {
    let write = || {
        let mut file = NamedTempFile::new_in(folder_for(path)?)?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all().map(|()| file)
    };
    write().map_err(cannot("write", path))
}

fn cannot(verb: &str, path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |error| Error::File(format!("cannot {verb} {}: {error}", path.display()))
}
