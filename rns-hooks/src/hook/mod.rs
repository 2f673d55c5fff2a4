//! A hook: an instance, and the handling that keeps its faults from reaching traffic.

mod log;
mod trap;

use std::fmt;
use std::time::{Duration, Instant, SystemTime};

use wasmtime::InstancePre;

use self::log::{LOG_RATE, line};
use self::trap::{backtrace, describe};
use crate::budget::{Budget, LIGHT_FUEL};
use crate::host::{Call, Host, Output};
use crate::instance::{Answer, Instance, Return};
use crate::runtime::Shared;
use crate::{
    Allowance, Code, CompileError, Compiler, Fault, Maps, Module, Name, ParamError, Params, Policy,
    RecordKind, Request, Stats, Status, Verdict, Verified, VerifyError,
};

/// A verified, compiled and started module, ready for a [`Runtime`](crate::Runtime).
pub struct Hook {
    name: Name,
    instance: Instance,
    terms: Verified,
    pub(crate) priority: i32,
    pub(crate) shadow: bool,
    status: Status,
    stats: Stats,
    budget: Budget,
    /// How many more calls may take the fast way. Whatever is unusual makes it zero.
    untimed: u64,
    /// Faults in a row. While there are any, the instance's own stack pointer may be corrupt.
    streak: u64,
    last_fault: Option<Fault>,
    log_rate: Allowance,
    unreported_losses: u64,
    /// One bit for each point at which an ignored verdict has been warned of.
    warned: u64,
    code: InstancePre<Host>,
    params: Params,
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
        params.check_against(&terms.manifest)?;
        let code = compiler.link(code, &terms.limits)?;
        let mut instance = Instance::start(&code, &terms, &params)
            .map_err(|error| StartError::Refused(describe(&error)))?;
        // What start-up stored is dropped, as it is when the hook succeeds another or restarts.
        instance.store.data_mut().adopt(Default::default());
        Ok(Self {
            name,
            instance,
            priority: 0,
            shadow: false,
            status: Status::Active,
            stats: Stats::default(),
            budget: Budget::new(terms.limits.budget()),
            untimed: 0,
            streak: 0,
            last_fault: None,
            log_rate: LOG_RATE,
            unreported_losses: 0,
            warned: 0,
            terms,
            code,
            params,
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
        (self.streak, self.untimed) = (self.streak.min(1), 0);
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
        self.budget.succeed(&old.budget);
        self.last_fault = old.last_fault.take();
    }

    /// Runs the hook, and returns the verdict that takes effect. For Modify, `shared.replacement`
    /// holds the packet.
    #[inline(always)]
    pub(crate) fn call(&mut self, call: &Call<'_>, shared: &mut Shared) -> Verdict {
        if self.untimed == 0 || shared.time.is_spent {
            return self.verdict_timed(call, shared);
        }
        self.untimed -= 1;
        // An arm for each, so that the caller's own branch on the verdict folds into this one.
        let verdict = match self.enter(call, shared) {
            Return { value: 0, is_plain: true, .. } => Verdict::Continue,
            Return { value: 1, is_plain: true, .. } => Verdict::Drop,
            returned => return self.finish_untimed(returned, call, shared),
        };
        self.stats.verdicts[verdict as usize] += 1;
        verdict
    }

    #[inline(never)]
    fn finish_untimed(
        &mut self,
        returned: Return,
        call: &Call<'_>,
        shared: &mut Shared,
    ) -> Verdict {
        let (answer, fuel) = self.interpret(returned, call, shared);
        self.conclude(answer, fuel, None, call, shared).map_or(Verdict::Continue, effective)
    }

    #[inline(never)]
    fn verdict_timed(&mut self, call: &Call<'_>, shared: &mut Shared) -> Verdict {
        self.call_timed(call, shared).and_then(Result::ok).map_or(Verdict::Continue, effective)
    }

    /// As `call`, but returns the answer or the fault's message; `None` if the hook does not run.
    #[inline(never)]
    pub(crate) fn call_timed(
        &mut self,
        call: &Call<'_>,
        shared: &mut Shared,
    ) -> Option<Result<Answer, String>> {
        if matches!(self.status, Status::Disabled | Status::Faulted) {
            return None;
        }
        let started = Instant::now();
        if let Status::Suspended(until) = self.status {
            if started < until {
                self.stats.skipped += 1;
                return None;
            }
            self.status = Status::Active;
            self.warn("it runs again after its suspension".into(), shared);
        }
        if shared.time.is_spent_at(started) && !self.decides() {
            self.stats.skipped += 1;
            return None;
        }
        let restarted = if self.streak > 0 { self.restart().map(|()| LIGHT_FUEL) } else { Ok(0) };
        let (answer, fuel) = match restarted {
            Ok(start_fuel) => {
                let returned = self.enter(call, shared);
                let (answer, fuel) = self.interpret(returned, call, shared);
                (answer, fuel + start_fuel)
            }
            Err(error) => {
                self.stats.calls += 1;
                (Err(error), LIGHT_FUEL)
            }
        };
        Some(self.conclude(answer, fuel, Some(started), call, shared))
    }

    #[inline(always)]
    fn enter(&mut self, call: &Call<'_>, shared: &Shared) -> Return {
        let room = shared.room.min(Output::MAX_ACTIONS);
        let returned = self.instance.call(call, self.terms.limits.fuel, room);
        self.stats.calls += 1;
        self.stats.fuel += returned.burnt;
        returned
    }

    /// The answer, and all the fuel that it took: what a result logs and injects costs some too.
    fn interpret(
        &mut self,
        returned: Return,
        call: &Call<'_>,
        shared: &mut Shared,
    ) -> (wasmtime::Result<Answer>, u64) {
        let (burnt, before) = (returned.burnt, self.instance.store.data().fuel);
        let answer = self.instance.interpret(returned, call, &self.terms, &mut shared.replacement);
        let more = before - self.instance.store.data().fuel;
        self.stats.fuel += more;
        (answer, burnt + more)
    }

    #[inline(never)]
    fn conclude(
        &mut self,
        answer: wasmtime::Result<Answer>,
        fuel: u64,
        started: Option<Instant>,
        call: &Call<'_>,
        shared: &mut Shared,
    ) -> Result<Answer, String> {
        let heavy = fuel >= LIGHT_FUEL || answer.is_err();
        self.budget.always_watched |= fuel >= 100 * LIGHT_FUEL;
        if heavy || started.is_some() {
            let now = Instant::now();
            // The first heavy call in a while was not timed, so it is charged by its fuel.
            let spent = started.map_or(Duration::from_nanos(fuel), |started| now - started);
            if started.is_some() {
                let weight = if heavy { 1 } else { self.stats.calls - self.stats.samples };
                self.stats.samples += weight;
                self.stats.sampled_time += spent * weight as u32;
            }
            let decides = self.decides();
            if !heavy {
                self.budget.note_light_call(now);
            } else if let Some(pause) = self.budget.charge(spent, now, &mut shared.time, decides) {
                self.status = Status::Suspended(now + pause);
                self.stats.suspensions += 1;
                self.warn(
                    format!(
                        "suspended for {} s: it overdrew its budget of driver time",
                        pause.as_secs()
                    ),
                    shared,
                );
            }
            let is_usual = self.status == Status::Active && !self.budget.is_watched();
            self.untimed = if is_usual { (self.stats.calls / 4).min(SAMPLE_EVERY - 1) } else { 0 };
        }
        if self.output().touched {
            self.flush(answer.is_ok(), shared);
        }
        let answer = answer.map_err(|error| self.fault(&error, call, shared))?;
        self.streak = 0;
        self.stats.verdicts[answer.verdict as usize] += 1;
        if let Some(reason) = answer.ignored {
            self.stats.ignored += 1;
            if self.warned & 1 << call.point as u32 == 0 {
                self.warned |= 1 << call.point as u32;
                self.warn(
                    format!(
                        "its verdict {} has no effect at {}: {reason}",
                        answer.verdict.name(),
                        call.point
                    ),
                    shared,
                );
            }
        }
        Ok(answer)
    }

    fn fault(&mut self, error: &wasmtime::Error, call: &Call<'_>, shared: &mut Shared) -> String {
        let message = describe(error);
        self.stats.faults += 1;
        self.streak += 1;
        self.log(line(RecordKind::Fault, format!("fault at {}: {message}", call.point)), shared);
        if self.streak >= self.terms.limits.max_faults {
            self.status = Status::Faulted;
            self.warn(format!("disabled after {} faults in a row", self.streak), shared);
        }
        let (at, point) = (SystemTime::now(), call.point);
        self.last_fault =
            Some(Fault { at, point, message: message.clone(), backtrace: backtrace(error) });
        message
    }

    fn decides(&self) -> bool {
        !self.shadow && self.terms.can_filter()
    }

    fn restart(&mut self) -> wasmtime::Result<()> {
        let mut fresh = Instance::start(&self.code, &self.terms, &self.params)?;
        let host = fresh.store.data_mut();
        host.adopt(std::mem::take(&mut self.instance.store.data_mut().state));
        host.output = Output::default();
        self.instance = fresh;
        Ok(())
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
}

fn effective(answer: Answer) -> Verdict {
    if answer.ignored.is_some() { Verdict::Continue } else { answer.verdict }
}

/// One light call in this many is timed, and more at first. A prime, so that regular traffic does not beat against it.
const SAMPLE_EVERY: u64 = 251;
