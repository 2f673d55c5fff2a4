//! One running copy of a module: starting it, calling it, and reading what it returns.

use std::ops::Range;

use rnshook_abi::host::Function;
use rnshook_abi::layout::{HookResult, PacketContext};
use rnshook_abi::{ABI_VERSION, MIN_ARENA_LEN, Point, Verdict, export};
use wasmtime::{
    AsContextMut, InstancePre, Memory, Result, Store, StoreContextMut, TypedFunc, bail, format_err,
};

use crate::clock::Watch;
use crate::event::Body;
use crate::host::{self, Call, Guest, Host, State};
use crate::policy::Api;
use crate::{Claim, Event, Name, NoEngine, Params, RecordKind, Verified, action, arena};

pub(crate) struct Instance {
    pub(crate) store: Store<Host>,
    memory: Memory,
    arena: Range<usize>,
    /// By point.
    entries: Box<[Option<Entry>; Point::ALL.len()]>,
    /// The fuel that the latest call left in the store.
    tank: u64,
    /// Why the latest call failed. It is kept here so that a [`Return`] stays in registers.
    trap: Option<wasmtime::Error>,
}

struct Entry {
    function: TypedFunc<i32, i32>,
    /// `on_hook` returns a pointer even when that is a small number.
    always_pointer: bool,
    with_hash: bool,
    /// For each verdict, by its number: whether it takes effect as it is, with no result to read
    /// and no reason to refuse it.
    plain_verdicts: [bool; 4],
}

/// How a call ended.
#[derive(Clone, Copy)]
pub(crate) struct Return {
    pub(crate) value: i32,
    pub(crate) burnt: u64,
    /// Whether `value` is the verdict, and there is no more to do about the call.
    pub(crate) is_plain: bool,
}

/// Keeps `error`, and returns a value that is no verdict.
#[cold]
fn fail(trap: &mut Option<wasmtime::Error>, error: wasmtime::Error) -> i32 {
    *trap = Some(error);
    -1
}

/// The answer of a call that did not fault.
#[derive(Clone, Copy)]
pub(crate) struct Answer {
    pub(crate) verdict: Verdict,
    /// Why the verdict has no effect, if it has none.
    pub(crate) ignored: Option<&'static str>,
}

/// Start-up may burn this many calls' fuel: a language runtime needs more than a packet does.
const START_FUEL_FACTOR: u64 = 10;

impl Instance {
    /// Instantiates the module and runs its start-up exports. They see no engine and empty maps.
    /// If it fails for lack of room, the error is a [`NoRoom`](crate::NoRoom).
    pub(crate) fn start(
        code: &InstancePre<Host>,
        terms: &Verified,
        (name, params): (&Name, &Params),
        room: (Claim, State),
        watch: Watch,
    ) -> Result<Self> {
        let host = Host::new(
            (name.clone(), params.clone()),
            terms.rules.clone(),
            &terms.limits,
            room,
            watch,
        );
        let mut store = Store::new(code.module().engine(), host);
        store.limiter(|host| &mut host.limiter);
        store.epoch_deadline_callback(|mut store| store.data_mut().watch.on_interrupt());
        store.set_epoch_deadline(0);
        let fuel = (terms.limits.fuel * START_FUEL_FACTOR)
            .clamp(1_000_000, terms.limits.fuel.max(100_000_000));
        store.set_fuel(fuel)?;
        store.data_mut().fuel = fuel;
        let event = Event::tick();
        let started =
            Host::during(&mut store, &Call::new(Point::Tick, &event, &NoEngine), |mut store| {
                let instance = code.instantiate(&mut store)?;
                start_up(instance, &mut store, terms).map(|arena| (instance, arena))
            })?;
        let refusal = store.data_mut().limiter.refusal.take();
        let (instance, arena) = started.map_err(|error| refusal.map_or(error, Into::into))?;
        let memory = instance
            .get_memory(&mut store, export::MEMORY)
            .ok_or_else(|| format_err!("it exports no memory"))?;
        if arena.len() < MIN_ARENA_LEN as usize || arena.end > memory.data_size(&store) {
            bail!("its arena must lie within its memory and have at least {MIN_ARENA_LEN} bytes");
        }
        store.data_mut().memory = Some(memory);

        let mut entries = Box::new([const { None }; Point::ALL.len()]);
        for &point in &terms.points {
            let always_pointer = instance.get_export(&mut store, point.export()).is_none();
            let name = if always_pointer { export::ON_HOOK } else { point.export() };
            let with_hash = !terms.manifest.lazy_hash.contains(&point);
            let function = instance.get_typed_func(&mut store, name)?;
            let plain_verdicts = Verdict::ALL.map(|verdict| {
                let takes_effect = match verdict {
                    Verdict::Continue | Verdict::Halt => true,
                    Verdict::Drop => point.can_drop(),
                    Verdict::Modify => false,
                };
                let is_allowed =
                    verdict == Verdict::Continue || terms.role.verdicts.contains(&verdict);
                takes_effect
                    && is_allowed
                    && !always_pointer
                    && terms.rules.entry(point).admits(verdict as i64)
            });
            entries[point as usize] =
                Some(Entry { function, always_pointer, with_hash, plain_verdicts });
        }
        Ok(Self { store, memory, arena, entries, tank: 0, trap: None })
    }

