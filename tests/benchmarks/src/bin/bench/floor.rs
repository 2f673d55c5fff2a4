//! The least that any runtime must do: refuel, copy the context, and make a typed call.

use std::hint::black_box;

use rnshook_benchmarks::{PACKET, take_turns};
use rnshook_runtime::abi::ARENA_BASE;
use rnshook_runtime::abi::layout::PacketContext;
use wasmtime::{Caller, Config, Engine, Linker, Memory, Module, Result, Store, format_err};

pub(crate) fn run(module: &str) -> Result<()> {
    let engine = Engine::new(Config::new().consume_fuel(true))?;
    let module = rnshook_runtime::Module::parse(&std::fs::read(module)?)?;
    let mut linker = Linker::new(&engine);
    linker.func_wrap("env", "host_has_path", look_up)?;
    linker.func_wrap("env", "host_get_hops", look_up)?;
    let mut store = Store::new(&engine, None);
    store.set_fuel(FUEL)?;
    let instance = linker.instantiate(&mut store, &Module::new(&engine, module.wasm())?)?;
    let entry = instance.get_typed_func::<u32, u32>(&mut store, "on_pre_ingress")?;
    let memory = instance.get_memory(&mut store, "memory").ok_or(format_err!("no memory"))?;
    *store.data_mut() = Some(memory);

    let context = [&[0; PacketContext::SIZE][..], &PACKET].concat();
    let mut call = || {
        store.set_fuel(FUEL)?;
        memory.write(&mut store, ARENA_BASE as usize, black_box(&context))?;
        entry.call(&mut store, ARENA_BASE)
    };
    call()?;
    take_turns(|| drop(black_box(call())));
    Ok(())
}

fn look_up(caller: Caller<'_, Option<Memory>>, address: u32) -> i32 {
    let memory = caller.data().map_or(&[][..], |memory| memory.data(&caller));
    let hash = memory.get(address as usize..).and_then(<[u8]>::first_chunk::<16>);
    hash.map_or(-1, |hash| black_box(hash)[0].into())
}

const FUEL: u64 = 10_000_000;
