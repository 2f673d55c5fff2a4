//! Tells whether a module may read the packet's hash. Computing that hash takes longer than running
//! a small hook, so it is skipped where possible.
//!
//! Modules built with an SDK declare this in their manifest. The analysis here is for modules
//! written by hand: it knows a few instructions, and assumes that any other may read the hash.

use std::mem::offset_of;

use rnshook_abi::host::{self, Function, Type};
use rnshook_abi::layout::PacketContext;
use wasmparser::{FunctionBody, Operator};

use super::outline::Import;

pub(super) fn in_import(import: &Import) -> bool {
    use Function::{GetHops, GetNextHop, HasPath};
    match Function::from_name(&import.name).filter(|_| import.module == host::MODULE) {
        // These take a destination. A packet's hash is never a destination, so their answer is the
        // same whether or not the hash was computed.
        Some(HasPath | GetHops | GetNextHop) => false,
        Some(function) => function.params().iter().any(|(_, ty)| *ty == Type::In),
        None => true,
    }
}

/// Whether this function may read the hash. A call of one of the module's own functions counts as a
/// read, so in a module that passes, local 0 is always the context's address.
pub(super) fn in_body(body: &FunctionBody<'_>, imported: usize) -> wasmparser::Result<bool> {
    use Operator::*;
    let hash = offset_of!(PacketContext, packet_hash) as u64;
    let mut context_on_top = false;
    for operator in body.get_operators_reader()? {
        let operator = operator?;
        let harmless = match operator {
            I32Load8U { memarg }
            | I32Load16U { memarg }
            | I32Load { memarg }
            | I64Load { memarg } => {
                let end = memarg.offset + (1 << memarg.max_align);
                context_on_top && (end <= hash || memarg.offset >= hash + 32)
            }
            LocalSet { local_index } | LocalTee { local_index } => local_index != 0,
            Call { function_index } => (function_index as usize) < imported,
            LocalGet { .. } | GlobalGet { .. } | GlobalSet { .. } => true,
            I32Const { .. } | I64Const { .. } | Drop | Select | Nop | Unreachable => true,
            Block { .. } | Loop { .. } | If { .. } | Else | End => true,
            Br { .. } | BrIf { .. } | Return => true,
            I32Add | I32Sub | I32And | I32Or | I32Xor | I32Shl | I32ShrU | I32RemU => true,
            I32Eqz | I32Eq | I32Ne | I32LtU | I32LeU | I32GtU | I32GeU | I32LtS | I32GtS => true,
            I64Eqz | I64Eq | I64Ne => true,
            _ => false,
        };
        if !harmless {
            return Ok(true);
        }
        context_on_top = matches!(operator, LocalGet { local_index: 0 });
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use crate::Module;

    fn ignores_hash(rest: &str, body: &str) -> bool {
        let text = format!(
            r#"(module {rest} (memory (export "memory") 1)
                (func (export "on_pre_ingress") (param i32) (result i32) {body}))"#
        );
        !Module::parse(text.as_bytes()).unwrap().manifest().lazy_hash.is_empty()
    }

    #[test]
    fn only_a_module_that_cannot_see_the_hash_goes_without() {
        let has_path = r#"(import "env" "host_has_path" (func (param i32) (result i32)))"#;
        assert!(ignores_hash("", "i32.const 0"));
        assert!(ignores_hash("", "(i32.load offset=24 (local.get 0))"));
        assert!(ignores_hash("", "(i32.load offset=60 (local.get 0))"));
        assert!(ignores_hash(has_path, "(call 0 (i32.add (local.get 0) (i32.const 8)))"));

        let log = r#"(import "env" "host_log" (func (param i32 i32)))"#;
        let load = "(func (param i32) (result i32) (i32.load (local.get 0)))";
        for (rest, body) in [
            ("", "(i32.load offset=25 align=1 (local.get 0))"),
            ("", "(i32.load8_u offset=59 (local.get 0))"),
            ("", "(i32.load (i32.add (local.get 0) (i32.const 28)))"),
            ("", "(local.set 0 (i32.const 4124)) (i32.load (local.get 0))"),
            ("", "(memory.copy (i32.const 0) (local.get 0) (i32.const 80)) (i32.const 0)"),
            (load, "(call 0 (i32.const 4124))"),
            (log, "i32.const 0"),
            (r#"(data (i32.const 64) "a result")"#, "i32.const 64"),
        ] {
            assert!(!ignores_hash(rest, body), "{rest} {body}");
        }
    }
}
