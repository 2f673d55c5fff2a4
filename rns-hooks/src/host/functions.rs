//! One handler for each row of the ABI's table of host functions.

use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use rnshook_abi::host::{Function, LIMIT_REACHED, MODULE, NOT_FOUND, REFUSED};
use wasmtime::{Caller, Linker, Result, bail, format_err};

use super::output::{Output, line_fuel};
use super::{Guest, Host, PIECE, array, slice, slice_mut};
use crate::event::Body;
use crate::text::excerpt;
use crate::{MapError, Maps, Name, RecordKind};

macro_rules! wasm_type {
    (I64) => {
        i64
    };
    ($other:ident) => {
        i32
    };
    () => {
        ()
    };
}

macro_rules! link_table {
    ($(#[doc = $doc:literal] $variant:ident $name:ident($($param:ident: $ty:ident),*) $(-> $result:ident)?, $effect:ident;)*) => {
        #[allow(clippy::useless_conversion, reason = "one rule serves `i32` and `i64`")]
        fn link_table(linker: &mut Linker<Host>) -> Result<()> {
            $(linker.func_wrap(
                MODULE,
                stringify!($name),
                |mut caller: Caller<'_, Host>, $($param: wasm_type!($ty)),*| -> Result<wasm_type!($($result)?)> {
                    let mut guest = Guest::enter(&mut caller)?;
                    guest.check_arguments(Function::$variant, &[$($param.into()),*])?;
                    let result = guest.$name($($param),*)?;
                    $(guest.check_result(Function::$variant, <wasm_type!($result)>::into(result))?;)?
                    Ok(result)
                },
            )?;)*
            Ok(())
        }
    };
}
rnshook_abi::with_host_functions!(link_table);

pub(super) fn link(linker: &mut Linker<Host>) -> Result<()> {
    // Every AssemblyScript module imports this. Its strings are UTF-16, after their length.
    let abort = |mut caller: Caller<'_, Host>,
                 message: i32,
                 _file: i32,
                 line: i32,
                 _column: i32|
     -> Result<()> {
        let memory = Guest::enter(&mut caller)?.memory;
        let len = array(memory, message.wrapping_sub(4)).map_or(0, |len| i32::from_le_bytes(*len));
        let (units, _) = slice(memory, message, len.clamp(0, 1024)).unwrap_or_default().as_chunks();
        let units: Vec<_> = units.iter().copied().map(u16::from_le_bytes).collect();
        bail!("{} (line {line})", String::from_utf16_lossy(&units))
    };
    linker.func_wrap(MODULE, "abort", abort)?;
    link_table(linker)
}

