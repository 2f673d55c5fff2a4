//! Fast access to an instance's memory. Wasmtime finds the memory by a chain of eight loads, which
//! would be a seventh of a trivial call's time. So its address and length are cached until it
//! grows.
#![expect(unsafe_code, reason = "the place is kept from one borrow of the store to the next")]

use std::ptr::NonNull;

use wasmtime::{Memory, StoreContextMut};

use super::Host;

pub(super) struct View(Option<NonNull<[u8]>>);

// SAFETY: the pointer is dereferenced only by whoever has the store that owns the memory.
unsafe impl Send for View {}

impl View {
    pub(super) const NONE: Self = Self(None);
}

/// As [`Memory::data_and_store_mut`]. `memory` is the one that the store's instance exports.
#[inline(always)]
pub(crate) fn memory_and_host<'a>(
    mut store: StoreContextMut<'a, Host>,
    memory: Memory,
) -> (&'a mut [u8], &'a mut Host) {
    let Some(mut bytes) = store.data().limiter.view.0 else { return look_up(store, memory) };
    let host = std::ptr::from_mut(store.data_mut());
    // SAFETY: a memory moves or changes its length only by growing, and the limiter forgets the view
    // before that. The store is borrowed for `'a`, and its data lies outside the memory.
    unsafe { (bytes.as_mut(), &mut *host) }
}

#[cold]
fn look_up(mut store: StoreContextMut<'_, Host>, memory: Memory) -> (&mut [u8], &mut Host) {
    let start = NonNull::new(memory.data_ptr(&store));
    let len = memory.data_size(&store);
    store.data_mut().limiter.view =
        View(start.map(|start| NonNull::slice_from_raw_parts(start, len)));
    memory.data_and_store_mut(store)
}
