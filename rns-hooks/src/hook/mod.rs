//! A hook: an instance, and the handling that keeps its faults from reaching traffic.

mod call;
mod log;
mod trap;

use std::fmt;
use std::time::{Duration, Instant};

use wasmtime::InstancePre;

use self::log::LOG_RATE;
use self::trap::describe;
use crate::budget::{Budget, Class};
use crate::clock::{self, Watch};
use crate::host::{Host, Output, State};
use crate::instance::Instance;
use crate::meter::Meter;
use crate::{
    Allowance, Code, CompileError, Compiler, Fault, Maps, Module, Name, NoRoom, ParamError, Params,
    Policy, Post, Request, Room, Stats, Status, Verified, VerifyError,
};

/// A verified, compiled and started module, ready for a [`Runtime`](crate::Runtime).
pub struct Hook {
    name: Name,
    instance: Instance,
    terms: Verified,
    pub(crate) priority: i32,
    shadow: bool,
    class: Class,
    /// Whether an event that it fails to judge is dropped.
    drops_on_failure: bool,
    status: Status,
    stats: Stats,
    budget: Budget,
    meter: Meter,
    /// The value of `stats.calls` when the hook's time was last charged.
    charged_calls: u64,
    /// Whether calls may take the fast path: the hook is active, and its last call did not fault.
    is_usual: bool,
    /// Faults in a row. While there are any, the instance's own stack pointer may be corrupt.
    streak: u64,
    last_fault: Option<Fault>,
    log_rate: Allowance,
    unreported_losses: u64,
    /// One bit for each point at which an ignored verdict has been warned of.
    warned: u64,
    code: InstancePre<Host>,
    code_len: u64,
    params: Params,
    room: Room,
}

/// What a hook may spend on starting, and where its memory comes from.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Start {
    /// The budget that its memory, code and maps count against.
    pub room: Room,
    /// The bytes that the hook may take while it starts, however little of the room is free. This
    /// is for a hook that has run before, for example.
    pub assured: u64,
    /// How long its start-up may take. Its fuel bounds that too.
    pub deadline: Option<Duration>,
}

impl Hook {
    /// Starts a hook, which runs its start-up exports. `code` and `terms` are of the same module.
    pub fn new(
        name: Name,
        compiler: &Compiler,
        code: &Code,
        terms: Verified,
        params: Params,
    ) -> Result<Self, StartError> {
        Self::start(name, compiler, code, terms, params, &Start::default())
    }

    /// As [`Self::new`], within a budget of memory and a deadline.
    pub fn start(
        name: Name,
        compiler: &Compiler,
        code: &Code,
        terms: Verified,
        params: Params,
        start: &Start,
    ) -> Result<Self, StartError> {
        params.check_against(&terms.manifest)?;
        clock::prepare();
        let code_len = code.as_bytes().len() as u64;
        let mut claim = start.room.claim();
        claim.assured = start.assured;
        claim.grow(code_len)?;
        let code = compiler.link(code, &terms.limits)?;
        let watch = Watch::new(start.deadline.map_or(0, |deadline| deadline.as_nanos() as u64));
        let room = (claim, State::new(&start.room));
        let mut instance =
            Instance::start(&code, &terms, (&name, &params), room, watch).map_err(|error| {
                let refusal = error.downcast_ref().copied().map(StartError::NoRoom);
                refusal.unwrap_or_else(|| StartError::Refused(params.conceal(describe(&error))))
            })?;
        let host = instance.store.data_mut();
        // What start-up stored is dropped, as it is when the hook succeeds another or restarts.
        host.adopt(State::new(&start.room));
        host.watch = Watch::new(terms.limits.deadline());
        host.limiter.claim.assured = 0;
        host.limiter.claim.is_modest = true;
        Ok(Self {
            name,
            instance,
            priority: 0,
            shadow: false,
            class: Class::of(terms.can_filter(), false),
            drops_on_failure: false,
            status: Status::Active,
            stats: Stats::default(),
            budget: Budget::new(terms.limits.budget(), terms.can_filter()),
            meter: Meter::default(),
            charged_calls: 0,
            is_usual: false,
            streak: 0,
            last_fault: None,
            log_rate: LOG_RATE,
            unreported_losses: 0,
            warned: 0,
            terms,
            code,
            code_len,
            params,
            room: start.room.clone(),
        })
    }

