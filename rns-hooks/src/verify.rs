//! Checks a module against a policy before any of it runs.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use rnshook_abi::host::{self, Function};
use rnshook_abi::{ARENA_BASE, MIN_ARENA_LEN, Point, Verdict, export};

use crate::host::wasi;
use crate::module::Signature;
use crate::policy::{Api, Role, Rules};
use crate::text::{excerpt, suggestion};
use crate::{Limits, Manifest, Module, Name, Policy};

/// How a module is to be loaded.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Request {
    /// Where to attach it. If empty: the points it exports a function for.
    pub points: Vec<Point>,
    /// The role to give it. If `None`: the role it declares, or else the least privileged that
    /// suffices.
    pub role: Option<String>,
    /// Roles that must each cover the role it gets.
    pub ceilings: Vec<String>,
    /// Limits to set, by name. The others take their default, or the role's cap if that is lower.
    pub limits: BTreeMap<String, u64>,
}

/// Proof that a module passed a policy, and the terms on which it did.
#[derive(Debug, Clone)]
pub struct Verified {
    pub(crate) role: Role,
    pub(crate) points: Vec<Point>,
    pub(crate) limits: Limits,
    pub(crate) rules: Arc<Rules>,
    pub(crate) manifest: Manifest,
    /// Where contexts go, unless the module exports its own arena.
    pub(crate) fixed_arena: Option<Range<usize>>,
}

impl Verified {
    /// The role it gets.
    pub fn role(&self) -> &Name {
        &self.role.name
    }

    /// The points it attaches to.
    pub fn points(&self) -> &[Point] {
        &self.points
    }

    /// Its limits.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Whether it could drop or change packets.
    pub fn can_filter(&self) -> bool {
        self.role.verdicts.len() > 1 && self.points.iter().any(|point| point.can_drop())
    }
}

/// Why a module may not be loaded.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    /// It is not a well-formed hook, or the request makes no sense. No role would help.
    #[error("the module cannot be loaded:{}", bullets(.0))]
    Malformed(Vec<String>),
    /// It asks for more than it may have.
    #[error("the module is not allowed as `{role}`:{}", bullets(.violations))]
    NotAllowed {
        /// The role it was checked against.
        role: Name,
        /// Each thing that it may not do.
        violations: Vec<Violation>,
    },
}

/// One thing that a module may not do.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// What it does.
    pub what: String,
    /// The least role that would allow it, if any would.
    pub allowed_by: Option<Name>,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.allowed_by {
            Some(role) => write!(f, "{}; the role `{role}` would allow that", self.what),
            None => write!(f, "{}; no role allows that", self.what),
        }
    }
}

impl Policy {
    /// Checks a module, and chooses its role, points and limits.
    pub fn verify(&self, module: &Module, request: &Request) -> Result<Verified, VerifyError> {
        let mut check =
            Check { policy: self, module, request, problems: Vec::new(), needs: Vec::new() };
        let points = check.exports();
        check.imports();
        let fixed_arena = check.memory();
        check.limits();
        let undecided = check.verdicts(&points);
        let declared = module.manifest().role.as_ref().map(Name::as_str);
        let named = request.role.as_deref().or(declared).and_then(|name| check.role(name));
        let ceilings: Vec<_> =
            request.ceilings.iter().filter_map(|name| check.role(name)).collect();
        if !check.problems.is_empty() {
            check.problems.truncate(MAX_REPORTED);
            return Err(VerifyError::Malformed(check.problems));
        }

        let permitted = |role: &&Role| ceilings.iter().all(|ceiling| ceiling.covers(role));
        let fits = |role: &&Role| check.needs.iter().all(|need| need.is_met(role));
        let candidates = || self.roles.iter().filter(permitted).filter(fits);
        let filters = |role: &&Role| !undecided || role.verdicts.len() == Verdict::ALL.len();
        let chosen = match named {
            Some(role) => Some(role).filter(permitted).filter(fits),
            None => candidates().find(filters).or_else(|| candidates().next()),
        };
        if let Some(role) = chosen {
            let limits = limits_under(role, request);
            let manifest = module.manifest().clone();
            return Ok(Verified {
                role: role.clone(),
                points,
                limits,
                rules: self.rules.clone(),
                manifest,
                fixed_arena,
            });
        }

        let highest = self.roles.iter().rfind(permitted).or(ceilings.first().copied());
        let held = named.filter(permitted).or(highest).unwrap_or(&self.roles[0]);
        let mut violations = Vec::new();
        if let Some(role) = named.filter(|role| !permitted(role)) {
            let what = format!("it is to have the role `{}`", role.name);
            violations.push(Violation { what, allowed_by: Some(role.name.clone()) });
        }
        let unmet =
            |need: &&Need<'_>| !need.is_met(held) || ceilings.iter().any(|role| !need.is_met(role));
        violations.extend(check.needs.iter().filter(unmet).map(|need| Violation {
            what: need.what.clone(),
            allowed_by:
                self.roles.iter().find(|role| (need.met_by)(role)).map(|role| role.name.clone()),
        }));
        Err(VerifyError::NotAllowed { role: held.name.clone(), violations })
    }
}

