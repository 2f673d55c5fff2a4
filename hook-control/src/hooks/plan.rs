//! From a request to a version of a hook: find the module, verify it, and judge the request. None
//! of this changes anything.

use std::collections::BTreeMap;
use std::io::Read;

use rnshook_client::ops::{HookSpec, Source};
use rnshook_runtime::text::{point_named, printable, suggestion};
use rnshook_runtime::{Module, Policy, Request, Verified, VerifyError};
use rnshook_ticket::{Authority, Scope};

use crate::failure::{Result, busy, failed, invalid, not_allowed, not_found, quoted};
use crate::node_state::NodeState;
use crate::registry::{Lease, Loaded, Origin, Version, distinct};
use crate::{Call, compile};

impl NodeState {
    /// The module that a request names. If it names none, this is `old`'s module, read again from
    /// its path or from the stock hooks if it came from there.
    pub(crate) fn fetch(&self, spec: &HookSpec, old: Option<&Version>) -> Result<(Module, Origin)> {
        if spec.path.as_ref().is_some_and(|path| path.len() > 4096) {
            return Err(invalid("a path may have 4,096 bytes"));
        }
        let origin = spec.path.clone().map_or(Origin::Upload, Origin::Path);
        match (&spec.module, &spec.path, old) {
            (Some(Source::Bytes(bytes)), ..) => {
                Ok((compile::read_upload(&self.compile_command, bytes)?, origin))
            }
            (Some(Source::Hash(hash)), ..) => {
                Ok((self.modules.read(hash.parse().map_err(invalid)?)?, origin))
            }
            (Some(Source::Fetch(hash)), ..) => Ok((self.fetch_by_hash(hash)?, origin)),
            (Some(Source::Stock(name)), ..) => {
                Ok((self.stock_module(name)?, Origin::Stock(name.clone())))
            }
            (None, Some(path), _) => Ok((read_file(path)?, origin)),
            (None, None, Some(old)) => match &old.origin {
                Origin::Stock(name) => self.stock_module(name),
                Origin::Path(path) => read_file(path),
                Origin::Upload => self.stored_module(old),
            }
            .map(|module| (module, old.origin.clone())),
            _ => Err(invalid("a load needs a module")),
        }
    }

    pub(crate) fn stored_module(&self, version: &Version) -> Result<Module> {
        self.modules.read(version.module.parse().map_err(failed)?).map_err(failed)
    }

    fn stock_module(&self, name: &str) -> Result<Module> {
        let (_, wasm) = self.stock.iter().find(|(own, _)| *own == name).ok_or_else(|| {
            let nearest = suggestion(name, self.stock.iter().map(|(name, _)| *name));
            not_found(format!("there is no stock hook {}{nearest}; see `hook stock`", quoted(name)))
        })?;
        Module::parse(wasm).map_err(failed)
    }
}

impl Call {
    /// The version that `spec` makes of `old`, if the policy and the ticket allow it.
    pub(crate) fn plan(
        &self,
        policy: &Policy,
        spec: &HookSpec,
        (module, origin): (&Module, &Origin),
        old: Option<&Version>,
    ) -> Result<(Version, Verified)> {
        let mut version = old.cloned().unwrap_or_default();
        let is_new = version.module != module.hash().to_string();
        if !spec.points.is_empty() {
            spec.points.iter().try_for_each(|name| point_named(name).map(drop).map_err(invalid))?;
            version.points = distinct(&spec.points);
        }
        version.priority = spec.priority.unwrap_or(version.priority);
        version.limits.extend(spec.limits.clone());
        let known = &module.manifest().params;
        version.change_params(&spec.params, &spec.secrets, &spec.unset)?;
        let is_given =
            |key: &String| spec.params.contains_key(key) || spec.secrets.contains_key(key);
        // A ticket that replaces the module must give the secrets again. Otherwise its holder could
        // load a module that reveals them.
        if is_new && self.authority().is_some() {
            let secrets = &version.secrets;
            version.params.retain(|key, _| !secrets.contains(key) || is_given(key));
        }
        // A new module inherits the old parameters, except that if it declares its parameters,
        // those it does not declare are dropped so that they cause no error.
        let applies =
            |key: &String| known.is_empty() || known.iter().any(|param| param.name.as_str() == key);
        version.params.retain(|key, _| !is_new || applies(key) || is_given(key));
        version.secrets.retain(|key| version.params.contains_key(key));

        let judge = |role: Option<&str>| verify(policy, module, &version, role, self.authority());
        let terms = match (&spec.role, old) {
            (Some(role), _) => judge(Some(role))?,
            (None, Some(old)) => judge(Some(&old.role)).or_else(|_| judge(None))?,
            (None, None) => judge(None)?,
        };
        version.role = terms.role().to_string();
        version.effective_limits =
            terms.limits().iter().map(|(name, value)| (name.into(), value)).collect();
        version.attached = terms.points().iter().map(ToString::to_string).collect();
        version.set_on_failure(spec.on_failure.as_deref())?;
        if version.drops_on_failure && !terms.can_filter() {
            return Err(invalid(CANNOT_DROP));
        }
        if spec.lease || self.authority().is_some_and(Authority::leases_only) {
            version.lease = Some(self.lease()?);
        } else if spec.module.is_some() || spec.path.is_some() {
            version.lease = None;
        }
        version.about.clone_from(&module.manifest().about);
        version.module = module.hash().to_string();
        version.origin = origin.clone();
        // If the module is unchanged, whoever first loaded it stays recorded as its loader.
        if is_new && (spec.module.is_some() || spec.path.is_some()) {
            version.loaded = self.signature();
        }
        if is_new {
            version.loaded.at = self.node.clock.now().as_secs();
        }
        self.check_replacement(policy, old, &version)?;
        Ok((version, terms))
    }

