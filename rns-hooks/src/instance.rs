//! One running copy of a module: starting it, calling it, and reading what it returns.

use std::ops::Range;

use rnshook_abi::host::Function;
use rnshook_abi::layout::{HookResult, PacketContext};
use rnshook_abi::{ABI_VERSION, MIN_ARENA_LEN, Point, Verdict, export};
use wasmtime::{InstancePre, Memory, Result, Store, TypedFunc, bail, format_err};

use crate::event::Body;
use crate::host::{self, Call, Guest, Host};
use crate::policy::Api;
use crate::{Event, NoEngine, Params, RecordKind, Verified, action, arena};

pub(crate) struct Instance {
    pub(crate) store: Store<Host>,
    memory: Memory,
    arena: Range<usize>,
    /// By point.
    entries: Box<[Option<Entry>]>,
}

struct Entry {
    function: TypedFunc<i32, i32>,
    /// `on_hook` returns a pointer even when that is a small number.
    always_pointer: bool,
    with_hash: bool,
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
    pub(crate) fn start(
        code: &InstancePre<Host>,
        terms: &Verified,
        params: &Params,
    ) -> Result<Self> {
        let host = Host::new(params.clone(), terms.rules.clone(), &terms.limits);
        let mut store = Store::new(code.module().engine(), host);
        store.limiter(|host| &mut host.store_limits);
        let fuel = (terms.limits.fuel * START_FUEL_FACTOR)
            .clamp(1_000_000, terms.limits.fuel.max(100_000_000));
        store.set_fuel(fuel)?;
        store.data_mut().fuel = fuel;
        let event = Event::tick();
        let (instance, arena) =
            Host::during(&mut store, &Call::new(Point::Tick, &event, &NoEngine), |store| {
                let instance = code.instantiate(&mut *store)?;
                start_up(instance, store, terms).map(|arena| (instance, arena))
            })?;
        let memory = instance
            .get_memory(&mut store, export::MEMORY)
            .ok_or_else(|| format_err!("it exports no memory"))?;
        if arena.len() < MIN_ARENA_LEN as usize || arena.end > memory.data_size(&store) {
            bail!("its arena must lie within its memory and have at least {MIN_ARENA_LEN} bytes");
        }
        store.data_mut().memory = Some(memory);

        let mut entries: Box<[_]> = Point::ALL.iter().map(|_| None).collect();
        for &point in &terms.points {
            let always_pointer = instance.get_export(&mut store, point.export()).is_none();
            let name = if always_pointer { export::ON_HOOK } else { point.export() };
            let with_hash = !terms.manifest.lazy_hash.contains(&point);
            let function = instance.get_typed_func(&mut store, name)?;
            entries[point as usize] = Some(Entry { function, always_pointer, with_hash });
        }
        Ok(Self { store, memory, arena, entries })
    }

    pub(crate) fn arena_len(&self) -> usize {
        self.arena.len()
    }

    /// Runs the hook on one event, and returns its answer and the fuel it burnt. For an effective
    /// Modify, `replacement` holds the new packet.
    #[inline(always)]
    pub(crate) fn call(
        &mut self,
        call: &Call<'_>,
        terms: &Verified,
        replacement: &mut Vec<u8>,
    ) -> (Result<Answer>, u64) {
        let limit = terms.limits.fuel;
        let answer = self.enter(call, limit).and_then(|(returned, always_pointer)| {
            let bound = terms.rules.entry(call.point);
            if !bound.admits(returned.into()) {
                bail!("it returned {returned}, outside {bound}");
            }
            if returned == 0 && !always_pointer {
                return Ok(Answer { verdict: Verdict::Continue, ignored: None });
            }
            self.interpret(returned, always_pointer, call, terms, replacement)
        });
        // The guest and host functions draw on separate tanks, which is faster than sharing one.
        let burnt = 2 * limit - self.store.get_fuel().unwrap_or(0) - self.store.data().fuel;
        if burnt >= limit && answer.is_ok() {
            return (Err(wasmtime::Trap::OutOfFuel.into()), burnt);
        }
        (answer, burnt)
    }

    #[inline(always)]
    fn enter(&mut self, call: &Call<'_>, fuel: u64) -> Result<(i32, bool)> {
        let Some(entry) = &self.entries[call.point as usize] else {
            bail!("it is not attached here")
        };
        self.store.set_fuel(fuel)?;
        let (memory, host) = self.memory.data_and_store_mut(&mut self.store);
        host.fuel = fuel;
        // A memory never shrinks, so the arena that `start` checked is still inside it.
        arena::write(&mut memory[self.arena.clone()], call, entry.with_hash);
        let context = self.arena.start as i32;
        let returned =
            Host::during(&mut self.store, call, |store| entry.function.call(store, context))?;
        Ok((returned, entry.always_pointer))
    }

    fn interpret(
        &mut self,
        returned: i32,
        always_pointer: bool,
        call: &Call<'_>,
        terms: &Verified,
        replacement: &mut Vec<u8>,
    ) -> Result<Answer> {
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
    store: &mut Store<Host>,
    terms: &Verified,
) -> Result<Range<usize>> {
    if let Some(initialize) = instance.get_func(&mut *store, export::INITIALIZE) {
        initialize.typed::<(), ()>(&*store)?.call(&mut *store, ())?;
    }
    let ask = |store: &mut Store<Host>, name| match instance.get_func(&mut *store, name) {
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
