//! One call of a hook: timing it, and keeping its faults from reaching traffic.

use std::time::{Duration, Instant, SystemTime};

use super::Hook;
use super::log::line;
use super::trap::{backtrace, describe};
use crate::clock::{self, Nanos, Watch};
use crate::event::Body;
use crate::host::{Call, Output, State};
use crate::instance::{Answer, Instance, Return};
use crate::runtime::Shared;
use crate::{Fault, Point, RecordKind, Status, Verdict};

/// When a call began, and by which clock.
#[derive(Clone, Copy)]
enum Began {
    /// The time of the latest tick. The call is charged only if the next tick comes while it runs,
    /// and then for the whole time since this one.
    Coarse(Nanos),
    Precise(Nanos),
}

impl Hook {
    /// Runs the hook, and returns the verdict that takes effect. For Modify, `shared.replacement`
    /// holds the packet.
    #[inline(always)]
    pub(crate) fn call(&mut self, call: &Call<'_>, shared: &mut Shared) -> Verdict {
        let tick = clock::coarse();
        if !self.is_usual || tick == 0 || shared.time.is_spent(self.class) {
            return self.verdict_timed(call, shared);
        }
        self.watch().seen = 0;
        let returned = self.enter(call, shared);
        // Each verdict has its own arm, so that the compiler can merge the caller's branch on the
        // verdict into this one.
        let verdict = match (returned, clock::coarse() == tick) {
            (Return { value: 0, is_plain: true, .. }, true) => Verdict::Continue,
            (Return { value: 1, is_plain: true, .. }, true) => Verdict::Drop,
            _ => return self.finish_untimed(returned, tick, call, shared),
        };
        self.stats.count(verdict, call.point);
        verdict
    }

    #[inline(never)]
    fn finish_untimed(
        &mut self,
        returned: Return,
        tick: Nanos,
        call: &Call<'_>,
        shared: &mut Shared,
    ) -> Verdict {
        let answer = self.interpret(returned, call, shared);
        let answer = self.conclude(answer, Began::Coarse(tick), call, shared);
        self.effective(answer.ok(), call.point)
    }

    #[inline(never)]
    fn verdict_timed(&mut self, call: &Call<'_>, shared: &mut Shared) -> Verdict {
        let answer = self.call_timed(call, shared).and_then(Result::ok);
        self.effective(answer, call.point)
    }

    /// `answer` is `None` if the hook failed to give one.
    fn effective(&mut self, answer: Option<Answer>, point: Point) -> Verdict {
        match answer {
            Some(Answer { verdict, ignored: None }) => verdict,
            None if self.drops_on_failure && point.can_drop() => {
                self.stats.dropped_on_failure += 1;
                Verdict::Drop
            }
            _ => Verdict::Continue,
        }
    }

    /// Whether events at `point` skip this hook until the runtime next reviews its chains.
    pub(crate) fn is_away(&self, point: Point, shared: &Shared) -> bool {
        // Ticks are few, and a hook that misses one may miss its only chance to act.
        let rests = shared.time.is_spent(self.class) && !self.class.decides();
        (self.status != Status::Active || rests) && !self.drops_on_failure && point != Point::Tick
    }

    pub(crate) fn count_missed(&mut self, events: u64) {
        self.stats.skipped += events;
    }

    /// Ends the hook's suspension if its time is up. If the hook stays suspended, returns until
    /// when.
    pub(crate) fn review(&mut self, now: Instant, shared: &mut Shared) -> Option<Instant> {
        let Status::Suspended(until) = self.status else { return None };
        if now < until {
            return Some(until);
        }
        self.status = Status::Active;
        self.warn("it runs again after its suspension".into(), shared);
        None
    }

    /// As `call`, but returns the answer or the fault's message; `None` if the hook does not run.
    #[inline(never)]
    pub(crate) fn call_timed(
        &mut self,
        call: &Call<'_>,
        shared: &mut Shared,
    ) -> Option<Result<Answer, String>> {
        let is_strained = shared.time.is_spent(self.class);
        let may_run = |hook: &mut Self| {
            hook.class.decides()
                || (call.point == Point::Tick && hook.budget.has_assured_time(Instant::now()))
        };
        if self.status != Status::Active || (is_strained && !may_run(self)) {
            self.stats.skipped += 1;
            return None;
        }
        // Shorten the deadline once the class has used up its time. Otherwise each of many hooks
        // could take a whole deadline over the same event.
        let deadline = self.terms.limits.deadline();
        let limit = if is_strained { deadline.min(STRAINED_DEADLINE) } else { deadline };
        let began = clock::precise();
        *self.watch() = Watch::since(began, limit);
        self.instance.store.set_epoch_deadline(u64::from(clock::coarse() != 0));
        let answer = match if self.streak > 0 { self.restart(began, limit) } else { Ok(()) } {
            Ok(()) => {
                let returned = self.enter(call, shared);
                self.interpret(returned, call, shared)
            }
            Err(error) => {
                self.stats.calls += 1;
                Err(error)
            }
        };
        self.watch().limit = deadline;
        Some(self.conclude(answer, Began::Precise(began), call, shared))
    }

