//! The loaded hooks, as a driver sees them.

mod chains;

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use self::chains::Chain;
use crate::budget::Pools;
use crate::clock::Nanos;
use crate::event::{Body, Trigger};
use crate::host::{Call, Line};
use crate::slot::{Shadow, Slot};
use crate::{
    Action, ActionError, Comparison, Deed, Engine, Event, Hook, Name, Outcome, Point, Post, Record,
    RecordKind, Status, Triggered, Verdict, action, arena,
};

/// The loaded hooks. It belongs to the driver's thread, which therefore never waits for it.
///
/// Methods that take a hook out return it, so that it can be freed on another thread.
pub struct Runtime {
    /// In load order.
    slots: Vec<Slot>,
    chains: [Chain; Point::ALL.len()],
    shared: Shared,
    /// When the next suspension ends or an overdrawn pool has time again, so that the chains must
    /// be rebuilt.
    review_at: Nanos,
    /// The packet as the chain has modified it so far.
    current: Vec<u8>,
}

/// What every call needs besides its own hook.
pub(crate) struct Shared {
    pub(crate) sink: Box<dyn FnMut(Record) -> bool + Send>,
    pub(crate) time: Pools,
    /// Whether the set of hooks that events skip may have changed since the chains were built.
    is_review_due: bool,
    pub(crate) replacement: Vec<u8>,
    /// How many more actions hooks may inject.
    pub(crate) room: usize,
    actions: VecDeque<Action>,
    deeds: VecDeque<(Name, Deed)>,
    /// The lines and the reply of the hook being triggered.
    trigger: Option<(Vec<String>, Vec<u8>)>,
}

impl Runtime {
    /// Makes a runtime with no hooks, whose log goes nowhere.
    pub fn new() -> Self {
        Self {
            slots: Vec::new(),
            chains: [Chain::EMPTY; Point::ALL.len()],
            review_at: Nanos::MAX,
            shared: Shared {
                sink: Box::new(|_| true),
                time: Pools::FULL,
                is_review_due: false,
                replacement: Vec::new(),
                room: usize::MAX,
                actions: VecDeque::new(),
                deeds: VecDeque::new(),
                trigger: None,
            },
            current: Vec::new(),
        }
    }

    /// Hands each log record to `sink`, which must not block, and returns whether it had room.
    pub fn set_log(&mut self, sink: impl FnMut(Record) -> bool + Send + 'static) {
        self.shared.sink = Box::new(sink);
    }

    /// Whether any hook is attached here, for skipping work that only hooks need.
    #[inline]
    pub fn is_attached(&self, point: Point) -> bool {
        self.chains[point as usize].is_attached
    }

    /// Whether a hook that may drop is running here, so that an event must not go by unseen.
    pub fn is_guarded(&self, point: Point) -> bool {
        let order = self.chains[point as usize].order.iter();
        order.filter_map(|index| self.slots[*index].live.as_ref()).any(|hook| {
            hook.serves(point) && hook.terms().can_filter() && hook.status() == Status::Active
        })
    }