    /// Checks that the caller may replace `old` with `new`. Raising a hook's role or limits takes
    /// the scope `load`, as loading such a hook would.
    pub(crate) fn check_replacement(
        &self,
        policy: &Policy,
        old: Option<&Version>,
        new: &Version,
    ) -> Result<()> {
        self.require_role(policy, &new.role)?;
        if old.is_some_and(|old| old.drops_on_failure) != new.drops_on_failure {
            self.require(Scope::Admin)?;
        }
        let Some(old) = old else { return self.require(Scope::Load) };
        self.require_role(policy, &old.role)?;
        if self.allows(Scope::Load) {
            return Ok(());
        }
        let raises = |what: String| {
            Err(not_allowed(format!(
                "this would raise the hook's {what}, which needs the scope `load`"
            )))
        };
        if !policy.covers(&old.role, &new.role) {
            return raises(format!("role from `{}` to `{}`", old.role, new.role));
        }
        match new
            .effective_limits
            .iter()
            .find(|(name, value)| old.effective_limits.get(*name).is_some_and(|old| old < value))
        {
            Some((name, _)) => raises(format!("limit `{name}`")),
            None => Ok(()),
        }
    }

    /// A lease on the caller's ticket.
    pub(crate) fn lease(&self) -> Result<Lease> {
        let authority = self.authority();
        let authority = authority.ok_or_else(|| invalid("a lease needs a ticket to end with"))?;
        // The ticket must be in the ledger, or the node could not tell when it is revoked.
        if !self.node.ledger.read(|book| book.knows(authority.grants())) {
            return Err(busy("the node has no room to record this ticket, which a lease needs"));
        }
        Ok(Lease { grants: self.signature().grants, expires: authority.expires().as_secs() })
    }

    pub(crate) fn signature(&self) -> Loaded {
        let grants = self
            .authority()
            .into_iter()
            .flat_map(Authority::grants)
            .map(|grant| grant.id().to_string());
        Loaded {
            by: self.caller.author(),
            label: self.caller.label(),
            grants: grants.collect(),
            ..Loaded::default()
        }
    }
}

impl Version {
    pub(crate) fn set_on_failure(&mut self, word: Option<&str>) -> Result<()> {
        self.drops_on_failure = match word {
            None => self.drops_on_failure,
            Some("drop") => true,
            Some("pass") => false,
            Some(other) => {
                return Err(invalid(format!(
                    "`on_failure` is `pass` or `drop`, not {}",
                    quoted(other)
                )));
            }
        };
        Ok(())
    }

    pub(crate) fn change_params(
        &mut self,
        set: &BTreeMap<String, String>,
        secrets: &BTreeMap<String, String>,
        unset: &[String],
    ) -> Result<()> {
        if let Some(key) = unset.iter().find(|key| self.params.remove(*key).is_none()) {
            return Err(not_found(format!("the parameter {} is not set", quoted(key))));
        }
        self.params.extend(set.clone().into_iter().chain(secrets.clone()));
        self.secrets.retain(|key| !unset.contains(key));
        self.secrets.extend(secrets.keys().cloned());
        Ok(())
    }
}

pub(super) fn verify(
    policy: &Policy,
    module: &Module,
    version: &Version,
    role: Option<&str>,
    ticket: Option<&Authority>,
) -> Result<Verified> {
    let mut request = Request::default();
    request.points = version
        .points
        .iter()
        .map(|name| point_named(name).map_err(invalid))
        .collect::<Result<_>>()?;
    request.role = role.map(Into::into);
    request.limits.clone_from(&version.limits);
    request.ceilings = ticket.into_iter().flat_map(Authority::roles).map(Into::into).collect();
    if let Some(role) = request.ceilings.iter().find(|role| !policy.covers(role, role)) {
        return Err(not_allowed(format!(
            "the ticket's role `{role}` is not in this node's policy"
        )));
    }
    policy.verify(module, &request).map_err(|error| match error {
        VerifyError::NotAllowed { .. } => not_allowed(error),
        _ => invalid(error),
    })
}

/// The path is the owner's or the config's, never a ticket holder's.
fn read_file(path: &str) -> Result<Module> {
    let mut bytes = Vec::new();
    let read = std::fs::metadata(path).and_then(|found| match found.is_file() {
        true => std::fs::File::open(path)?.take(Module::MAX_LEN as u64 + 1).read_to_end(&mut bytes),
        false => Err(std::io::Error::other("it is not a file")),
    });
    let path = printable(path);
    read.map_err(|error| failed(format!("the node cannot read {path}: {error}")))?;
    Module::parse(&bytes).map_err(|error| invalid(format!("{path}: {error}")))
}

pub(super) const CANNOT_DROP: &str = "dropping on failure is for a filter, at a point where packets can be dropped; give `--role filter`";