    /// Verifies a module under the built-in policy, compiles it, and starts it without parameters.
    pub fn with_defaults(name: Name, module: &Module) -> Result<Self, StartError> {
        let terms = Policy::default().verify(module, &Request::default())?;
        let compiler = Compiler::new();
        Self::new(name, &compiler, &compiler.compile(module)?, terms, Params::default())
    }

    /// Sets its priority. Higher runs first.
    pub fn with_priority(mut self, priority: i32) -> Self {
        self.priority = priority;
        self
    }

    /// Sets whether it starts switched on.
    pub fn with_enabled(mut self, enabled: bool) -> Self {
        self.set_enabled(enabled);
        self
    }

    /// Its name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Its role, points and limits.
    pub fn terms(&self) -> &Verified {
        &self.terms
    }

    /// Whether it runs.
    pub fn status(&self) -> Status {
        match self.status {
            Status::Suspended(until) if Instant::now() >= until => Status::Active,
            status => status,
        }
    }

    /// Its totals.
    pub fn stats(&self) -> &Stats {
        &self.stats
    }

    /// Its latest fault.
    pub fn last_fault(&self) -> Option<&Fault> {
        self.last_fault.as_ref()
    }

    /// The counters it has named.
    pub fn counters(&self) -> impl Iterator<Item = (&Name, u64)> {
        self.instance.store.data().state.counters.iter().map(|(name, total)| (name, *total))
    }

    /// The bytes that it takes of its [`Room`]: for its memory, tables and code, and for its maps.
    pub fn size(&self) -> u64 {
        let host = self.instance.store.data();
        host.limiter.claim.bytes() + host.state.maps.claim.bytes()
    }

    /// Its maps.
    pub fn maps(&self) -> &Maps {
        &self.instance.store.data().state.maps
    }

    /// Its maps, to change.
    pub fn maps_mut(&mut self) -> &mut Maps {
        &mut self.instance.store.data_mut().state.maps
    }

    pub(crate) fn set_enabled(&mut self, enabled: bool) {
        self.status = if enabled { Status::Active } else { Status::Disabled };
        self.streak = self.streak.min(1);
        self.is_usual = false;
    }

    pub(crate) fn become_shadow(&mut self) {
        self.shadow = true;
        self.class = Class::Watching;
        self.budget = Budget::new(self.terms.limits.budget(), false);
    }

    /// Applies the settings of its name to a live hook: whether it is protected, and whether events
    /// that it fails to judge are dropped.
    pub(crate) fn take_post(&mut self, post: &Post) {
        self.class = Class::of(self.terms.can_filter(), post.protected);
        self.drops_on_failure = !post.drops_at.is_empty();
        let host = self.instance.store.data_mut();
        let assured = u64::MAX * u64::from(post.protected);
        host.limiter.claim.assured = assured;
        host.state.maps.claim.assured = assured;
        if post.protected && matches!(self.status, Status::Suspended(_)) {
            self.status = Status::Active;
        }
    }

    pub(crate) fn serves(&self, point: crate::Point) -> bool {
        self.status != Status::Disabled && self.terms.points.contains(&point)
    }

    pub(crate) fn arena_len(&self) -> usize {
        self.instance.arena_len()
    }

    /// Takes over the maps, counters and totals of the hook that it replaces.
    pub(crate) fn succeed(&mut self, old: &mut Self) {
        let state = std::mem::take(&mut old.instance.store.data_mut().state);
        self.instance.store.data_mut().adopt(state);
        self.stats = old.stats.clone();
        self.charged_calls = old.stats.calls;
        self.budget.succeed(&old.budget);
        self.last_fault = old.last_fault.take();
    }

    #[inline(always)]
    fn output(&mut self) -> &mut Output {
        &mut self.instance.store.data_mut().output
    }
}

impl fmt::Debug for Hook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hook")
            .field("name", &self.name)
            .field("status", &self.status)
            .finish_non_exhaustive()
    }
}

/// Why a hook could not be made.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The policy does not admit it.
    #[error(transparent)]
    Verify(#[from] VerifyError),
    /// It does not compile.
    #[error(transparent)]
    Compile(#[from] CompileError),
    /// It was given a parameter that it does not take.
    #[error(transparent)]
    Params(#[from] ParamError),
    /// Its start-up refused, or faulted.
    #[error("the hook did not start: {0}")]
    Refused(String),
    /// The budget of memory is used up.
    #[error("there is no room for the hook: {0}")]
    NoRoom(#[from] NoRoom),
}
