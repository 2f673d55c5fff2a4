//! What the host keeps for an instance, and how a host function gets at it.

mod deeds;
mod functions;
mod limiter;
mod output;
mod peers;
mod view;
pub(crate) mod wasi;

use std::cell::OnceCell;
use std::ptr::NonNull;
use std::sync::Arc;

use rnshook_abi::host::Function;
use rnshook_abi::{Header, Point, export};
use wasmtime::{AsContextMut, Caller, Linker, Memory, Result, StoreContextMut, bail, format_err};

pub(crate) use self::limiter::Limiter;
pub(crate) use self::output::{Line, Output};
pub(crate) use self::view::memory_and_host;
use crate::clock::Watch;
use crate::event::Body;
use crate::policy::{FunctionRules, Rules};
use crate::{Claim, Engine, Event, Limits, Maps, Name, Params, Room, packet};

/// One event on its way along a chain.
pub(crate) struct Call<'a> {
    pub(crate) point: Point,
    pub(crate) event: &'a Event<'a>,
    pub(crate) engine: &'a dyn Engine,
    hash: OnceCell<Option<[u8; 32]>>,
}

impl<'a> Call<'a> {
    #[inline]
    pub(crate) fn new(point: Point, event: &'a Event<'a>, engine: &'a dyn Engine) -> Self {
        Self { point, event, engine, hash: OnceCell::new() }
    }

    /// Computed when first asked for, and once for the whole chain.
    pub(crate) fn packet_hash(&self) -> Option<[u8; 32]> {
        *self.hash.get_or_init(|| match self.event.body {
            Body::Packet { bytes, .. } => Header::parse(bytes).map(|header| packet::hash(&header)),
            _ => None,
        })
    }
}

/// The state of a hook that is kept when its instance is replaced.
#[derive(Debug, Default)]
pub(crate) struct State {
    pub(crate) maps: Maps,
    pub(crate) counters: Vec<(Name, u64)>,
    rates: deeds::Rates,
}

impl State {
    const MAX_COUNTERS: usize = 256;

    pub(crate) fn new(room: &Room) -> Self {
        Self { maps: Maps::new(room), ..Self::default() }
    }

    fn open_counter(&mut self, name: &Name) -> Option<usize> {
        self.counters.iter().position(|(own, _)| own == name).or_else(|| {
            (self.counters.len() < Self::MAX_COUNTERS).then(|| {
                self.counters.push((name.clone(), 0));
                self.counters.len() - 1
            })
        })
    }
}

/// The data of an instance's store.
pub(crate) struct Host {
    pub(crate) state: State,
    pub(crate) output: Output,
    pub(crate) memory: Option<Memory>,
    pub(crate) limiter: Limiter,
    pub(crate) watch: Watch,
    /// What host functions may still burn in this call.
    pub(crate) fuel: u64,
    call: CallPointer,
    name: Name,
    params: Params,
    longest_ban: u64,
    rules: Arc<Rules>,
    /// Whether `rules` has any rule for each host function. Most functions have none, and this
    /// array is quicker to read than `rules`.
    has_rules: [bool; Function::ALL.len()],
    map_entries: usize,
    /// For each of the guest's handles: the name that it stands for, and its index in `state`. The
    /// index is `None` if `state` had no room for it.
    map_handles: Vec<(Name, Option<usize>)>,
    counter_handles: Vec<(Name, Option<usize>)>,
}

impl Host {
    pub(crate) fn new(
        (name, params): (Name, Params),
        rules: Arc<Rules>,
        limits: &Limits,
        (claim, state): (Claim, State),
        watch: Watch,
    ) -> Self {
        Self {
            state,
            output: Output::default(),
            memory: None,
            limiter: Limiter::new(limits.memory, claim),
            watch,
            fuel: 0,
            call: CallPointer(None),
            name,
            params,
            longest_ban: limits.longest_ban,
            has_rules: std::array::from_fn(|index| rules.function(Function::ALL[index]).is_some()),
            rules,
            map_entries: limits.map_entries as usize,
            map_handles: Vec::new(),
            counter_handles: Vec::new(),
        }
    }

    /// Takes over a predecessor's state, and points this instance's handles into it.
    pub(crate) fn adopt(&mut self, state: State) {
        self.state = state;
        let mut used = Vec::new();
        for (name, place) in &mut self.map_handles {
            *place = self.state.maps.open_or_reuse(name, |index| used.contains(&index));
            used.extend(*place);
        }
        for (name, place) in &mut self.counter_handles {
            *place = self.state.open_counter(name);
        }
    }

