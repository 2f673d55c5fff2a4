//! `hook new`.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde_json::json;

use crate::failure::usage;
use crate::output::{self, Report};

/// Each file's path under its language, whether it is executable, and its text.
const TEMPLATES: &[(&str, bool, &str)] = include!(concat!(env!("OUT_DIR"), "/templates.rs"));

pub(super) fn write(folder: &Path, language: &str) -> Result<Report> {
    // The name has to suit each language's tools as well as the node.
    let plain = |name: &&str| {
        name.len() <= 64
            && name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
    };
    let name = folder.file_name().and_then(|name| name.to_str()).filter(plain);
    let name = name.ok_or_else(|| {
        usage("a hook's name starts with a letter, and has only letters, digits, `_` and `-`")
    })?;
    fs::create_dir(folder)
        .with_context(|| format!("cannot make the folder {}", folder.display()))?;
    for (path, executable, text) in TEMPLATES {
        let Ok(path) = Path::new(path).strip_prefix(language).map(|path| folder.join(path)) else {
            continue;
        };
        crate::files::folder_for(&path)
            .and_then(|_| fs::write(&path, text.replace("__NAME__", name)))
            .with_context(|| format!("cannot write {}", path.display()))?;
        if *executable {
            #[cfg(unix)]
            fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
        }
    }
    let shown = folder.display().to_string();
    let test = if cfg!(feature = "node") {
        format!("  rns-ctl hook test {name}.wasm\n")
    } else {
        String::new()
    };
    output::note(format!("Next:\n  cd {shown}\n  ./build\n{test}  rns-ctl hook load {name}.wasm"));
    Ok(Report::new(json!({ "folder": shown, "language": language }), &shown))
}
