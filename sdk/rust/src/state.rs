//! What a hook keeps from one call to the next.

use core::sync::atomic::{AtomicI32, Ordering};
use core::time::Duration;

use crate::backend;

/// A name, and the host's handle for it once that has been asked for.
#[derive(Debug)]
pub(crate) struct Handle {
    pub(crate) name: &'static str,
    number: AtomicI32,
}

impl Handle {
    const fn new(name: &'static str) -> Self {
        Self { name, number: AtomicI32::new(-1) }
    }

    /// `None` if the hook has as many as it may.
    pub(crate) fn get(&self, open: fn(&str) -> i32) -> Option<i32> {
        let mut number = self.number.load(Ordering::Relaxed);
        if number < 0 {
            number = open(self.name);
            // Natively a static is shared by tests that each have a host of their own.
            if cfg!(target_arch = "wasm32") {
                self.number.store(number, Ordering::Relaxed);
            }
        }
        (number >= 0).then_some(number)
    }
}

/// Keys and values that the host keeps through reloads and faults, and that operators can read
/// and set. A key has up to 64 bytes and a value 128. A full map evicts its least recently used entry.
#[derive(Debug)]
pub struct Map(Handle);

impl Map {
    /// The map with this name, for a `static`. A hook may have 8.
    pub const fn new(name: &'static str) -> Self {
        Self(Handle::new(name))
    }

    /// Makes the map known to operators before its first use. Call it in `#[init]`.
    pub fn declare(&self) {
        self.handle();
    }

    /// Copies a value into `buffer`, as far as it fits, and returns that part.
    pub fn get<'a>(&self, key: &[u8], buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let len = backend::map_get(self.handle(), key, buffer)?;
        Some(&buffer[..len.min(buffer.len())])
    }

    /// Whether it has this key.
    pub fn contains(&self, key: &[u8]) -> bool {
        self.get(key, &mut []).is_some()
    }

    /// A value of 8 bytes, as a number.
    pub fn number(&self, key: &[u8]) -> Option<i64> {
        self.get(key, &mut [0; 9])?.try_into().ok().map(i64::from_le_bytes)
    }

    /// Stores a value, for `ttl` or for ever. False if it is too long, or an operator set the key.
    pub fn set(&self, key: &[u8], value: &[u8], ttl: Option<Duration>) -> bool {
        backend::map_set(self.handle(), key, value, milliseconds(ttl))
    }

    /// Removes an entry. False if there is none, or an operator set it.
    pub fn delete(&self, key: &[u8]) -> bool {
        backend::map_delete(self.handle(), key)
    }

    /// Adds to a number and returns the sum. `ttl` counts from the first addition.
    pub fn add(&self, key: &[u8], delta: i64, ttl: Option<Duration>) -> i64 {
        backend::map_add(self.handle(), key, delta, milliseconds(ttl))
    }

    fn handle(&self) -> i32 {
        self.0.get(backend::map_open).unwrap_or_else(|| backend::fail("a hook may have 8 maps"))
    }
}

/// A total that appears in the node's stats. A hook may have 256; any more count nothing.
#[derive(Debug)]
pub struct Counter(Handle);

impl Counter {
    /// The counter with this name, for a `static`: up to 64 letters, digits, `_`, `-` and `.`.
    pub const fn new(name: &'static str) -> Self {
        Self(Handle::new(name))
    }

    /// The counter with a name that is made while the hook runs; `None` past the limit.
    pub fn open(name: &str) -> Option<Self> {
        let number = backend::counter_open(name);
        (number >= 0).then(|| Self(Handle { name: "", number: number.into() }))
    }

    /// Adds to it.
    pub fn add(&self, amount: u64) {
        if let Some(handle) = self.0.get(backend::counter_open) {
            backend::counter_add(handle, amount.min(i64::MAX as u64) as i64);
        }
    }
}

/// A value in the hook's own memory, for a `static`. A reload, a change of parameters or a fault
/// resets it; what must outlast those belongs in a [`Map`].
#[derive(Debug)]
pub struct State<T>(backend::Cell<T>);

impl<T> State<T> {
    /// The state, with its first value.
    pub const fn new(value: T) -> Self {
        Self(backend::Cell::new(value))
    }

    /// Runs `work` on the value. It must not use the same state again.
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        self.0.with(work)
    }
}

/// Rounded up, since 0 means for ever.
fn milliseconds(ttl: Option<Duration>) -> i64 {
    ttl.map_or(0, |ttl| {
        ttl.as_secs().min(1 << 40) as i64 * 1000 + i64::from(ttl.subsec_nanos().div_ceil(1_000_000))
    })
    .max(ttl.is_some().into())
}
