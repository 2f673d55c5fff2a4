//! `[hook_NAME]` sections, and the `[[NAME]]` sections of `[hooks]` that rns-rs uses.

use std::io::Read;
use std::path::Path;

use rnshook_client::ops::{HookSpec, Source};
use rnshook_control::ConfiguredHook;
use rnshook_runtime::Limits;
use rnshook_runtime::text::suggestion;

use super::Problem;
use super::syntax::{Entry, Section};

pub(super) fn read(
    root: &Section,
    folder: &Path,
    notes: &mut Vec<Problem>,
) -> Result<Vec<ConfiguredHook>, Problem> {
    let mut hooks = Vec::<ConfiguredHook>::new();
    for section in &root.sections {
        let named: Vec<_> = match section.name.strip_prefix("hook_") {
            Some(name) => vec![(name, section)],
            None => section
                .sections
                .iter()
                .filter(|_| section.name == "hooks")
                .map(|hook| (hook.name.as_str(), hook))
                .collect(),
        };
        for (name, section) in named {
            // rns-rs allows spaces in a hook's name.
            let name = match name.replace(' ', "_").parse() {
                Ok(name) if hooks.iter().any(|hook| hook.name == name) => {
                    return Err(Problem::at(
                        section.line,
                        format!("the hook `{name}` is already declared"),
                    ));
                }
                Ok(name) => name,
                Err(error) => {
                    notes.push(Problem::at(
                        section.line,
                        format!("this hook is NOT loaded: {error}"),
                    ));
                    continue;
                }
            };
            let enabled = section.read("enabled", Entry::boolean);
            let mut hook = ConfiguredHook::new(
                name,
                enabled.clone().and(spec(section, folder)).map_err(|problem| problem.to_string()),
            );
            hook.enabled = enabled.ok().flatten().unwrap_or(true);
            for entry in &section.entries {
                let _ = read_entry(entry, folder, &mut hook.readable);
            }
            hooks.push(hook);
        }
    }
    Ok(hooks)
}

fn spec(section: &Section, folder: &Path) -> Result<HookSpec, Problem> {
    let mut spec = HookSpec::default();
    for entry in &section.entries {
        read_entry(entry, folder, &mut spec)?;
    }
    if spec.module.is_none() && spec.path.is_none() {
        return Err(Problem::at(section.line, "the hook needs a `path`: a file, or stock:NAME"));
    }
    Ok(spec)
}

fn read_entry(entry: &Entry, folder: &Path, spec: &mut HookSpec) -> Result<(), Problem> {
    let limits = || Limits::default().iter().map(|(name, _)| name);
    match entry.key.as_str() {
        "enabled" => {}
        "type" | "backend"
            if matches!(entry.text()?.to_lowercase().as_str(), "wasm" | "wasm_hook") => {}
        "type" | "backend" => {
            return Err(
                entry.problem("must be `wasm`: native and built-in hooks are not sandboxed")
            );
        }
        "path" => match entry.text()?.strip_prefix("stock:") {
            Some(name) => spec.module = Some(Source::Stock(name.into())),
            None => spec.path = Some(entry.path(folder)?.to_string_lossy().into()),
        },
        "attach_point" => {
            spec.points = entry
                .items()
                .iter()
                .flat_map(|item| item.split(','))
                .map(|name| name.trim().into())
                .collect()
        }
        "priority" => spec.priority = Some(entry.integer()?),
        "protect" => spec.protect = entry.boolean()?.then_some(true),
        "on_failure" => match entry.text()?.to_lowercase().as_str() {
            "pass" => {}
            "drop" => spec.on_failure = Some("drop".into()),
            _ => return Err(entry.problem("must be `pass` or `drop`")),
        },
        "role" => spec.role = Some(entry.text()?.into()),
        key if key.starts_with("secret_") => {
            let value = match entry.text()?.strip_prefix('@') {
                Some(file) => {
                    read_secret(&super::values::resolve(file, folder)).map_err(|error| {
                        entry.problem(format!("names a file that cannot be read: {error}"))
                    })?
                }
                None => entry.text()?.into(),
            };
            spec.secrets.insert(key["secret_".len()..].into(), value);
        }
        key if limits().any(|name| name == key) => {
            spec.limits.insert(
                key.into(),
                Limits::parse_value(entry.text()?)
                    .map_err(|error| entry.problem(format!("is wrong: {error}")))?,
            );
        }
        key => {
            let unknown = || {
                entry.problem(format!(
                    "is not a setting of a hook{}",
                    suggestion(key, limits().chain(KEYS))
                ))
            };
            spec.params.insert(
                key.strip_prefix("param_").ok_or_else(unknown)?.into(),
                entry.items().join(","),
            );
        }
    }
    Ok(())
}

/// Reads a secret from a file, without the line breaks at its end.
fn read_secret(path: &Path) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(64 << 10).read_to_end(&mut bytes)?;
    let text = rnshook_runtime::text::decode(&bytes);
    let text = text.map_err(|_| std::io::Error::other("it is not text"))?;
    Ok(text.trim_end_matches(['\r', '\n']).into())
}

const KEYS: [&str; 8] =
    ["enabled", "type", "path", "attach_point", "priority", "role", "protect", "on_failure"];
