//! The host, as a module reaches it through its imports.
//!
//! Every `unsafe` call below passes pointers to live slices with their true lengths, and the host
//! touches nothing else.
#![expect(unsafe_code, reason = "imports are foreign functions")]
#![allow(clippy::undocumented_unsafe_blocks, reason = "the module's comment holds for each")]

use core::cell::{OnceCell, RefCell};

use rnshook_abi::layout::PacketContext;
use rnshook_abi::{Action, Span};

macro_rules! guest_type {
    (In) => { *const u8 };
    (Out) => { *mut u8 };
    (I32) => { i32 };
    (I64) => { i64 };
}

macro_rules! imports {
    ($(#[doc = $doc:literal] $variant:ident $name:ident($($param:ident: $ty:ident),*) $(-> $result:ident)?, $effect:ident;)*) => {
        #[link(wasm_import_module = "env")]
        unsafe extern "C" {
            $(fn $name($($param: guest_type!($ty)),*) $(-> guest_type!($result))?;)*
        }
    };
}
rnshook_abi::with_host_functions!(imports);

fn len(bytes: impl AsRef<[u8]>) -> i32 {
    bytes.as_ref().len() as i32
}

pub(crate) fn log(text: &str) {
    unsafe { host_log(text.as_ptr(), len(text)) }
}

pub(crate) fn emit_event(kind: &str, payload: &[u8]) -> bool {
    unsafe { host_emit_event(kind.as_ptr(), len(kind), payload.as_ptr(), len(payload)) == 0 }
}

pub(crate) fn reply(bytes: &[u8]) -> bool {
    unsafe { host_reply(bytes.as_ptr(), len(bytes)) == 0 }
}

pub(crate) fn fail(reason: &str) -> ! {
    unsafe { host_fail(reason.as_ptr(), len(reason)) };
    core::arch::wasm32::unreachable()
}

pub(crate) fn inject(action: Action<&[u8]>) -> bool {
    let span = |bytes: &[u8]| {
        Ok::<_, core::convert::Infallible>(Span {
            offset: bytes.as_ptr() as u32,
            len: bytes.len() as u32,
        })
    };
    let Ok(action) = action.try_map(span);
    let mut buffer = [0; Action::MAX_ENCODED];
    let encoded = action.encode(&mut buffer);
    unsafe { host_inject_action(encoded.as_ptr(), len(encoded)) == 0 }
}

pub(crate) fn has_path(destination: &[u8; 16]) -> bool {
    unsafe { host_has_path(destination.as_ptr()) != 0 }
}

pub(crate) fn hops_to(destination: &[u8; 16]) -> Option<u8> {
    unsafe { host_get_hops(destination.as_ptr()) }.try_into().ok()
}

pub(crate) fn next_hop(destination: &[u8; 16]) -> Option<[u8; 16]> {
    let mut hop = [0; 16];
    (unsafe { host_get_next_hop(destination.as_ptr(), hop.as_mut_ptr()) } != 0).then_some(hop)
}

pub(crate) fn is_blackholed(identity: &[u8; 16]) -> bool {
    unsafe { host_is_blackholed(identity.as_ptr()) != 0 }
}

pub(crate) fn transport_identity() -> Option<[u8; 16]> {
    let mut identity = [0; 16];
    (unsafe { host_get_transport_identity(identity.as_mut_ptr()) } != 0).then_some(identity)
}

pub(crate) fn link_state(link: &[u8; 16]) -> Option<u8> {
    unsafe { host_get_link_state(link.as_ptr()) }.try_into().ok()
}

pub(crate) fn packet_hash(_: &PacketContext) -> [u8; 32] {
    let mut hash = [0; 32];
    unsafe { host_get_packet_hash(hash.as_mut_ptr()) };
    hash
}

pub(crate) fn find_interface(name: &str) -> Option<u64> {
    unsafe { host_find_interface(name.as_ptr(), len(name)) }.try_into().ok()
}

pub(crate) fn interface_name(id: u64, out: &mut [u8]) -> usize {
    unsafe { host_get_interface_name(id as i64, out.as_mut_ptr(), out.len() as i32) }.max(0)
        as usize
}

pub(crate) fn interface_mode(id: u64) -> Option<u8> {
    unsafe { host_get_interface_mode(id as i64) }.try_into().ok()
}

pub(crate) fn interface_bitrate(id: u64) -> Option<u64> {
    unsafe { host_get_interface_bitrate(id as i64) }.try_into().ok()
}

pub(crate) fn announce_rate(id: u64) -> Option<u32> {
    unsafe { host_get_announce_rate(id as i64) }.try_into().ok()
}

pub(crate) fn list_interfaces(out: &mut [u8]) -> usize {
    unsafe { host_list_interfaces(out.as_mut_ptr(), out.len() as i32) as usize }
}

pub(crate) fn listener(id: u64) -> Option<u64> {
    unsafe { host_get_listener(id as i64) }.try_into().ok()
}

pub(crate) fn address(id: u64) -> Option<([u8; 16], u16)> {
    let mut ip = [0; 16];
    let port = unsafe { host_get_address(id as i64, ip.as_mut_ptr()) }.try_into().ok()?;
    Some((ip, port))
}

pub(crate) fn count_peers(address: &[u8; 16], bits: u8) -> usize {
    unsafe { host_count_peers(address.as_ptr(), bits.into()) as usize }
}

pub(crate) fn is_banned(address: &[u8; 16]) -> bool {
    unsafe { host_is_banned(address.as_ptr()) != 0 }
}

pub(crate) fn reading(id: u64, name: &str) -> Option<i64> {
    Some(unsafe { host_get_reading(id as i64, name.as_ptr(), len(name)) })
        .filter(|own| *own != i64::MIN)
}

pub(crate) fn airtime(id: u64, len: usize) -> Option<u64> {
    unsafe { host_get_airtime(id as i64, len as i32) }.try_into().ok()
}

pub(crate) fn is_path_wanted(destination: &[u8; 16]) -> bool {
    unsafe { host_is_path_wanted(destination.as_ptr()) != 0 }
}

pub(crate) fn recall_identity(destination: &[u8; 16]) -> Option<[u8; 64]> {
    let mut key = [0; 64];
    (unsafe { host_recall_identity(destination.as_ptr(), key.as_mut_ptr()) } != 0).then_some(key)
}

pub(crate) fn own_destination(name: &str) -> Option<[u8; 16]> {
    let mut hash = [0; 16];
    (unsafe { host_get_own_destination(name.as_ptr(), len(name), hash.as_mut_ptr()) } != 0)
        .then_some(hash)
}

pub(crate) fn troubles(out: &mut [u8]) -> usize {
    unsafe { host_get_troubles(out.as_mut_ptr(), out.len() as i32) as usize }
}

pub(crate) fn kick(id: u64) -> bool {
    unsafe { host_kick(id as i64) == 0 }
}

pub(crate) fn ban(address: &[u8; 16], bits: u8, seconds: i64, reason: &str) -> bool {
    unsafe { host_ban(address.as_ptr(), bits.into(), seconds, reason.as_ptr(), len(reason)) == 0 }
}

pub(crate) fn request_path(destination: &[u8; 16]) -> bool {
    unsafe { host_request_path(destination.as_ptr()) == 0 }
}

pub(crate) fn send(destination: &[u8; 16], data: &[u8]) -> bool {
    unsafe { host_send(destination.as_ptr(), data.as_ptr(), len(data)) == 0 }
}

pub(crate) fn announce(name: &str, app_data: &[u8]) -> bool {
    unsafe { host_announce(name.as_ptr(), len(name), app_data.as_ptr(), len(app_data)) == 0 }
}

pub(crate) fn send_message(to: &[u8; 16], title: &str, text: &str) -> bool {
    unsafe {
        host_send_message(to.as_ptr(), title.as_ptr(), len(title), text.as_ptr(), len(text)) == 0
    }
}

pub(crate) fn monotonic_ns() -> u64 {
    unsafe { host_monotonic_ns() as u64 }
}

pub(crate) fn wall_ns() -> u64 {
    unsafe { host_wall_ns() as u64 }
}

pub(crate) fn random(out: &mut [u8]) {
    unsafe { host_random(out.as_mut_ptr(), out.len() as i32) }
}

pub(crate) fn map_open(name: &str) -> i32 {
    unsafe { host_map_open(name.as_ptr(), len(name)) }
}

pub(crate) fn map_get(map: i32, key: &[u8], out: &mut [u8]) -> Option<usize> {
    unsafe { host_map_get(map, key.as_ptr(), len(key), out.as_mut_ptr(), out.len() as i32) }
        .try_into()
        .ok()
}

pub(crate) fn map_set(map: i32, key: &[u8], value: &[u8], ttl_ms: i64) -> bool {
    unsafe { host_map_set(map, key.as_ptr(), len(key), value.as_ptr(), len(value), ttl_ms) == 0 }
}

pub(crate) fn map_delete(map: i32, key: &[u8]) -> bool {
    unsafe { host_map_delete(map, key.as_ptr(), len(key)) == 0 }
}

pub(crate) fn map_add(map: i32, key: &[u8], delta: i64, ttl_ms: i64) -> i64 {
    unsafe { host_map_add(map, key.as_ptr(), len(key), delta, ttl_ms) }
}

pub(crate) fn counter_open(name: &str) -> i32 {
    unsafe { host_counter_open(name.as_ptr(), len(name)) }
}

pub(crate) fn counter_add(counter: i32, amount: i64) {
    unsafe { host_counter_add(counter, amount) }
}

/// Each value is copied once, into room that is never used again.
pub(crate) fn param(name: &str) -> Option<&'static str> {
    const ROOM: usize = 16 << 10;
    static mut VALUES: [u8; ROOM] = [0; ROOM];
    static USED: Cell<usize> = Cell::new(0);
    USED.with(|used| {
        // SAFETY: the bytes from `used` on are referred to by nothing else, and `used` moves past
        // those that are handed out.
        let room = unsafe {
            core::slice::from_raw_parts_mut((&raw mut VALUES).cast::<u8>().add(*used), ROOM - *used)
        };
        let whole = unsafe {
            host_get_param(name.as_ptr(), len(name), room.as_mut_ptr(), room.len() as i32)
        };
        let value = room.get(..usize::try_from(whole).ok()?)?;
        *used += value.len();
        str::from_utf8(value).ok()
    })
}

#[derive(Debug)]
pub(crate) struct Cell<T>(RefCell<T>);

impl<T> Cell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(RefCell::new(value))
    }

    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut self.0.borrow_mut())
    }
}

/// A value that is made at its first use.
#[derive(Default)]
pub struct Once<T>(OnceCell<T>);

impl<T> Once<T> {
    /// Without a value yet.
    pub const fn new() -> Self {
        Self(OnceCell::new())
    }

    /// The value.
    pub fn get(&'static self, make: impl FnOnce() -> T) -> &'static T {
        self.0.get_or_init(make)
    }
}

// SAFETY: the host accepts no module with threads.
unsafe impl<T> Sync for Cell<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for Once<T> {}

#[cfg(feature = "alloc")]
#[global_allocator]
static ALLOCATOR: dlmalloc::GlobalDlmalloc = dlmalloc::GlobalDlmalloc;

#[cfg(feature = "panic-handler")]
#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    fail(&crate::Text::<256>::format(format_args!("{info}")))
}
