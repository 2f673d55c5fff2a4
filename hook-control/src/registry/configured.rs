use rnshook_client::ops::HookSpec;
use rnshook_runtime::Name;

/// A hook from a config file.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ConfiguredHook {
    /// Its name.
    pub name: Name,
    /// What to load, or what is wrong with its section.
    pub spec: std::result::Result<HookSpec, String>,
    /// Whether it is switched on.
    pub enabled: bool,
    /// If `spec` is an error: as much of the section as could be read. A hook that is to drop on
    /// failure then drops packets even though its section is broken.
    pub readable: HookSpec,
}

impl ConfiguredHook {
    /// A hook that is switched on.
    pub fn new(name: Name, spec: std::result::Result<HookSpec, String>) -> Self {
        Self { name, spec, enabled: true, readable: HookSpec::default() }
    }

    pub(crate) fn is_protected(&self) -> bool {
        self.best_spec().protect == Some(true)
    }

    pub(crate) fn drops_on_failure(&self) -> bool {
        self.best_spec().on_failure.as_deref() == Some("drop")
    }

    pub(crate) fn best_spec(&self) -> &HookSpec {
        self.spec.as_ref().unwrap_or(&self.readable)
    }
}
