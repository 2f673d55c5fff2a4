//! The memory that all hooks share.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// A budget of bytes for hooks' memories, tables, maps and code. Clones share it.
#[derive(Debug, Clone)]
pub struct Room(Arc<Figures>);

#[derive(Debug)]
struct Figures {
    limit: u64,
    used: AtomicU64,
}

impl Room {
    /// A budget of which nothing is used.
    pub fn new(limit: u64) -> Self {
        Self(Arc::new(Figures { limit, used: 0.into() }))
    }

    /// Its size.
    pub fn limit(&self) -> u64 {
        self.0.limit
    }

    /// What is in use, which may be more than its size.
    pub fn used(&self) -> u64 {
        self.0.used.load(Relaxed)
    }

    /// A part of it, empty at first, for something that the embedder keeps.
    pub fn claim(&self) -> Claim {
        Claim { room: self.clone(), bytes: 0, assured: 0, is_modest: false }
    }
}

impl Default for Room {
    /// One without a limit.
    fn default() -> Self {
        Self::new(u64::MAX)
    }
}

/// A part of a [`Room`], which is given back when this is dropped.
#[derive(Debug)]
pub struct Claim {
    room: Room,
    bytes: u64,
    /// It may grow to this size, however little is free.
    pub(crate) assured: u64,
    /// If set, the claim grows only while that leaves at least its own size free in the room, so
    /// that one hook cannot take all of it.
    pub(crate) is_modest: bool,
}

impl Claim {
    /// Its size.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Takes more, if there is room.
    pub fn grow(&mut self, more: u64) -> Result<(), NoRoom> {
        self.check(more)?;
        self.resize(self.bytes + more);
        Ok(())
    }

    /// Sets the claim's size, whether or not the room has that much free.
    pub fn resize(&mut self, bytes: u64) {
        self.room.0.used.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
        self.bytes = bytes;
    }

    pub(crate) fn check(&self, more: u64) -> Result<(), NoRoom> {
        let needed = self.bytes + more;
        let used = self.room.used();
        let limit = self.room.limit();
        let left_free = if self.is_modest { needed } else { 0 };
        match more == 0 || needed <= self.assured || used + more + left_free <= limit {
            true => Ok(()),
            false => Err(NoRoom { more, used, limit }),
        }
    }
}

impl Default for Claim {
    fn default() -> Self {
        Room::default().claim()
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.resize(0);
    }
}

/// A [`Room`] had too little left.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "it needs {} more, and hooks use {} of the {} that they have together",
    size(*.more), size(*.used), size(*.limit)
)]
#[non_exhaustive]
pub struct NoRoom {
    /// The bytes that were asked for.
    pub more: u64,
    /// The bytes that were in use.
    pub used: u64,
    /// The size of the budget.
    pub limit: u64,
}

fn size(bytes: u64) -> String {
    match bytes {
        0..0x10_0000 => format!("{} KiB", bytes.div_ceil(1024)),
        _ => format!("{:.1} MiB", bytes as f64 / f64::from(0x10_0000)),
    }
}
