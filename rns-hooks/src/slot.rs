//! The hooks that share one name: the live one, a shadow, or both.

use rnshook_abi::Header;

use crate::event::Body;
use crate::host::Call;
use crate::runtime::Shared;
use crate::{Comparison, Disagreement, Hook, Name, Point, Verdict};

/// The settings that belong to a hook's name, and apply whether or not a hook runs under it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Post {
    /// Its hook runs before all that are not protected, is never suspended, and gets the memory
    /// that its limits allow.
    pub protected: bool,
    /// If this is not empty, an event that the hook fails to judge is dropped. While the name has
    /// no hook, every event at these points is dropped.
    pub drops_at: Vec<Point>,
    /// The priority at which events are dropped for `drops_at` while the name has no hook.
    pub priority: i32,
    /// Whether its hook should run, and could not be started.
    pub has_failed: bool,
}

pub(crate) struct Slot {
    pub(crate) name: Name,
    pub(crate) live: Option<Hook>,
    pub(crate) shadow: Option<Box<Shadow>>,
    pub(crate) post: Option<Post>,
    /// Events that were dropped for lack of a hook.
    pub(crate) dropped: u64,
}

pub(crate) struct Shadow {
    pub(crate) hook: Hook,
    pub(crate) comparison: Comparison,
    /// What the shadow modified the packet to.
    replacement: Vec<u8>,
}

impl Shadow {
    pub(crate) fn new(hook: Hook) -> Self {
        Self { hook, comparison: Comparison::default(), replacement: Vec::new() }
    }
}

impl Slot {
    pub(crate) fn hooks(&self) -> impl Iterator<Item = &Hook> {
        self.live.iter().chain(self.shadow.iter().map(|shadow| &shadow.hook))
    }

    pub(crate) fn hooks_mut(&mut self) -> impl Iterator<Item = &mut Hook> {
        self.live.iter_mut().chain(self.shadow.iter_mut().map(|shadow| &mut shadow.hook))
    }

    pub(crate) fn serves(&self, point: Point) -> bool {
        self.hooks().any(|hook| hook.serves(point)) || self.drops_all_at(point)
    }

    /// Whether it serves `point`, but has nothing to do there for now.
    pub(crate) fn is_away(&self, point: Point, shared: &Shared) -> bool {
        let mut serving = self.hooks().filter(|hook| hook.serves(point));
        serving.all(|hook| hook.is_away(point, shared)) && !self.drops_all_at(point)
    }

    /// The slot's position in a chain: higher runs first. A shadow runs at its live hook's
    /// position, so that both see the same packets.
    pub(crate) fn rank(&self) -> (bool, i32) {
        let post = self.post.as_ref();
        let of_post = post.filter(|post| !post.drops_at.is_empty()).map(|post| post.priority);
        let of_shadow = self.shadow.as_ref().map(|shadow| shadow.hook.priority);
        let priority = self.live.as_ref().map(|hook| hook.priority).or(of_post).or(of_shadow);
        (post.is_some_and(|post| post.protected), priority.unwrap_or(0))
    }

    pub(crate) fn count_missed(&mut self, point: Point, events: u64) {
        self.hooks_mut()
            .filter(|hook| hook.serves(point))
            .for_each(|hook| hook.count_missed(events));
    }

    #[inline(always)]
    pub(crate) fn call(&mut self, call: &Call<'_>, shared: &mut Shared) -> Verdict {
        match (&mut self.live, &self.shadow) {
            (Some(live), None) => live.call(call, shared),
            _ => self.call_unusual(call, shared),
        }
    }

    #[inline(never)]
    fn call_unusual(&mut self, call: &Call<'_>, shared: &mut Shared) -> Verdict {
        let drops_all = self.drops_all_at(call.point);
        let verdict = match &mut self.shadow {
            Some(shadow) => compare(self.live.as_mut(), shadow, call, shared),
            None => Verdict::Continue,
        };
        self.dropped += u64::from(drops_all);
        if drops_all { Verdict::Drop } else { verdict }
    }

    fn drops_all_at(&self, point: Point) -> bool {
        let drops = |post: &Post| point.can_drop() && post.drops_at.contains(&point);
        self.live.is_none() && self.post.as_ref().is_some_and(drops)
    }
}

fn compare(
    live: Option<&mut Hook>,
    shadow: &mut Shadow,
    call: &Call<'_>,
    shared: &mut Shared,
) -> Verdict {
    let run = |hook: Option<&mut Hook>, shared: &mut Shared| {
        hook.filter(|hook| hook.serves(call.point))
            .map_or(Verdict::Continue, |hook| hook.call(call, shared))
    };
    if shadow.hook.serves(call.point) && shadow.hook.is_away(call.point, shared) {
        shadow.hook.count_missed(1);
        return run(live, shared);
    }
    let would = run(Some(&mut shadow.hook), shared);
    std::mem::swap(&mut shadow.replacement, &mut shared.replacement);
    let does = run(live, shared);
    let comparison = &mut shadow.comparison;
    if would == does && (does != Verdict::Modify || shadow.replacement == shared.replacement) {
        comparison.agreed += 1;
        return does;
    }
    comparison.differed += 1;
    if comparison.recent.len() == KEPT_DISAGREEMENTS {
        comparison.recent.pop_front();
    }
    let destination = match call.event.body {
        Body::Packet { bytes, .. } => Header::parse(bytes).map(|header| *header.destination),
        Body::Tunnel { destination, .. } | Body::Announce { destination, .. } => Some(*destination),
        Body::Link { id, .. } => Some(*id),
        _ => None,
    };
    let point = call.point;
    let interface = call.event.interface;
    comparison.recent.push_back(Disagreement {
        point,
        interface,
        destination,
        live: does,
        shadow: would,
    });
    does
}

const KEPT_DISAGREEMENTS: usize = 16;
