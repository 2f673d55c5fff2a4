//! Limits an instance's memory and tables, by its own limit and by the [`Room`](crate::Room) that
//! all hooks share.

use wasmtime::{ResourceLimiter, Result};

use super::view::View;
use crate::{Claim, NoRoom};

pub(crate) struct Limiter {
    most_memory: usize,
    /// For its memory, tables and code.
    pub(crate) claim: Claim,
    /// The error from the last time that the shared room was too small.
    pub(crate) refusal: Option<NoRoom>,
    /// The cached address and length of the memory. They are kept here because only the limiter is
    /// told when the memory is about to grow.
    pub(super) view: View,
}

impl Limiter {
    pub(crate) fn new(most_memory: u64, claim: Claim) -> Self {
        Self { most_memory: most_memory as usize, claim, refusal: None, view: View::NONE }
    }

    fn grow(&mut self, bytes: usize) -> bool {
        self.claim.grow(bytes as u64).map_err(|refusal| self.refusal = Some(refusal)).is_ok()
    }
}

impl ResourceLimiter for Limiter {
    fn memory_growing(&mut self, now: usize, wanted: usize, most: Option<usize>) -> Result<bool> {
        self.view = View::NONE;
        Ok(wanted <= most.unwrap_or(usize::MAX).min(self.most_memory) && self.grow(wanted - now))
    }

    fn table_growing(&mut self, now: usize, wanted: usize, most: Option<usize>) -> Result<bool> {
        Ok(wanted <= most.unwrap_or(usize::MAX).min(MOST_ELEMENTS)
            && self.grow((wanted - now) * size_of::<usize>()))
    }

    fn tables(&self) -> usize {
        4
    }
}

const MOST_ELEMENTS: usize = 100_000;