/// Look-ups.
impl Guest<'_> {
    #[inline]
    fn host_has_path(&mut self, destination: i32) -> Result<i32> {
        Ok(self.call.engine.has_path(array(self.memory, destination)?).into())
    }

    #[inline]
    fn host_get_hops(&mut self, destination: i32) -> Result<i32> {
        Ok(self.call.engine.hops_to(array(self.memory, destination)?).map_or(NOT_FOUND, i32::from))
    }

    fn host_get_next_hop(&mut self, destination: i32, out: i32) -> Result<i32> {
        let hop = self.call.engine.next_hop(array(self.memory, destination)?);
        self.put_hash(hop, out)
    }

    fn host_is_blackholed(&mut self, identity: i32) -> Result<i32> {
        Ok(self.call.engine.is_blackholed(array(self.memory, identity)?).into())
    }

    fn host_get_interface_name(&mut self, id: i64, out: i32, out_len: i32) -> Result<i32> {
        let out = slice_mut(self.memory, out, out_len)?;
        let name = self.call.engine.interface_name(id.cast_unsigned());
        Ok(name.map_or(NOT_FOUND, |name| put(out, name.as_bytes()).min(out_len)))
    }

    fn host_find_interface(&mut self, name: i32, len: i32) -> Result<i64> {
        self.burn(1000)?;
        let name = text(slice(self.memory, name, len)?, 256);
        Ok(name.and_then(|name| self.call.engine.find_interface(name)).map_or(-1, u64::cast_signed))
    }

    fn host_get_interface_mode(&mut self, id: i64) -> Result<i32> {
        Ok(self.call.engine.interface_mode(id.cast_unsigned()).map_or(NOT_FOUND, i32::from))
    }

    fn host_get_interface_bitrate(&mut self, id: i64) -> Result<i64> {
        Ok(self.call.engine.interface_bitrate(id.cast_unsigned()).map_or(-1, u64::cast_signed))
    }

    fn host_get_transport_identity(&mut self, out: i32) -> Result<i32> {
        self.put_hash(self.call.engine.transport_identity(), out)
    }

    fn host_get_announce_rate(&mut self, id: i64) -> Result<i32> {
        Ok(self.call.engine.announce_rate(id.cast_unsigned()).unwrap_or(NOT_FOUND))
    }

    fn host_get_link_state(&mut self, link_id: i32) -> Result<i32> {
        Ok(self.call.engine.link_state(array(self.memory, link_id)?).map_or(NOT_FOUND, i32::from))
    }

    fn host_get_packet_hash(&mut self, out: i32) -> Result<i32> {
        self.put_hash(self.call.packet_hash(), out)
    }

    fn host_get_param(&mut self, name: i32, name_len: i32, out: i32, out_len: i32) -> Result<i32> {
        let name = text(slice(self.memory, name, name_len)?, 64);
        let value = name.and_then(|name| self.host.params.get(name));
        let out = slice_mut(self.memory, out, out_len)?;
        let len = value.map_or(NOT_FOUND, |value| put(out, value.as_bytes()));
        self.burn(len.max(0) as u64).map(|()| len)
    }

    pub(super) fn host_monotonic_ns(&mut self) -> Result<i64> {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        // Never zero, which Go's runtime takes for a broken clock.
        Ok(START.elapsed().as_nanos() as i64 + 1)
    }

    pub(super) fn host_wall_ns(&mut self) -> Result<i64> {
        Ok(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i64)
    }

    pub(super) fn host_random(&mut self, out: i32, len: i32) -> Result<()> {
        slice(self.memory, out, len)?;
        self.burn(1000 + 10 * len as u64)?;
        for piece in slice_mut(self.memory, out, len)?.chunks_mut(PIECE) {
            self.host.watch.look()?;
            getrandom::fill(piece).map_err(|error| format_err!("no random bytes: {error}"))?;
        }
        Ok(())
    }

    pub(super) fn put_hash<const N: usize>(
        &mut self,
        hash: Option<[u8; N]>,
        out: i32,
    ) -> Result<i32> {
        let out = slice_mut(self.memory, out, N as i32)?;
        Ok(hash.map(|hash| out.copy_from_slice(&hash)).is_some().into())
    }
}

/// Output.
impl Guest<'_> {
    fn host_log(&mut self, text: i32, len: i32) -> Result<()> {
        self.log(text, len)
    }

    fn host_emit_event(
        &mut self,
        kind: i32,
        kind_len: i32,
        payload: i32,
        payload_len: i32,
    ) -> Result<i32> {
        self.burn(line_fuel(kind_len.saturating_add(payload_len)))?;
        let kind = slice(self.memory, kind, kind_len)?;
        let payload = slice(self.memory, payload, payload_len)?;
        Ok(if self.host.output.write(RecordKind::Event, kind, payload) { 0 } else { LIMIT_REACHED })
    }

    fn host_inject_action(&mut self, action: i32, len: i32) -> Result<i32> {
        let action = rnshook_abi::Action::decode(&mut slice(self.memory, action, len)?);
        self.inject(action)
    }

    fn host_reply(&mut self, data: i32, len: i32) -> Result<i32> {
        let data = slice(self.memory, data, len)?;
        let output = &mut self.host.output;
        if !matches!(self.call.event.body, Body::Tick { trigger: Some(_) }) {
            return Ok(REFUSED);
        }
        if output.reply.len() + data.len() > MAX_REPLY {
            return Ok(LIMIT_REACHED);
        }
        output.touched = true;
        output.reply.extend_from_slice(data);
        self.burn(len as u64).map(|()| 0)
    }

    fn host_fail(&mut self, text: i32, len: i32) -> Result<()> {
        bail!("{}", excerpt(slice(self.memory, text, len)?, Output::MAX_TEXT))
    }
}

