//! Lists the files of `sdk/templates/`, so that `hook new` can write them without the checkout.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    // Read as it runs, since checkouts that share a build folder also share this compiled script.
    let package = env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default();
    let root = Path::new(&package).join("../sdk/templates");
    let mut files = Vec::new();
    collect(&root, &mut files)?;
    files.sort();
    let mut list = String::from("&[");
    for file in files {
        let name = file.strip_prefix(&root).map_err(io::Error::other)?.to_string_lossy();
        let executable = fs::read(&file)?.starts_with(b"#!");
        let _ = writeln!(
            list,
            "({:?}, {executable}, include_str!({file:?})),",
            name.trim_end_matches(".in")
        );
    }
    println!("cargo::rerun-if-changed={}", root.display());
    fs::write(
        Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("templates.rs"),
        list + "]",
    )
}

/// Follows links, by which a template takes in its SDK.
fn collect(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        match entry?.path() {
            path if path.is_dir() => collect(&path, files)?,
            path => files.push(path),
        }
    }
    Ok(())
}
