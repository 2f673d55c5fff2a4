"""The hooks that are measured. Each contender enters the same code by its own convention."""

LOOK_UPS = """
    (import "env" "host_has_path" (func $has_path (param i32) (result i32)))
    (import "env" "host_get_hops" (func $get_hops (param i32) (result i32)))"""
LOOK_UP = """
    (drop (call $has_path (i32.add (local.get 0) (i32.const 8))))
    (drop (call $get_hops (i32.add (local.get 0) (i32.const 8))))"""
# What our SDKs declare: that they ask for the packet's hash if they want it.
LAZY_HASH = '(@custom "rnshook" "lazy_hash=PreIngress")'


def module(body="", head="", export="on_pre_ingress"):
    """`on_hook` returns the address of a result of zeros, which also says Continue."""
    return f"""(module {head} (memory (export "memory") 1)
        (func (export "__rns_abi_version") (result i32) (i32.const 1))
        (func (export "on_hook") (param i32) (result i32) {body} (i32.const 2048))
        (func (export "{export}") (param i32) (result i32) {body} (i32.const 0)))"""


TRIVIAL = module()
TWO_LOOK_UPS = module(LOOK_UP, LOOK_UPS)
READS_HASH = module("(drop (i32.load offset=28 (local.get 0)))")
FILTERS_AND_LOGS = module(
    """(if (i32.gt_u (i32.load8_u offset=5 (local.get 0)) (i32.const 2))
        (then (call $log (i32.const 16) (i32.const 13)) (return (i32.const 1))))""",
    f"""(import "env" "host_log" (func $log (param i32 i32))) {LAZY_HASH}
        (data (i32.const 16) "too many hops")""",
)


def counting(entries):
    """Adds to one of `entries` entries of a map, in an order that no cache foresees."""
    return module(
        f"""(global.set $key (i32.rem_u (i32.add (global.get $key) (i32.const 7919))
                (i32.const {entries})))
            (i32.store (i32.const 32) (global.get $key))
            (drop (call $add (i32.const 0) (i32.const 32) (i32.const 16)
                (i64.const 1) (i64.const 0)))""",
        f"""(import "env" "host_map_open" (func $open (param i32 i32) (result i32)))
            (import "env" "host_map_add" (func $add (param i32 i32 i32 i64 i64) (result i64)))
            (global $key (mut i32) (i32.const 0)) (data (i32.const 16) "seen") {LAZY_HASH}
            (func (export "on_init") (result i32) (call $open (i32.const 16) (i32.const 4)))""",
    )


def large(functions=6000):
    """About a megabyte of code."""
    step = "(local.set 0 (i32.mul (i32.xor (local.get 0) (i32.const {})) (local.get 0)))"
    bodies = (" ".join(step.format(n + i) for i in range(16)) for n in range(functions))
    head = "".join(f"(func (param i32) (result i32) {body} (local.get 0))" for body in bodies)
    return module(head=head, export="on_tick")


def saved(mesh, text):
    path = mesh.new_folder() / "hook.wat"
    path.write_text(text)
    return path
