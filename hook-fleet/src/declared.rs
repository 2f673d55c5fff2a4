//! The file of `fleet apply`, and how a node differs from it.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use rnshook_client::ops::{HookDetail, HookSpec, HookStatus, Source};
use rnshook_runtime::text::{amount, point_named};
use rnshook_runtime::{Limits, Name};
use serde::Deserialize;
use wildmatch::WildMatch;

use crate::{Error, Target, Upload, files};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    hooks: Option<BTreeMap<String, Entry>>,
    keep: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    module: String,
    nodes: Option<Several>,
    attach: Option<Several>,
    #[serde(default)]
    priority: i32,
    role: Option<String>,
    enabled: Option<bool>,
    #[serde(default)]
    params: BTreeMap<String, String>,
    #[serde(default)]
    limits: BTreeMap<String, String>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Several {
    One(String),
    Many(Vec<String>),
}

/// The hooks that nodes are to have.
#[derive(Debug)]
pub struct Declared {
    hooks: Vec<Arc<Wanted>>,
    keep: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Wanted {
    pub(crate) name: String,
    /// `None` for a stock hook, which the spec names.
    pub(crate) module: Option<Upload>,
    pub(crate) spec: HookSpec,
    nodes: Vec<String>,
    pub(crate) enabled: bool,
}

#[derive(Debug, Clone)]
pub(crate) enum Change {
    Load(Arc<Wanted>),
    Reload {
        wanted: Arc<Wanted>,
        unset: Vec<String>,
        differences: Vec<String>,
    },
    /// As declared, but left unconfirmed by an apply that did not finish.
    Confirm {
        name: String,
    },
    Switch {
        name: String,
        on: bool,
        was_on: bool,
    },
    Unload {
        name: String,
        was_on: bool,
    },
}

impl Declared {
    /// Reads a YAML file. Each pattern of nodes in it must match one of `targets`. `module` is to
    /// read the module in a file, or to say why it cannot.
    pub fn read(
        path: &Path,
        targets: &[Target],
        module: impl Fn(&Path) -> Result<Upload, String>,
    ) -> Result<Self, Error> {
        let file: File = files::read_yaml(path)?;
        let shown = path.display();
        // An empty or cut-off file must not read as "unload everything".
        let hooks = file.hooks.ok_or_else(|| {
            Error::File(format!("{shown} has no `hooks:`; for none at all, write `hooks: {{}}`"))
        })?;
        let module = |name: &str| module(&path.parent().unwrap_or(Path::new("")).join(name));
        let wanted = |(name, entry): (String, Entry)| {
            let wanted = Wanted::read(&name, entry, targets, module).map(Arc::new);
            wanted.map_err(|why| Error::File(format!("{shown}, the hook `{name}`: {why}")))
        };
        let hooks = hooks.into_iter().map(wanted).collect::<Result<_, _>>()?;
        Ok(Self { hooks, keep: file.keep })
    }

    /// What would make a node with these live hooks as declared.
    pub(crate) fn changes(&self, target: &Target, live: &[HookDetail]) -> Vec<Change> {
        let wanted: Vec<_> = self
            .hooks
            .iter()
            .filter(|wanted| wanted.nodes.iter().any(|pattern| target.is_named(pattern)))
            .collect();
        let mut changes = Vec::new();
        for wanted in &wanted {
            match live.iter().find(|hook| hook.info.name == wanted.name) {
                Some(hook) => changes.extend(wanted.changes_to(hook)),
                None => changes.push(Change::Load(Arc::clone(wanted))),
            }
        }
        let stays = |hook: &HookDetail| {
            let name = &hook.info.name;
            hook.in_config
                || hook.info.protected
                || wanted.iter().any(|own| own.name == *name)
                || self.keep.iter().any(|pattern| WildMatch::new(pattern).matches(name))
        };
        changes.extend(live.iter().filter(|hook| !stays(hook)).map(|hook| Change::Unload {
            name: hook.info.name.clone(),
            was_on: hook.info.status() != HookStatus::Disabled,
        }));
        changes
    }
}

impl Wanted {
    fn read(
        name: &str,
        entry: Entry,
        targets: &[Target],
        module: impl Fn(&str) -> Result<Upload, String>,
    ) -> Result<Self, String> {
        name.parse::<Name>().map_err(|error| error.to_string())?;
        let list = |several: Option<Several>| match several {
            Some(Several::One(text)) => {
                text.split(',').map(|item| item.trim().to_owned()).collect()
            }
            Some(Several::Many(items)) => items,
            None => Vec::new(),
        };
        let mut spec = HookSpec::default();
        spec.points = list(entry.attach)
            .iter()
            .map(|name| point_named(name).map(|point| point.to_string()))
            .collect::<Result<_, String>>()?;
        spec.priority = Some(entry.priority);
        spec.role = entry.role;
        spec.params = entry.params;
        for (name, value) in entry.limits {
            let value = amount(&value)?;
            Limits::default().set(&name, value).map_err(|error| error.to_string())?;
            spec.limits.insert(name, value);
        }
        spec.module = entry.module.strip_prefix("stock:").map(|name| Source::Stock(name.into()));
        let module = match entry.module.strip_prefix("hash:") {
            Some(hash) => Some(Upload::by_hash(hash).map_err(|error| error.to_string())?),
            None => spec.module.is_none().then(|| module(&entry.module)).transpose()?,
        };
        let nodes = if entry.nodes.is_some() { list(entry.nodes) } else { vec!["*".into()] };
        if let Some(pattern) =
            nodes.iter().find(|pattern| !targets.iter().any(|target| target.is_named(pattern)))
        {
            return Err(format!("no node matches `{pattern}`"));
        }
        Ok(Self { name: name.into(), module, spec, nodes, enabled: entry.enabled.unwrap_or(true) })
    }