/// Maps and counters.
impl Guest<'_> {
    fn host_map_open(&mut self, name: i32, len: i32) -> Result<i32> {
        let name = self.name(name, len)?;
        let Host { map_handles, state, .. } = self.host;
        let used: Vec<_> = map_handles.iter().filter_map(|(_, place)| *place).collect();
        let is_in_use = |index| used.contains(&index);
        Ok(open(map_handles, name, |name| state.maps.open_or_reuse(name, is_in_use)))
    }

    fn host_map_get(
        &mut self,
        map: i32,
        key: i32,
        key_len: i32,
        out: i32,
        out_len: i32,
    ) -> Result<i32> {
        let map = self.map(map)?;
        let key = slice(self.memory, key, key_len)?;
        let map = map.filter(|_| key.len() <= Maps::MAX_KEY);
        let value = map.and_then(|map| self.host.state.maps.read(map, key));
        let out = slice_mut(self.memory, out, out_len)?;
        Ok(value.map_or(NOT_FOUND, |value| put(out, value)))
    }

    fn host_map_set(
        &mut self,
        map: i32,
        key: i32,
        key_len: i32,
        value: i32,
        value_len: i32,
        ttl_ms: i64,
    ) -> Result<i32> {
        let Some(map) = self.map(map)? else { return Ok(LIMIT_REACHED) };
        let key = slice(self.memory, key, key_len)?;
        let value = slice(self.memory, value, value_len)?;
        Ok(match self.host.state.maps.set(map, key, value, ttl(ttl_ms), self.host.map_entries) {
            Ok(()) => 0,
            Err(MapError::Pinned) => REFUSED,
            Err(_) => LIMIT_REACHED,
        })
    }

    fn host_map_delete(&mut self, map: i32, key: i32, key_len: i32) -> Result<i32> {
        let map = self.map(map)?;
        let key = slice(self.memory, key, key_len)?;
        let map = map.filter(|_| key.len() <= Maps::MAX_KEY);
        Ok(match map.map(|map| self.host.state.maps.delete(map, key)) {
            Some(Ok(true)) => 0,
            Some(Err(_)) => REFUSED,
            _ => NOT_FOUND,
        })
    }

    /// Any return value could be a valid sum, so none is left for an error code. An error makes the
    /// call fault instead.
    fn host_map_add(
        &mut self,
        map: i32,
        key: i32,
        key_len: i32,
        delta: i64,
        ttl_ms: i64,
    ) -> Result<i64> {
        let map = self.map(map)?.ok_or(MapError::TooManyMaps)?;
        let key = slice(self.memory, key, key_len)?;
        if key.len() > Maps::MAX_KEY {
            return Err(MapError::TooLong.into());
        }
        Ok(self.host.state.maps.add(map, key, delta, ttl(ttl_ms), self.host.map_entries)?)
    }

    fn host_counter_open(&mut self, name: i32, len: i32) -> Result<i32> {
        let name = self.name(name, len)?;
        let Host { counter_handles, state, .. } = self.host;
        Ok(open(counter_handles, name, |name| state.open_counter(name)))
    }

    fn host_counter_add(&mut self, counter: i32, amount: i64) -> Result<()> {
        if let Some(place) = place(&self.host.counter_handles, counter, "counter")? {
            let total = &mut self.host.state.counters[place].1;
            *total = total.saturating_add_signed(amount);
        }
        Ok(())
    }

    fn name(&mut self, address: i32, len: i32) -> Result<Name> {
        self.burn(1000)?;
        let bytes = slice(self.memory, address, len)?;
        Ok(String::from_utf8_lossy(&bytes[..bytes.len().min(65)]).parse()?)
    }

    fn map(&mut self, handle: i32) -> Result<Option<usize>> {
        self.burn(MAP_FUEL)?;
        place(&self.host.map_handles, handle, "map")
    }
}

fn open(
    handles: &mut Vec<(Name, Option<usize>)>,
    name: Name,
    find: impl FnOnce(&Name) -> Option<usize>,
) -> i32 {
    if let Some(handle) = handles.iter().position(|(own, _)| *own == name) {
        return handle as i32;
    }
    let Some(place) = find(&name) else { return LIMIT_REACHED };
    handles.push((name, Some(place)));
    handles.len() as i32 - 1
}

fn place(handles: &[(Name, Option<usize>)], handle: i32, kind: &str) -> Result<Option<usize>> {
    let found = handles.get(handle.cast_unsigned() as usize);
    found
        .map(|(_, place)| *place)
        .ok_or_else(|| format_err!("it used {handle}, which is no {kind} that it opened"))
}

/// Copies what fits, and returns the whole length.
pub(super) fn put(out: &mut [u8], value: &[u8]) -> i32 {
    let len = value.len().min(out.len());
    out[..len].copy_from_slice(&value[..len]);
    value.len() as i32
}

/// The length is checked first, so that the guest cannot have megabytes scanned for little fuel.
pub(super) fn text(bytes: &[u8], max: usize) -> Option<&str> {
    (bytes.len() <= max).then(|| str::from_utf8(bytes).ok())?
}

fn ttl(milliseconds: i64) -> Option<Duration> {
    (milliseconds > 0).then(|| Duration::from_millis(milliseconds.cast_unsigned()))
}

const MAP_FUEL: u64 = 200;
const MAX_REPLY: usize = 16 << 10;
