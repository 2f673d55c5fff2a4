//! Our runtime, alone.

use std::hint::black_box;

use anyhow::{Result, ensure};
use rnshook_benchmarks::{PACKET, take_turns};
use rnshook_runtime::{
    Compiler, Engine, Event, Hook, Module, Params, Point, Policy, Request, Runtime,
};

struct Knowing;

impl Engine for Knowing {
    fn hops_to(&self, destination: &[u8; 16]) -> Option<u8> {
        Some(destination[0])
    }

    fn interface_name(&self, _: u64) -> Option<&str> {
        Some("A")
    }

    fn find_interface(&self, _: &str) -> Option<u64> {
        Some(2)
    }

    fn interface_bitrate(&self, _: u64) -> Option<u64> {
        Some(9600)
    }

    fn interface_mtu(&self, _: u64) -> Option<usize> {
        Some(500)
    }
}

pub(crate) fn run(module: &str, point: Point, copies: usize, params: &[&str]) -> Result<()> {
    let module = Module::parse(&std::fs::read(module)?)?;
    let compiler = Compiler::new();
    let mut request = Request::default();
    request.points.push(point);
    request.role = Some("trusted".into());
    request.limits.insert("map_entries".into(), 1_000_000);
    let terms = Policy::default().verify(&module, &request)?;
    let params = Params::new(params.iter().filter_map(|param| param.split_once('=')))?;
    let code = compiler.compile(&module)?;
    let mut runtime = Runtime::new();
    for copy in 0..copies {
        let name = format!("hook{copy}").parse()?;
        runtime.install(Hook::new(name, &compiler, &code, terms.clone(), params.clone())?);
    }

    let event = match point {
        Point::Tick => Event::tick(),
        Point::AnnounceReceived => Event::announce(&[1; 16], 3, 1, &[2; 64], &[3; 10], b"a name"),
        _ => Event::packet(&PACKET, 1),
    };
    take_turns(|| {
        let _ = black_box(runtime.run(point, black_box(&event), &Knowing));
        while let Some(action) = runtime.next_action() {
            black_box(action);
        }
    });
    // A hook that does not run would look fast.
    let stats = runtime.hook("hook0").map(Hook::stats);
    ensure!(stats.is_none_or(|stats| stats.faults + stats.skipped == 0), "{stats:?}");
    Ok(())
}