    #[inline(always)]
    fn enter(&mut self, call: &Call<'_>, shared: &Shared) -> Return {
        let room = shared.room.min(Output::MAX_ACTIONS);
        let returned = self.instance.call(call, self.terms.limits.fuel, room);
        self.stats.calls += 1;
        self.stats.fuel += returned.burnt;
        returned
    }

    /// Reads the call's result, and counts the fuel for what that result logs and injects.
    fn interpret(
        &mut self,
        returned: Return,
        call: &Call<'_>,
        shared: &mut Shared,
    ) -> wasmtime::Result<Answer> {
        let before = self.instance.store.data().fuel;
        let answer = self.instance.interpret(returned, call, &self.terms, &mut shared.replacement);
        self.stats.fuel += before - self.instance.store.data().fuel;
        answer
    }

    #[inline(never)]
    fn conclude(
        &mut self,
        answer: wasmtime::Result<Answer>,
        began: Began,
        call: &Call<'_>,
        shared: &mut Shared,
    ) -> Result<Answer, String> {
        if self.output().touched {
            self.flush(answer.is_ok(), shared);
        }
        let answer = answer.map_err(|error| self.fault(&error, call, shared));
        if let Ok(answer) = answer {
            self.count_answer(answer, call.point, shared);
        }
        self.account(began, shared);
        self.is_usual = self.streak == 0 && self.status == Status::Active;
        answer
    }

    fn count_answer(&mut self, answer: Answer, point: Point, shared: &mut Shared) {
        self.streak = 0;
        self.stats.count(answer.verdict, point);
        let Some(reason) = answer.ignored else { return };
        self.stats.ignored += 1;
        if self.warned & 1 << point as u32 == 0 {
            self.warned |= 1 << point as u32;
            let verdict = answer.verdict.name();
            self.warn(format!("its verdict {verdict} has no effect at {point}: {reason}"), shared);
        }
    }

    fn account(&mut self, began: Began, shared: &mut Shared) {
        let (began, ended) = match began {
            Began::Coarse(tick) if clock::coarse() == tick => return,
            Began::Coarse(tick) => (tick, clock::read()),
            Began::Precise(began) => (began, clock::precise()),
        };
        let elapsed = Duration::from_nanos(self.watch().share_of(ended.saturating_sub(began)));
        let spent = self.meter.measure(elapsed, ended);
        let calls = self.stats.calls - std::mem::replace(&mut self.charged_calls, self.stats.calls);
        self.stats.samples += calls;
        self.stats.sampled_time += elapsed;

        let now = clock::instant(ended);
        let was_strained = shared.time.is_spent(self.class);
        let pause = self.budget.charge(spent, calls, now, &mut shared.time, self.class);
        if let Some(pause) = pause.filter(|_| self.status == Status::Active) {
            self.status = Status::Suspended(now + pause);
            self.stats.suspensions += 1;
            let seconds = pause.as_secs();
            let text = format!("suspended for {seconds} s: it overdrew its budget of driver time");
            self.warn(text, shared);
        }
        if pause.is_some() || shared.time.is_spent(self.class) != was_strained {
            shared.ask_for_review();
        }
    }

    fn fault(&mut self, error: &wasmtime::Error, call: &Call<'_>, shared: &mut Shared) -> String {
        let message = self.params.conceal(describe(error));
        self.stats.faults += 1;
        // A protected hook's faults on triggers do not count towards disabling it. Otherwise a
        // caller could switch the owner's hook off by sending bad payloads.
        let is_triggered = matches!(call.event.body, Body::Tick { trigger: Some(_) });
        let counts = !(is_triggered && self.class.is_protected());
        self.streak = if counts { self.streak + 1 } else { self.streak.max(1) };
        self.log(line(RecordKind::Fault, format!("fault at {}: {message}", call.point)), shared);
        if counts && self.streak >= self.terms.limits.max_faults {
            self.status = Status::Faulted;
            self.warn(format!("disabled after {} faults in a row", self.streak), shared);
            shared.ask_for_review();
        }
        let at = SystemTime::now();
        let point = call.point;
        self.last_fault =
            Some(Fault { at, point, message: message.clone(), backtrace: backtrace(error) });
        message
    }

    /// Replaces the instance with a fresh one after a fault. The restart counts as part of the call
    /// that follows, and shares its deadline.
    fn restart(&mut self, began: Nanos, limit: Nanos) -> wasmtime::Result<()> {
        let old = &self.instance.store.data().limiter.claim;
        let assured = old.assured;
        let mut claim = self.room.claim();
        claim.assured = assured.max(old.bytes());
        claim.is_modest = true;
        claim.resize(self.code_len);
        let room = (claim, State::new(&self.room));
        let watch = Watch::since(began, limit);
        let started =
            Instance::start(&self.code, &self.terms, (&self.name, &self.params), room, watch);
        let mut fresh = started.inspect_err(|_| self.watch().count_all())?;
        let host = fresh.store.data_mut();
        host.adopt(std::mem::take(&mut self.instance.store.data_mut().state));
        host.output = Output::default();
        host.limiter.claim.assured = assured;
        self.instance = fresh;
        Ok(())
    }

    #[inline(always)]
    fn watch(&mut self) -> &mut Watch {
        &mut self.instance.store.data_mut().watch
    }
}

/// The longest deadline that a hook gets while its class has used up its time.
const STRAINED_DEADLINE: Nanos = 5_000_000;