struct Check<'a> {
    policy: &'a Policy,
    module: &'a Module,
    request: &'a Request,
    /// What is wrong under any role.
    problems: Vec<String>,
    needs: Vec<Need<'a>>,
}

struct Need<'a> {
    what: String,
    met_by: Box<dyn Fn(&Role) -> bool + 'a>,
    /// Whether no role can meet this need until the request asks for a higher limit.
    is_unasked: bool,
}

impl Need<'_> {
    fn is_met(&self, role: &Role) -> bool {
        !self.is_unasked && (self.met_by)(role)
    }
}

impl<'a> Check<'a> {
    fn need(&mut self, what: String, met_by: impl Fn(&Role) -> bool + 'a) {
        if self.needs.len() < MAX_NEEDS && !self.needs.iter().any(|need| need.what == what) {
            self.needs.push(Need { what, met_by: Box::new(met_by), is_unasked: false });
        }
    }

    fn role(&mut self, name: &str) -> Option<&'a Role> {
        let role = self.policy.role(name);
        if role.is_none() {
            let known = self.policy.roles().collect::<Vec<_>>().join(", ");
            self.problems.push(format!(
                "there is no role `{}`; there are {known}",
                excerpt(name.as_bytes(), 64)
            ));
        }
        role
    }

    /// Returns the points to attach to.
    fn exports(&mut self) -> Vec<Point> {
        let exports = &self.module.outline.exports;
        let entries = || Point::ALL.iter().map(|point| point.export()).chain([export::ON_HOOK]);
        let getters = [
            export::ON_INIT,
            export::CHECK_PARAMS,
            export::ABI_VERSION,
            export::ARENA,
            export::ARENA_LEN,
        ];
        let expected = (entries().map(|name| (name, Signature::new("i", "i"))))
            .chain(getters.map(|name| (name, Signature::new("", "i"))))
            .chain([(export::INITIALIZE, Signature::new("", ""))]);
        let mut known = BTreeSet::new();
        for (name, signature) in expected {
            known.insert(name);
            if exports.get(name).is_some_and(|export| export.signature.as_ref() != Some(&signature))
            {
                self.problems.push(format!("the export `{name}` must be a function {signature}"));
            }
        }
        let strays =
            exports.keys().filter(|name| name.starts_with("on_") && !known.contains(name.as_str()));
        for name in strays.take(MAX_REPORTED) {
            let nearest = suggestion(name, known.iter().copied());
            self.problems.push(format!(
                "the export `{}` names no point{nearest}",
                excerpt(name.as_bytes(), 64)
            ));
        }

        let asked: BTreeSet<_> = self.request.points.iter().copied().collect();
        let points =
            if asked.is_empty() { self.module.points() } else { asked.into_iter().collect() };
        if points.is_empty() && exports.contains_key(export::ON_HOOK) {
            self.problems.push(
                "it exports only `on_hook`, so say where it attaches (`--attach POINT`)".into(),
            );
        } else if points.is_empty() {
            self.problems.push(
                "it exports no entry, such as `on_pre_ingress`, `on_tick` or `on_hook`".into(),
            );
        }
        for &point in &points {
            if self.module.entry(point).is_none() {
                self.problems.push(format!(
                    "to attach to {point} it must export `{}` or `on_hook`",
                    point.export()
                ));
            }
            self.need(format!("it attaches to {point}"), move |role| role.points.contains(&point));
        }
        points
    }

    fn imports(&mut self) {
        let outline = &self.module.outline;
        for (index, import) in outline.imports.iter().enumerate() {
            if self.problems.len() >= MAX_REPORTED {
                return;
            }
            let found = match (import.module.as_str(), import.name.as_str()) {
                (host::MODULE, "abort") => Some((None, Signature::new("iiii", ""))),
                (host::MODULE, name) => {
                    Function::from_name(name).map(|f| (Some(Api::Host(f)), Signature::of(f)))
                }
                (wasi::MODULE, name) => {
                    wasi::signature(name).map(|signature| (Some(Api::Wasi), signature))
                }
                _ => None,
            };
            let shown = excerpt(format!("{}.{}", import.module, import.name).as_bytes(), 100);
            let Some((api, signature)) = found else {
                let nearest =
                    suggestion(&import.name, Function::ALL.iter().map(|function| function.name()));
                self.problems
                    .push(format!("it imports `{shown}`, which the host does not have{nearest}"));
                continue;
            };
            if import.signature.as_ref() != Some(&signature) {
                self.problems.push(format!("the import `{shown}` must be a function {signature}"));
            } else if let Some(api) = api {
                self.need(format!("it imports `{}`", api.name()), move |role| {
                    role.apis.contains(&api)
                });
                if let Api::Host(function) = api {
                    // `index` counts all imports, but is used as a function's index. The two agree,
                    // because a module that imports anything but functions is refused.
                    self.arguments(index, function);
                }
            }
        }
    }

    fn arguments(&mut self, import: usize, function: Function) {
        let Some(rules) = self.policy.rules.function(function) else { return };
        for (position, bound) in &rules.arguments {
            let extremes = self.module.outline.arguments.get(&(import, *position));
            let mut constants = extremes.into_iter().flat_map(|(least, most)| [*least, *most]);
            if let Some(constant) = constants.find(|constant| !bound.admits(*constant)) {
                let name = function.name();
                let param = function.params()[*position].0;
                self.need(
                    format!("it passes {constant} as `{param}` of `{name}`, outside {bound}"),
                    |_| false,
                );
            }
        }
    }

    /// Returns the arena of a module that exports none.
    fn memory(&mut self) -> Option<Range<usize>> {
        let outline = &self.module.outline;
        let request = self.request;
        let Some(size) = outline.memory else {
            self.problems.push("it must export its memory as `memory`".into());
            return None;
        };
        let limit = request.limits.get("memory").copied().unwrap_or(Limits::default().memory);
        let mut what = format!("it starts with {size} bytes of memory");
        let is_unasked = size > limit;
        if is_unasked {
            what += &format!(", above its limit of {limit}, and so needs `--limit memory={size}`");
        }
        let met_by = Box::new(move |role: &Role| size <= role.limits.memory);
        self.needs.push(Need { what, met_by, is_unasked });
        match [export::ARENA, export::ARENA_LEN].map(|name| outline.exports.contains_key(name)) {
            [true, true] => return None,
            [false, false] => {}
            _ => self
                .problems
                .push("it must export both `__rns_arena` and `__rns_arena_len`, or neither".into()),
        }
        let start = u64::from(ARENA_BASE);
        let data_above = outline.data.iter().filter(|data| data.end > start).map(|data| data.start);
        let end = data_above.chain([size, start + FIXED_ARENA_LEN]).min().unwrap_or(0);
        if end < start + u64::from(MIN_ARENA_LEN) {
            self.problems.push(
                "contexts would be written at 0x1000 to 0x1400, which overlaps its data or lies outside its \
                 memory; export `__rns_arena` and `__rns_arena_len`, as the SDKs do"
                    .into(),
            );
        }
        Some(start as usize..end as usize)
    }

    fn limits(&mut self) {
        for (name, &value) in &self.request.limits {
            match Limits::default().set(name, value) {
                Ok(()) => self
                    .need(format!("it is to have the limit {name}={value}"), move |role| {
                        role.limits.iter().any(|(own, most)| own == name && value <= most)
                    }),
                Err(error) => self.problems.push(error.to_string()),
            }
        }
    }

    /// Returns whether some verdict cannot be told from the code.
    fn verdicts(&mut self, points: &[Point]) -> bool {
        let mut undecided = false;
        for &point in points {
            let Some(name) = self.module.entry(point) else { continue };
            let returns = &self.module.outline.exports[name].returns;
            undecided |= returns.computed;
            for &constant in &returns.constants {
                let bound = self.policy.rules.entry(point);
                let verdict = u32::try_from(constant).ok().and_then(Verdict::from_u32);
                if !bound.admits(constant) {
                    self.need(format!("`{name}` returns {constant}, outside {bound}"), |_| false);
                } else if let Some(verdict) = verdict.filter(|_| name != export::ON_HOOK) {
                    let what = format!("`{name}` returns the verdict {}", verdict.name());
                    self.need(what, move |role| role.verdicts.contains(&verdict));
                } else {
                    undecided = true;
                }
            }
        }
        undecided
    }
}

fn limits_under(role: &Role, request: &Request) -> Limits {
    let fuel = request.limits.get("fuel").copied().unwrap_or_default();
    let mut limits = Limits { deadline_ms: Limits::deadline_ms_for(fuel), ..Limits::default() };
    let lowered = limits.above(&role.limits).map(|(name, _, most)| (name, most));
    for (name, value) in
        lowered.chain(request.limits.iter().map(|(name, value)| (name.as_str(), *value)))
    {
        // This cannot fail: `set` has already accepted both the role's caps and the requested
        // values.
        let _ = limits.set(name, value);
    }
    limits
}

fn bullets(items: &[impl fmt::Display]) -> String {
    items.iter().map(|item| format!("\n  - {item}")).collect()
}

const MAX_REPORTED: usize = 32;
/// This is more than the number of distinct needs that a role could meet, so no such need is ever
/// left out.
const MAX_NEEDS: usize = 2048;
const FIXED_ARENA_LEN: u64 = 32 << 10;