    pub(crate) fn arena_len(&self) -> usize {
        self.arena.len()
    }

    /// Runs the hook on one event, letting it inject at most `room` actions.
    #[inline(always)]
    pub(crate) fn call(&mut self, call: &Call<'_>, fuel: u64, room: usize) -> Return {
        let Some(entry) = &self.entries[call.point as usize] else {
            let value = fail(&mut self.trap, format_err!("it is not attached here"));
            return Return { value, burnt: 0, is_plain: false };
        };
        // Adding a little extra fuel lets most calls skip this refuelling. A call that burns the
        // extra still faults for running out of fuel.
        if self.tank < fuel {
            self.tank = fuel + fuel / 1024;
            // It fails only where fuel is switched off.
            let _ = self.store.set_fuel(self.tank);
        }
        let (memory, host) = host::memory_and_host(self.store.as_context_mut(), self.memory);
        host.fuel = fuel;
        host.output.room = room;
        // A memory never shrinks, so the arena that `start` checked is still inside it.
        arena::write(&mut memory[self.arena.clone()], call, entry.with_hash);
        let context = self.arena.start as i32;
        let trap = &mut self.trap;
        let value = Host::during(&mut self.store, call, move |store| {
            entry.function.call(store, context).unwrap_or_else(|error| fail(trap, error))
        });
        let value = value.unwrap_or_else(|panicked| fail(&mut self.trap, panicked.into()));
        // The guest and the host functions count fuel separately, which is faster than sharing one
        // counter. The call has burnt the sum of the two.
        let left = self.store.get_fuel().unwrap_or(0);
        let host = self.store.data();
        let burnt = (std::mem::replace(&mut self.tank, left) - left).min(fuel) + (fuel - host.fuel);
        let is_plain = burnt < fuel
            && !host.output.touched
            && entry.plain_verdicts.get(value as usize) == Some(&true);
        Return { value, burnt, is_plain }
    }

    /// What a return means. For an effective Modify, `replacement` then holds the new packet.
    pub(crate) fn interpret(
        &mut self,
        Return { value: returned, burnt, .. }: Return,
        call: &Call<'_>,
        terms: &Verified,
        replacement: &mut Vec<u8>,
    ) -> Result<Answer> {
        self.trap.take().map_or(Ok(()), Err)?;
        let bound = terms.rules.entry(call.point);
        if burnt >= terms.limits.fuel {
            return Err(wasmtime::Trap::OutOfFuel.into());
        }
        if !bound.admits(returned.into()) {
            bail!("it returned {returned}, outside {bound}");
        }
        let entry = self.entries[call.point as usize].as_ref();
        let always_pointer = entry.is_some_and(|entry| entry.always_pointer);
        let (memory, host) = self.memory.data_and_store_mut(&mut self.store);
        let bare = Verdict::from_u32(returned.cast_unsigned()).filter(|_| !always_pointer);
        let (verdict, result) = match bare {
            Some(verdict) => (verdict, None),
            None => read_result(memory, returned, always_pointer)
                .map(|(verdict, result)| (verdict, Some(result)))?,
        };
        if verdict != Verdict::Continue && !terms.role.verdicts.contains(&verdict) {
            bail!(
                "it returned the verdict {}, which the role `{}` does not allow",
                verdict.name(),
                terms.role.name
            );
        }
        if let Some(result) = &result {
            let mut guest = Guest::new(memory, host, call);
            if result.log_len > 0 {
                check_api(terms, Function::Log)?;
                guest.log(result.log_offset.cast_signed(), result.log_len.cast_signed())?;
            }
            if result.inject_actions_count > 0 {
                check_api(terms, Function::InjectAction)?;
                guest.inject_all(result.inject_actions_offset, result.inject_actions_count)?;
            }
        }
        let ignored = match (verdict, call.event.body) {
            (Verdict::Drop, _) if !call.point.can_drop() => Some("this point only observes"),
            (Verdict::Modify, Body::Packet { bytes, .. }) if call.point.can_modify() => {
                let in_place =
                    ((self.arena.start + PacketContext::SIZE) as u32, bytes.len() as u32);
                let (address, len) =
                    result.map_or(in_place, |r| (r.modified_data_offset, r.modified_data_len));
                if PacketContext::SIZE + bytes.len() > self.arena.len() {
                    Some("the frame is larger than the arena")
                } else if len == 0 {
                    Some("the result holds no packet")
                } else {
                    let packet = host::slice(memory, address.cast_signed(), len.cast_signed())?;
                    let mtu =
                        call.engine.interface_mtu(call.event.interface).unwrap_or(action::BASE_MTU);
                    action::check_packet(packet, mtu.max(bytes.len()).min(self.arena.len()))
                        .map_err(|error| format_err!("its replacement is unusable: {error}"))?;
                    replacement.clear();
                    replacement.extend_from_slice(packet);
                    None
                }
            }
            (Verdict::Modify, _) => Some("there is no packet to modify"),
            _ => None,
        };
        Ok(Answer { verdict, ignored })
    }
}

