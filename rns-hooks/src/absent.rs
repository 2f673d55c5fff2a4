//! The runtime of a build without hooks.

use crate::{Action, Engine, Event, Outcome, Point};

/// A runtime that can hold no hook. It has no size, and its methods compile to nothing.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Runtime;

impl Runtime {
    /// Makes the runtime.
    pub fn new() -> Self {
        Self
    }

    /// Always false.
    #[inline(always)]
    pub fn is_attached(&self, _point: Point) -> bool {
        false
    }

    /// Always [`Outcome::Pass`].
    #[inline(always)]
    pub fn run(&mut self, _point: Point, _event: &Event<'_>, _engine: &dyn Engine) -> Outcome<'_> {
        Outcome::Pass
    }

    /// Always `None`.
    #[inline(always)]
    pub fn next_action(&mut self) -> Option<Action> {
        None
    }
}