    /// Runs a point's chain: protected hooks first, then by priority, then in load order. Take what
    /// the hooks injected with [`Self::next_action`] afterwards.
    #[inline]
    pub fn run(&mut self, point: Point, event: &Event<'_>, engine: &dyn Engine) -> Outcome<'_> {
        (self.chains[point as usize].runner)(self, point, event, engine)
    }

    /// Runs the Tick hooks that `select` accepts, now, with a payload and the caller's label.
    pub fn trigger(
        &mut self,
        select: impl Fn(&Name) -> bool,
        payload: &[u8],
        label: &str,
        engine: &dyn Engine,
    ) -> Vec<Triggered> {
        self.review();
        let trigger = Trigger { payload, label };
        let event = Event { interface: 0, body: Body::Tick { trigger: Some(trigger) } };
        let call = Call::new(Point::Tick, &event, engine);
        let mut results = Vec::new();
        for &index in &self.chains[Point::Tick as usize].order {
            let slot = &mut self.slots[index];
            let live =
                slot.live.as_mut().filter(|hook| hook.serves(Point::Tick) && select(hook.name()));
            let Some(hook) = live else { continue };
            self.shared.trigger = Some(Default::default());
            let verdict = if arena::trigger_len(&trigger) > hook.arena_len() {
                Err("the payload is larger than the hook's arena".into())
            } else {
                match hook.call_timed(&call, &mut self.shared) {
                    Some(answer) => answer.map(|answer| answer.verdict),
                    None if hook.status() == Status::Faulted => {
                        Err("it is disabled after too many faults".into())
                    }
                    None if hook.status() == Status::Active => {
                        Err("it was skipped: observers have used up their driver time".into())
                    }
                    None => Err("it is suspended: the budget of driver time is overdrawn".into()),
                }
            };
            let (logs, reply) = self.shared.trigger.take().unwrap_or_default();
            let halt = verdict == Ok(Verdict::Halt);
            results.push(Triggered { hook: hook.name().clone(), verdict, logs, reply });
            if halt {
                break;
            }
        }
        results
    }

    /// Queues an action of the embedder's own, after the checks that a hook's action gets.
    pub fn inject(&mut self, action: Action, engine: &dyn Engine) -> Result<(), ActionError> {
        action::check(&action, engine)?;
        self.shared.actions.push_back(action);
        Ok(())
    }

    /// The oldest action that is waiting to be dispatched.
    #[inline]
    pub fn next_action(&mut self) -> Option<Action> {
        self.shared.actions.pop_front()
    }

    /// The oldest thing that a hook has asked the node to do, with the hook's name.
    #[inline]
    pub fn next_deed(&mut self) -> Option<(Name, Deed)> {
        self.shared.deeds.pop_front()
    }

    /// Whether [`Self::next_deed`] has one.
    #[inline]
    pub fn has_deeds(&self) -> bool {
        !self.shared.deeds.is_empty()
    }

    /// The hooks that should run and do not, each with a word for why.
    pub fn stopped(&self) -> impl Iterator<Item = (&Name, &'static str)> {
        self.slots.iter().filter_map(|slot| {
            let why = match slot.live.as_ref().map(Hook::status) {
                Some(Status::Faulted) => "faulted",
                Some(Status::Suspended(_)) => "suspended",
                None if slot.post.as_ref()?.has_failed => "failed",
                _ => return None,
            };
            Some((&slot.name, why))
        })
    }

    /// Lets hooks inject this many more actions and no more, so that a driver can end a cascade.
    #[inline]
    pub fn allow_actions(&mut self, count: usize) {
        self.shared.room = count;
    }

    /// Forgets the time that hooks have taken together, for a replay that runs faster than real
    /// time.
    pub fn forget_time_spent(&mut self) {
        self.shared.is_review_due |= self.review_at < Nanos::MAX;
        self.shared.time = Pools::FULL;
    }

    /// An estimate of the time that hooks have taken together.
    #[inline]
    pub fn time_spent(&self) -> Duration {
        self.shared.time.total
    }

    /// Adds a hook. If a hook of the same name is live, the new one replaces it and takes over its
    /// maps, counters and totals. The old hook is returned.
    pub fn install(&mut self, mut hook: Hook) -> Option<Hook> {
        hook.flush(true, &mut self.shared);
        self.rearrange(|runtime| {
            let slot = runtime.slot_for(hook.name());
            let mut old = slot.live.take();
            if let Some(old) = &mut old {
                hook.succeed(old);
            }
            hook.take_post(slot.post.as_ref().unwrap_or(&Post::default()));
            slot.live = Some(hook);
            old
        })
    }

    /// Adds a hook as a shadow: it sees what the live hook of its name sees, or would see, and
    /// nothing it does has an effect. Returns the shadow that it replaces.
    pub fn install_shadow(&mut self, mut hook: Hook) -> Option<Hook> {
        hook.become_shadow();
        hook.flush(true, &mut self.shared);
        let name = hook.name().clone();
        let shadow = Box::new(Shadow::new(hook));
        self.rearrange(|runtime| runtime.slot_for(&name).shadow.replace(shadow)).map(|old| old.hook)
    }

    /// Takes out the live hook of this name. Its [`Post`] stays.
    pub fn remove(&mut self, name: &str) -> Option<Hook> {
        self.rearrange(|runtime| runtime.slot_mut(name)?.live.take())
    }

    /// Takes out the shadow of this name.
    pub fn remove_shadow(&mut self, name: &str) -> Option<Hook> {
        self.rearrange(|runtime| runtime.slot_mut(name)?.shadow.take()).map(|shadow| shadow.hook)
    }

    /// Sets the [`Post`] of a name, or removes it. A name that has a post keeps its position in
    /// load order even while it has no hook.
    pub fn set_post(&mut self, name: &Name, post: Option<Post>) {
        if self.slot(name.as_str()).and_then(|slot| slot.post.as_ref()) == post.as_ref() {
            return;
        }
        self.rearrange(|runtime| {
            let slot = runtime.slot_for(name);
            if let Some(hook) = &mut slot.live {
                hook.take_post(post.as_ref().unwrap_or(&Post::default()));
            }
            slot.post = post;
        });
    }

    /// The events that were dropped because the hook of this name failed, or was not there.
    pub fn dropped_on_failure(&self, name: &str) -> u64 {
        let of_hook = self.hook(name).map_or(0, |hook| hook.stats().dropped_on_failure);
        of_hook + self.slot(name).map_or(0, |slot| slot.dropped)
    }

    /// Switches the live hook of this name on or off. Switching on also ends a suspension.
    pub fn set_enabled(&mut self, name: &str, enabled: bool) {
        self.change(name, |hook| hook.set_enabled(enabled));
    }

    /// Moves the live hook of this name within its chains.
    pub fn set_priority(&mut self, name: &str, priority: i32) {
        if self.hook(name).is_some_and(|hook| hook.priority != priority) {
            self.change(name, |hook| hook.priority = priority);
        }
    }

    /// The live hook of this name.
    pub fn hook(&self, name: &str) -> Option<&Hook> {
        self.slot(name)?.live.as_ref()
    }

    /// The shadow of this name, and how it compares.
    pub fn shadow(&self, name: &str) -> Option<(&Hook, &Comparison)> {
        self.slot(name)?.shadow.as_ref().map(|shadow| (&shadow.hook, &shadow.comparison))
    }

    /// The live hook of this name and then its shadow, each if it exists.
    pub fn hooks_mut(&mut self, name: &str) -> impl Iterator<Item = &mut Hook> {
        self.slot_mut(name).into_iter().flat_map(Slot::hooks_mut)
    }

    fn change(&mut self, name: &str, change: impl FnOnce(&mut Hook)) {
        self.rearrange(|runtime| runtime.slot_mut(name)?.live.as_mut().map(change));
    }

    fn slot(&self, name: &str) -> Option<&Slot> {
        self.slots.iter().find(|slot| slot.name.as_str() == name)
    }

    fn slot_mut(&mut self, name: &str) -> Option<&mut Slot> {
        self.slots.iter_mut().find(|slot| slot.name.as_str() == name)
    }

    fn slot_for(&mut self, name: &Name) -> &mut Slot {
        let index = self.slots.iter().position(|slot| slot.name == *name).unwrap_or_else(|| {
            let name = name.clone();
            self.slots.push(Slot { name, live: None, shadow: None, post: None, dropped: 0 });
            self.slots.len() - 1
        });
        &mut self.slots[index]
    }
}

impl Default for Runtime {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.slots.iter().flat_map(Slot::hooks)).finish()
    }
}

impl Shared {
    pub(crate) fn ask_for_review(&mut self) {
        self.is_review_due = true;
    }

    /// Queues a hook's deeds, and returns how many were refused because the queue is full.
    pub(crate) fn take_deeds(&mut self, hook: &Name, deeds: Vec<Deed>) -> u64 {
        let room = MOST_DEEDS.saturating_sub(self.deeds.len());
        let refused = deeds.len().saturating_sub(room);
        self.deeds.extend(deeds.into_iter().take(room).map(|deed| (hook.clone(), deed)));
        refused as u64
    }

    /// Takes a live hook's lines and, unless its call faulted, its actions and reply.
    pub(crate) fn accept(&mut self, lines: &[Line], effects: Option<(Vec<Action>, Vec<u8>)>) {
        let (actions, reply) = effects.unwrap_or_default();
        self.room = self.room.saturating_sub(actions.len());
        self.actions.extend(actions);
        if let Some(trigger) = &mut self.trigger {
            let logs = lines.iter().filter(|line| line.kind == RecordKind::Log);
            *trigger = (logs.map(|line| line.text.clone()).collect(), reply);
        }
    }
}

/// The most deeds that may wait for the driver.
const MOST_DEEDS: usize = 256;