    /// Runs guest code with `call` within reach of host functions.
    #[inline(always)]
    pub(crate) fn during<T>(
        store: &mut wasmtime::Store<Self>,
        call: &Call<'_>,
        guest: impl FnOnce(StoreContextMut<'_, Self>) -> T,
    ) -> std::result::Result<T, Panicked> {
        store.data_mut().call = CallPointer(Some(NonNull::from(call).cast()));
        let inside = store.as_context_mut();
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(move || guest(inside)));
        store.data_mut().call = CallPointer(None);
        result.map_err(|_| Panicked)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the host panicked")]
pub(crate) struct Panicked;

/// The current call, with its lifetime erased: a store's data must be `'static`, but a call borrows
/// from the driver.
struct CallPointer(Option<NonNull<Call<'static>>>);

// SAFETY: it is `Some` only inside `Host::during`, which holds the store on one thread.
#[expect(unsafe_code, reason = "see `CallPointer`")]
unsafe impl Send for CallPointer {}

/// A host function's view of its caller.
pub(crate) struct Guest<'a> {
    memory: &'a mut [u8],
    host: &'a mut Host,
    call: &'a Call<'a>,
}

impl<'a> Guest<'a> {
    /// For reading a result after the guest has returned.
    pub(crate) fn new(memory: &'a mut [u8], host: &'a mut Host, call: &'a Call<'a>) -> Self {
        Self { memory, host, call }
    }

    #[inline(always)]
    #[expect(unsafe_code, reason = "see `CallPointer`")]
    fn enter(caller: &'a mut Caller<'_, Host>) -> Result<Self> {
        let memory = match caller.data().memory {
            Some(memory) => memory,
            None => exported_memory(caller)?,
        };
        let (memory, host) = memory_and_host(caller.as_context_mut(), memory);
        let Some(call) = host.call.0 else { bail!("the hook ran outside a call") };
        // SAFETY: `Host::during` set the pointer from a reference that outlives the guest's call,
        // and so this host function. Nothing borrowed through it is kept in the store.
        let call = unsafe { call.cast::<Call<'a>>().as_ref() };
        let mut guest = Self { memory, host, call };
        guest.burn(CALL_FUEL)?;
        Ok(guest)
    }

    #[inline(always)]
    fn burn(&mut self, fuel: u64) -> Result<()> {
        match self.host.fuel.checked_sub(fuel) {
            Some(left) => self.host.fuel = left,
            None => {
                self.host.fuel = 0;
                return Err(wasmtime::Trap::OutOfFuel.into());
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn rules(&self, function: Function) -> Option<&FunctionRules> {
        self.host.has_rules[function as usize].then(|| self.host.rules.function(function))?
    }

    #[inline(always)]
    fn check_arguments(&self, function: Function, values: &[i64]) -> Result<()> {
        let Some(rules) = self.rules(function) else { return Ok(()) };
        for (position, bound) in &rules.arguments {
            if !bound.admits(values[*position]) {
                let name = function.name();
                let param = function.params()[*position].0;
                bail!("it passed {} as `{param}` of `{name}`, outside {bound}", values[*position]);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn check_result(&self, function: Function, value: i64) -> Result<()> {
        match self.rules(function) {
            Some(rules) if !rules.result.admits(value) => {
                bail!("`{}` returned {value}, outside {}", function.name(), rules.result)
            }
            _ => Ok(()),
        }
    }
}

/// The bytes at an address that the guest gave.
#[inline]
pub(crate) fn slice(memory: &[u8], address: i32, len: i32) -> Result<&[u8]> {
    let start = memory.get(address.cast_unsigned() as usize..);
    start
        .and_then(|rest| rest.get(..len.cast_unsigned() as usize))
        .ok_or_else(|| wild(address, len))
}

#[inline]
fn slice_mut(memory: &mut [u8], address: i32, len: i32) -> Result<&mut [u8]> {
    let start = memory.get_mut(address.cast_unsigned() as usize..);
    start
        .and_then(|rest| rest.get_mut(..len.cast_unsigned() as usize))
        .ok_or_else(|| wild(address, len))
}

#[inline]
pub(crate) fn array<const N: usize>(memory: &[u8], address: i32) -> Result<&[u8; N]> {
    let start = memory.get(address.cast_unsigned() as usize..);
    start.and_then(<[u8]>::first_chunk).ok_or_else(|| wild(address, N as i32))
}

#[cold]
fn wild(address: i32, len: i32) -> wasmtime::Error {
    format_err!("it pointed to {} bytes at {address:#x}, outside its memory", len.cast_unsigned())
}

/// Only a start function runs before the instance knows its memory.
#[cold]
fn exported_memory(caller: &mut Caller<'_, Host>) -> Result<Memory> {
    let export = caller.get_export(export::MEMORY).and_then(wasmtime::Extern::into_memory);
    export.ok_or_else(|| format_err!("it exports no memory"))
}

pub(crate) fn link(linker: &mut Linker<Host>) -> Result<()> {
    functions::link(linker)?;
    wasi::link(linker)
}

/// What any host call costs, before the work it does.
const CALL_FUEL: u64 = 100;
/// Host functions whose work has no bound check the deadline after every this many bytes.
const PIECE: usize = 32 << 10;
