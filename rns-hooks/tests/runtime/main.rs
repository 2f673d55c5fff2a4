//! The runtime through its public API, with real guests.
#![expect(clippy::unwrap_used, reason = "a test's helper fails as the test would")]

mod allocation;
mod decoding;
mod faults;
mod verifier;

use std::sync::LazyLock;

use rnshook_runtime::{
    Compiler, Engine, Event, Hook, Module, Outcome, Params, Point, Policy, Request, Runtime,
    StartError,
};

struct OneInterface;

impl Engine for OneInterface {
    fn interface_mtu(&self, id: u64) -> Option<usize> {
        (id == 1).then_some(500)
    }
}

/// A module whose `body` runs at PreIngress. `parts` may start with imports.
fn module(parts: &str, body: &str) -> Module {
    let text = format!(
        r#"(module {parts} (memory (export "memory") 1) (func (export "on_pre_ingress") (param $context i32) (result i32) {body}))"#
    );
    Module::parse(text.as_bytes()).unwrap()
}

fn start(module: &Module, change: impl FnOnce(&mut Request)) -> Result<Hook, StartError> {
    static COMPILER: LazyLock<Compiler> = LazyLock::new(Compiler::new);
    let mut request = Request::default();
    change(&mut request);
    let terms = Policy::default().verify(module, &request)?;
    Hook::new(
        "hook".parse().unwrap(),
        &COMPILER,
        &COMPILER.compile(module)?,
        terms,
        Params::default(),
    )
}

fn runtime_with(module: &Module, change: impl FnOnce(&mut Request)) -> Runtime {
    let mut runtime = Runtime::new();
    runtime.install(start(module, change).unwrap());
    runtime
}

fn packet(payload: &[u8]) -> Vec<u8> {
    [&[0; 19], payload].concat()
}

fn run<'a>(runtime: &'a mut Runtime, packet: &[u8]) -> Outcome<'a> {
    runtime.run(Point::PreIngress, &Event::packet(packet, 1), &OneInterface)
}

/// The address of the packet's payload.
const PAYLOAD: &str = "(i32.add (local.get $context) (i32.add (i32.load offset=72 (local.get $context)) (i32.const 19)))";
const INJECT: &str =
    r#"(import "env" "host_inject_action" (func $inject (param i32 i32) (result i32)))"#;
