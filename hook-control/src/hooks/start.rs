//! From a version to a hook that is ready: compile it, and run its start-up. It changes nothing.

use std::time::{Duration, Instant};

use rnshook_client::protocol::Failure;
use rnshook_runtime::{Code, Hook, Module, Name, Params, Policy, Start, StartError, Verified};
use rnshook_ticket::Scope;

use super::plan::{CANNOT_DROP, verify};
use crate::failure::{Result, invalid, no_room};
use crate::node_state::NodeState;
use crate::registry::{Cost, Version};
use crate::state::lock;
use crate::{Call, compile};

pub(crate) struct Compiled {
    pub(crate) module: Module,
    pub(crate) code: Code,
}

impl Compiled {
    fn code_size(&self) -> u64 {
        self.code.as_bytes().len() as u64
    }
}

pub(crate) struct Started {
    pub(crate) hook: Hook,
    pub(crate) compiled: Compiled,
    pub(crate) cost: Cost,
}

pub(crate) struct Unstarted {
    pub(crate) failure: Failure,
    /// Whether the hook's own code ran, and so may have chosen the message.
    has_run: bool,
}

impl From<Failure> for Unstarted {
    fn from(failure: Failure) -> Self {
        Self { failure, has_run: false }
    }
}

impl NodeState {
    /// `is_new` is false for a module that the node has run before.
    pub(crate) fn compile(&self, module: Module, is_new: bool) -> Result<Compiled> {
        let code = match self.modules.code(module.hash()) {
            Some(code) => code,
            None if self.compile_command.is_empty() => {
                let _turn = lock(&self.compiling);
                self.compiler.compile(&module).map_err(invalid)?
            }
            None => {
                let _turn = lock(&self.compiling);
                compile::compile(&self.compile_command, &module, is_new)?
            }
        };
        Ok(Compiled { module, code })
    }

    /// Runs a hook's start-up. The hook may take `assured` bytes however little of the memory
    /// budget is free.
    pub(crate) fn start(
        &self,
        name: &Name,
        compiled: Compiled,
        (version, terms): (&Version, Verified),
        assured: u64,
    ) -> std::result::Result<Started, Unstarted> {
        let params = version.params.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        let params = Params::new(params).map_err(invalid)?;
        let params = params.with_secrets(version.secrets.iter().map(String::as_str));
        let mut start = Start::default();
        start.room = self.room.clone();
        start.assured = assured;
        start.deadline = (assured != u64::MAX).then_some(LONGEST_START);
        let began = Instant::now();
        match Hook::start(name.clone(), &self.compiler, &compiled.code, terms, params, &start) {
            Ok(hook) => {
                let milliseconds = began.elapsed().as_millis() as u64;
                let cost = Cost { bytes: hook.size(), code: compiled.code_size(), milliseconds };
                Ok(Started { hook: hook.with_priority(version.priority), compiled, cost })
            }
            Err(StartError::NoRoom(refusal)) => {
                Err(Unstarted { failure: no_room(refusal), has_run: true })
            }
            Err(error) => {
                let has_run = matches!(error, StartError::Refused(_));
                Err(Unstarted { failure: invalid(error), has_run })
            }
        }
    }

    /// Starts a stored version on the terms it has.
    pub(crate) fn revive(
        &self,
        policy: &Policy,
        name: &Name,
        version: &Version,
        assured: u64,
    ) -> std::result::Result<Started, Unstarted> {
        let module = self.stored_module(version)?;
        let terms = verify(policy, &module, version, Some(&version.role), None)?;
        if version.drops_on_failure && !terms.can_filter() {
            return Err(invalid(CANNOT_DROP).into());
        }
        let compiled = self.compile(module, false)?;
        // Another release may make more code of the same module.
        let growth = compiled.code_size().saturating_sub(version.cost.code);
        self.start(name, compiled, (version, terms), assured.saturating_add(growth))
    }
}

impl Version {
    /// The memory that a version which was once accepted is sure to get when it restarts: what it
    /// took then, and a little more, since another release may need more.
    pub(crate) fn bytes_owed(&self) -> u64 {
        match self.cost.bytes {
            0 => u64::MAX,
            bytes => bytes + (32 << 10),
        }
    }
}

impl Call {
    /// Turns the outcome of a start into the caller's result. A hook's error message could reveal
    /// its parameters, so unless the caller has `given` them all, seeing it takes the scope `read`.
    pub(crate) fn judge_start(
        &mut self,
        outcome: std::result::Result<Started, Unstarted>,
        version: &Version,
        given: &[&String],
    ) -> Result<Started> {
        let has_run = outcome.as_ref().err().is_none_or(|unstarted| unstarted.has_run);
        // Even success or failure can reveal one bit of a parameter that the caller did not give,
        // so the call costs a use either way.
        self.keeps_use = has_run && version.params.keys().any(|key| !given.contains(&key));
        outcome.map_err(|Unstarted { failure, .. }| {
            if !has_run || version.params.is_empty() {
                return failure;
            }
            let plain = Failure::new(failure.code, "the hook did not start");
            self.audited_as = Some(plain.clone());
            if !self.keeps_use || self.allows(Scope::Read) {
                return failure;
            }
            let why = "its reason could hold its parameters, so it takes the scope `read` to see";
            Failure::new(failure.code, format!("{plain}; {why}"))
        })
    }
}

const LONGEST_START: Duration = Duration::from_secs(30);
