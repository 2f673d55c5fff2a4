//! Resolves a policy's capabilities and roles.

use std::collections::{BTreeMap, BTreeSet};

use rnshook_abi::host::{Effect, Function};
use rnshook_abi::{Point, Verdict};

use super::constraint::{self, Constraint, misplaced};
use super::source::{self, Source, at};
use super::{PolicyError, entry_named, unknown};
use crate::{Limits, Name};

/// Something that a module can import and a capability can grant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Api {
    Host(Function),
    Wasi,
}

impl Api {
    fn all() -> impl Iterator<Item = Self> {
        Function::ALL.iter().copied().map(Self::Host).chain([Self::Wasi])
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Host(function) => function.name(),
            Self::Wasi => "wasi",
        }
    }

    fn effect(self) -> Effect {
        match self {
            Self::Host(function) => function.effect(),
            Self::Wasi => Effect::State,
        }
    }
}

/// What a hook may do.
#[derive(Debug, Clone)]
pub(crate) struct Role {
    pub(crate) name: Name,
    pub(crate) points: BTreeSet<Point>,
    pub(crate) apis: BTreeSet<Api>,
    pub(crate) verdicts: BTreeSet<Verdict>,
    pub(crate) limits: Limits,
    /// Whether this role or an ancestor sets a cap on the deadline. If none does, that cap is
    /// derived from the cap on fuel.
    names_deadline: bool,
    capabilities: BTreeSet<String>,
    effect: Effect,
}

impl Role {
    /// Whether this role allows all that `other` does.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        other.points.is_subset(&self.points)
            && other.apis.is_subset(&self.apis)
            && other.verdicts.is_subset(&self.verdicts)
            && other.limits.above(&self.limits).next().is_none()
    }

    /// Sorts a role before every role that allows more.
    fn rank(&self) -> impl Ord + use<> {
        let injects = self.apis.contains(&Api::Host(Function::InjectAction));
        let limits: Vec<_> = self.limits.iter().collect();
        (injects, self.verdicts.len(), self.apis.len(), self.points.len(), limits)
    }
}

type Capabilities<'a> = BTreeMap<&'a str, BTreeSet<Api>>;

/// The policy's roles, least privileged first.
pub(super) fn resolve(source: &Source) -> Result<Vec<Role>, PolicyError> {
    let capabilities =
        source.capabilities.iter().map(|item| Ok((item.name.value.as_str(), capability(item)?)));
    let capabilities: Capabilities<'_> = capabilities.collect::<Result<_, PolicyError>>()?;
    let mut roles = Vec::new();
    for declared in &source.roles {
        let mut inherited = None;
        for ancestor in lineage(declared, source)?.into_iter().rev() {
            inherited = Some(role(ancestor, inherited, &capabilities)?);
        }
        roles.extend(inherited);
    }
    roles.sort_by_key(Role::rank);
    Ok(roles)
}

fn capability(declared: &source::Capability) -> Result<BTreeSet<Api>, PolicyError> {
    let mut apis = BTreeSet::new();
    for name in &declared.apis {
        let api = Api::all().find(|api| api.name() == name.value);
        apis.insert(api.ok_or_else(|| {
            unknown(name, "host function", &name.value, Api::all().map(Api::name))
        })?);
    }
    for text in &declared.constraints {
        let Constraint::Effect(most) = constraint::parse(text)? else {
            return Err(misplaced(text, "a capability"));
        };
        if let Some(api) = apis.iter().find(|api| api.effect() > most) {
            let name = &declared.name.value;
            let api = api.name();
            return Err(at(
                text,
                format!(
                    "the capability `{name}` is `{}`, but holds `{api}`, which changes more",
                    text.value
                ),
            ));
        }
    }
    Ok(apis)
}

/// A role, its parent, and so on.
fn lineage<'a>(
    role: &'a source::Role,
    source: &'a Source,
) -> Result<Vec<&'a source::Role>, PolicyError> {
    let mut line = vec![role];
    while let Some(name) = line.last().and_then(|role| role.inherits.as_ref()) {
        let names = || source.roles.iter().map(|role| role.name.value.as_str());
        if line.iter().any(|role| role.name.value == name.value) {
            let path: Vec<_> = line.iter().map(|role| role.name.value.as_str()).collect();
            return Err(at(
                name,
                format!("roles inherit in a cycle: {} -> {}", path.join(" -> "), name.value),
            ));
        }
        let parent = source.roles.iter().find(|role| role.name.value == name.value);
        line.push(parent.ok_or_else(|| unknown(name, "role", &name.value, names()))?);
    }
    Ok(line)
}

/// A role starts as a copy of its parent. Each of its own constraints then replaces the inherited
/// constraint.
fn role(
    declared: &source::Role,
    parent: Option<Role>,
    capabilities: &Capabilities<'_>,
) -> Result<Role, PolicyError> {
    let name: Name = declared.name.value.parse().map_err(|error| at(&declared.name, error))?;
    let mut role = parent.unwrap_or_else(|| Role {
        name: name.clone(),
        points: BTreeSet::new(),
        apis: BTreeSet::new(),
        verdicts: [Verdict::Continue].into(),
        limits: Limits { stack: Limits::HIGHEST.stack, ..Limits::default() },
        names_deadline: false,
        capabilities: BTreeSet::new(),
        effect: Effect::Network,
    });
    role.name = name;
    match &declared.exported {
        Some(names) if names.iter().any(|name| name.value == "*") => {
            role.points = Point::ALL.iter().copied().collect()
        }
        Some(names) => role.points = names.iter().map(entry_named).collect::<Result<_, _>>()?,
        None => {}
    }
    let mut used = BTreeSet::new();
    let mut forbidden = BTreeSet::new();
    for text in &declared.constraints {
        let known = |name: String| match capabilities.contains_key(name.as_str()) {
            true => Ok(name),
            false => Err(unknown(text, "capability", &name, capabilities.keys().copied())),
        };
        match constraint::parse(text)? {
            Constraint::Use(name) => drop(used.insert(known(name)?)),
            Constraint::Forbid(name) => drop(forbidden.insert(known(name)?)),
            Constraint::Effect(effect) => role.effect = effect,
            Constraint::Verdicts(verdicts) => {
                role.verdicts = verdicts.into_iter().chain([Verdict::Continue]).collect()
            }
            Constraint::Range { subject, min: i64::MIN, max } => {
                let limit = if subject == "memory_usage" { "memory" } else { &subject };
                role.limits
                    .set(limit, max.try_into().unwrap_or(0))
                    .map_err(|error| at(text, error))?;
                role.names_deadline |= limit == "deadline_ms";
                if !role.names_deadline {
                    role.limits.deadline_ms = Limits::deadline_ms_for(role.limits.fuel);
                }
            }
            _ => return Err(misplaced(text, "a role")),
        }
        if let Some(name) = used.intersection(&forbidden).next() {
            return Err(at(
                text,
                format!("the role `{}` both uses and forbids `{name}`", role.name),
            ));
        }
    }
    role.capabilities.extend(used);
    role.capabilities.retain(|name| !forbidden.contains(name));
    let apis = |names: &BTreeSet<String>| -> BTreeSet<Api> {
        names.iter().flat_map(|name| &capabilities[name.as_str()]).copied().collect()
    };
    role.apis = &apis(&role.capabilities) - &apis(&forbidden);
    if let Some(api) = role.apis.iter().find(|api| api.effect() > role.effect) {
        let message = format!(
            "the role `{}` may use `{}`, which changes more than its `side_effects` allow",
            role.name,
            api.name()
        );
        return Err(at(&declared.name, message));
    }
    Ok(role)
}
