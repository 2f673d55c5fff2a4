//! As much of WASI as language runtimes need to start: clocks, random bytes, and standard output
//! to the log. There are no files, sockets, arguments or variables, and nothing sleeps.

use wasmtime::{Caller, FuncType, Linker, Result, Val, ValType, bail};

use super::output::{Output, line_fuel};
use super::{Guest, Host, PIECE, array, slice, slice_mut};
use crate::module::Signature;

pub(crate) const MODULE: &str = "wasi_snapshot_preview1";

pub(crate) fn signature(name: &str) -> Option<Signature> {
    let found = FUNCTIONS.iter().find(|function| function.0 == name);
    found.map(|(_, params, results, _)| Signature::new(params, results))
}

pub(super) fn link(linker: &mut Linker<Host>) -> Result<()> {
    for &(name, params, results, handler) in FUNCTIONS {
        let kind = |letter| if letter == 'l' { ValType::I64 } else { ValType::I32 };
        let ty =
            FuncType::new(linker.engine(), params.chars().map(kind), results.chars().map(kind));
        linker.func_new(
            MODULE,
            name,
            ty,
            move |mut caller: Caller<'_, Host>, params, results| {
                // No handler reads a 64-bit argument.
                let arguments =
                    std::array::from_fn(|index| params.get(index).and_then(Val::i32).unwrap_or(0));
                let mut guest = Guest::enter(&mut caller)?;
                guest.burn(200)?;
                let errno = handler(&mut guest, arguments)?;
                results.fill(Val::I32(errno));
                Ok(())
            },
        )?;
    }
    Ok(())
}

type Handler = fn(&mut Guest<'_>, [i32; 4]) -> Result<i32>;

const FUNCTIONS: &[(&str, &str, &str, Handler)] = &[
    ("args_get", "ii", "i", |_, _| Ok(OK)),
    ("args_sizes_get", "ii", "i", no_strings),
    ("environ_get", "ii", "i", |_, _| Ok(OK)),
    ("environ_sizes_get", "ii", "i", no_strings),
    ("clock_res_get", "ii", "i", |guest, [_, out, ..]| put(guest, out, &1u64.to_le_bytes())),
    ("clock_time_get", "ili", "i", clock_time_get),
    ("random_get", "ii", "i", |guest, [out, len, ..]| guest.host_random(out, len).map(|()| OK)),
    ("sched_yield", "", "i", |_, _| Ok(OK)),
    ("poll_oneoff", "iiii", "i", |guest, [.., ready]| put(guest, ready, &[0; 4])),
    ("proc_exit", "i", "", |_, [status, ..]| bail!("it exited with status {status}")),
    ("fd_write", "iiii", "i", fd_write),
    ("fd_read", "iiii", "i", |_, _| Ok(BAD_FILE)),
    ("fd_seek", "ilii", "i", |_, _| Ok(BAD_FILE)),
    ("fd_close", "i", "i", |_, _| Ok(BAD_FILE)),
    ("fd_fdstat_get", "ii", "i", |_, _| Ok(BAD_FILE)),
    ("fd_fdstat_set_flags", "ii", "i", |_, _| Ok(BAD_FILE)),
    ("fd_prestat_get", "ii", "i", |_, _| Ok(BAD_FILE)),
    ("fd_prestat_dir_name", "iii", "i", |_, _| Ok(BAD_FILE)),
];

fn no_strings(guest: &mut Guest<'_>, [count, size, ..]: [i32; 4]) -> Result<i32> {
    put(guest, count, &[0; 4])?;
    put(guest, size, &[0; 4])
}

fn clock_time_get(guest: &mut Guest<'_>, [clock, _, out, _]: [i32; 4]) -> Result<i32> {
    let time = if clock == 0 { guest.host_wall_ns()? } else { guest.host_monotonic_ns()? };
    put(guest, out, &time.to_le_bytes())
}

fn fd_write(guest: &mut Guest<'_>, [file, vectors, count, written]: [i32; 4]) -> Result<i32> {
    if !matches!(file, 1 | 2) {
        return Ok(BAD_FILE);
    }
    let mut total = 0i32;
    for index in 0..count.cast_unsigned() {
        let vector = vectors.wrapping_add(index.cast_signed().wrapping_mul(8));
        let address = i32::from_le_bytes(*array(guest.memory, vector)?);
        let len = i32::from_le_bytes(*array(guest.memory, vector.wrapping_add(4))?);
        guest.burn(line_fuel(0) + 20 * u64::from(len.cast_unsigned()))?;
        let output = &mut guest.host.output;
        output.touched = true;
        guest.host.watch.look()?;
        for (index, &byte) in slice(guest.memory, address, len)?.iter().enumerate() {
            if index % PIECE == PIECE - 1 {
                guest.host.watch.look()?;
            }
            if byte == b'\n' {
                output.finish_line();
            } else if output.unfinished.len() <= Output::MAX_TEXT {
                output.unfinished.push(byte);
            }
        }
        total = total.wrapping_add(len);
    }
    put(guest, written, &total.to_le_bytes())
}

fn put(guest: &mut Guest<'_>, out: i32, bytes: &[u8]) -> Result<i32> {
    slice_mut(guest.memory, out, bytes.len() as i32)?.copy_from_slice(bytes);
    Ok(OK)
}

const OK: i32 = 0;
const BAD_FILE: i32 = 8;
