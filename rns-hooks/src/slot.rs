//! The hooks that share one name: the live one, a shadow, or both.

use rnshook_abi::Header;

use crate::event::Body;
use crate::host::Call;
use crate::runtime::Shared;
use crate::{Comparison, Disagreement, Hook, Name, Point, Verdict};

pub(crate) struct Slot {
    pub(crate) name: Name,
    pub(crate) live: Option<Hook>,
    pub(crate) shadow: Option<Box<Shadow>>,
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
        self.hooks().any(|hook| hook.serves(point))
    }

    /// A shadow runs in its live hook's place, so that both see the same packets.
    pub(crate) fn priority(&self) -> i32 {
        self.hooks().next().map_or(0, |hook| hook.priority)
    }

    #[inline(always)]
    pub(crate) fn call(&mut self, call: &Call<'_>, shared: &mut Shared) -> Verdict {
        match (&mut self.live, &mut self.shadow) {
            (Some(live), None) => live.call(call, shared),
            (live, Some(shadow)) => compare(live.as_mut(), shadow, call, shared),
            (None, None) => Verdict::Continue,
        }
    }
}

#[inline(never)]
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
    let (point, interface) = (call.point, call.event.interface);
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