    fn source(&self) -> String {
        match (&self.module, &self.spec.module) {
            (Some(module), _) => module.hash.clone(),
            (_, Some(Source::Stock(name))) => format!("stock:{name}"),
            _ => String::new(),
        }
    }

    /// The changes that make `hook` as declared. Switching off comes before a reload and switching
    /// on after it, so a hook that is to be off never runs the new code, nor one that is to be on
    /// the old.
    fn changes_to(self: &Arc<Self>, hook: &HookDetail) -> impl Iterator<Item = Change> {
        let differences = self.differences(hook);
        let name = self.name.clone();
        let is_off = hook.info.status() == HookStatus::Disabled;
        // A hook that has stopped needs switching on only if no reload will restart it.
        let is_broken = !hook.info.enabled && differences.is_empty();
        let switch = |on| Change::Switch { name: self.name.clone(), on, was_on: !is_off };
        let off = (!self.enabled && !is_off).then(|| switch(false));
        let on = (self.enabled && (is_off || is_broken)).then(|| switch(true));
        let update = if differences.is_empty() {
            hook.info.confirm_within.map(|_| Change::Confirm { name })
        } else {
            let unset = hook.params.keys().filter(|key| !self.spec.params.contains_key(*key));
            let unset = unset.cloned().collect();
            Some(Change::Reload { wanted: Arc::clone(self), unset, differences })
        };
        [off, update, on].into_iter().flatten()
    }

    fn differences(&self, hook: &HookDetail) -> Vec<String> {
        let spec = &self.spec;
        let info = &hook.info;
        let mut differences = Vec::new();
        let mut compare = |what: &str, old: Option<String>, new: Option<String>| {
            let shown = |value: Option<String>| {
                value.map_or(
                    "unset".into(),
                    |value| if what == "module" { short(&value) } else { value },
                )
            };
            if old != new {
                differences.push(format!("{what} {} -> {}", shown(old), shown(new)));
            }
        };
        // A stock hook is compared by name, not by hash, since each node has its own version.
        compare(
            "module",
            Some(if self.module.is_some() { info.module.clone() } else { hook.source.clone() }),
            Some(self.source()),
        );
        compare(
            "priority",
            Some(info.priority.to_string()),
            spec.priority.map(|priority| priority.to_string()),
        );
        compare("role", spec.role.as_ref().map(|_| info.role.clone()), spec.role.clone());
        if !spec.points.is_empty() {
            let set = |points: &[String]| {
                Some(
                    Vec::from_iter(
                        points.iter().cloned().collect::<std::collections::BTreeSet<_>>(),
                    )
                    .join(","),
                )
            };
            compare("points", set(&info.points), set(&spec.points));
        }
        for key in hook
            .params
            .keys()
            .chain(spec.params.keys().filter(|key| !hook.params.contains_key(*key)))
        {
            compare(key, hook.params.get(key).cloned(), spec.params.get(key).cloned());
        }
        for (name, value) in &spec.limits {
            compare(name, hook.limits.get(name).map(u64::to_string), Some(value.to_string()));
        }
        differences
    }
}

impl Change {
    pub(crate) fn hook(&self) -> &String {
        match self {
            Self::Load(wanted) | Self::Reload { wanted, .. } => &wanted.name,
            Self::Confirm { name } | Self::Switch { name, .. } | Self::Unload { name, .. } => name,
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Load(wanted) => {
                let state = if wanted.enabled { "" } else { " (disabled)" };
                write!(f, "+ {}: {}{state} ", wanted.name, short(&wanted.source()))?;
                let params = wanted.spec.params.iter().map(|(key, value)| format!("{key}={value}"));
                f.write_str(&params.collect::<Vec<_>>().join(" "))
            }
            Self::Reload { wanted, differences, .. } => {
                write!(f, "~ {}: {}", wanted.name, differences.join(", "))
            }
            Self::Switch { name, on, .. } => {
                write!(f, "~ {name}: {}", if *on { "enable" } else { "disable" })
            }
            Self::Confirm { name } => write!(f, "~ {name}: confirm"),
            Self::Unload { name, .. } => write!(f, "- {name}"),
        }
    }
}

fn short(source: &str) -> String {
    if source.len() == 64 { format!("{source:.8}") } else { source.into() }
}