/// Runs the start-up exports, and returns the arena.
fn start_up(
    instance: wasmtime::Instance,
    store: &mut StoreContextMut<'_, Host>,
    terms: &Verified,
) -> Result<Range<usize>> {
    if let Some(initialize) = instance.get_func(&mut *store, export::INITIALIZE) {
        initialize.typed::<(), ()>(&*store)?.call(&mut *store, ())?;
    }
    let ask =
        |store: &mut StoreContextMut<'_, Host>, name| match instance.get_func(&mut *store, name) {
            Some(function) => function.typed::<(), u32>(&*store)?.call(store, ()).map(Some),
            None => Ok(None),
        };
    if let Some(version) =
        ask(store, export::ABI_VERSION)?.filter(|version| *version != ABI_VERSION as u32)
    {
        bail!("it was built for version {version} of the ABI, and this is version {ABI_VERSION}");
    }
    for name in [export::CHECK_PARAMS, export::ON_INIT] {
        if let Some(status) = ask(store, name)?.filter(|status| *status != 0) {
            match store.data().output.lines.iter().rfind(|line| line.kind == RecordKind::Log) {
                Some(line) => bail!("{}", line.text),
                None => bail!("`{name}` returned {}", status.cast_signed()),
            }
        }
    }
    if let Some(arena) = &terms.fixed_arena {
        return Ok(arena.clone());
    }
    let start = ask(store, export::ARENA)?.unwrap_or(0) as usize;
    let len = ask(store, export::ARENA_LEN)?.unwrap_or(0) as usize;
    Ok(start..start.saturating_add(len))
}

fn read_result(memory: &[u8], address: i32, always_pointer: bool) -> Result<(Verdict, HookResult)> {
    let bytes = host::array::<{ HookResult::SIZE }>(memory, address)?;
    // A small number is far more likely a mistaken verdict than the address of seven zeros.
    if !always_pointer && (address % 4 != 0 || (address < 1024 && *bytes == [0; HookResult::SIZE]))
    {
        bail!("it returned {address}, which is neither a verdict nor the address of a result");
    }
    let word =
        |offset: usize| u32::from_le_bytes(std::array::from_fn(|index| bytes[offset + index]));
    let mut result = HookResult::ZERO;
    [
        result.verdict,
        result.modified_data_offset,
        result.modified_data_len,
        result.inject_actions_offset,
        result.inject_actions_count,
        result.log_offset,
        result.log_len,
    ] = std::array::from_fn(|index| word(4 * index));
    let verdict = Verdict::from_u32(result.verdict);
    Ok((
        verdict.ok_or_else(|| {
            format_err!("its result holds {}, which is no verdict", result.verdict)
        })?,
        result,
    ))
}

/// A result can do what two host functions do, so it needs the same capabilities.
fn check_api(terms: &Verified, function: Function) -> Result<()> {
    if !terms.role.apis.contains(&Api::Host(function)) {
        bail!(
            "its result needs `{}`, which the role `{}` does not allow",
            function.name(),
            terms.role.name
        );
    }
    Ok(())
}
