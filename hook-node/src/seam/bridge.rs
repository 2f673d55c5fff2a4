//! The built-in hooks through which `rns-net` enters our runtime.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use rns_hooks::{BuiltinHook, BuiltinHookCall, BuiltinHookHost, HookError, HookResult};
use rns_net::RnsNode;
use rnshook_runtime::Point;

use super::lock;
use super::pipeline::{Decision, Pipeline};

/// An interface id that no interface has. It marks the doorbell and our own markers.
pub(super) const RESERVED: u64 = u64::MAX;

/// A point of `rns-net`, by our point of the same name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Bridge(pub(super) Point);

impl Bridge {
    /// These carry the doorbell and the markers, and keep track of interfaces and links. None of
    /// them is on a packet's path.
    const ALWAYS: [Point; 6] = [
        Point::InterfaceConfigChanged,
        Point::TunnelSynthesize,
        Point::InterfaceUp,
        Point::InterfaceDown,
        Point::LinkEstablished,
        Point::LinkClosed,
    ];

    pub(super) fn needed(points: &[Point], capturing: bool) -> BTreeSet<Self> {
        let captured = capturing.then_some(&Point::PreEgress);
        points
            .iter()
            .chain(captured)
            .flat_map(Self::serving)
            .chain(&Self::ALWAYS)
            .copied()
            .map(Self)
            .collect()
    }

    /// The bridges through which a point is reached.
    fn serving(point: &Point) -> &[Point] {
        use Point::*;
        match point {
            // The driver's own points for announces and link requests come too late to refuse one.
            PostIngress | AnnounceReceived | LinkRequestReceived | LinkEstablished | LinkClosed => {
                &[PreIngress]
            }
            PreDispatch | PostDispatch => {
                &[SendOnInterface, BroadcastOnAllInterfaces, DeliverLocal]
            }
            PreEgress => &[PreIngress, SendOnInterface, BroadcastOnAllInterfaces],
            own => std::slice::from_ref(own),
        }
    }
}

/// One node's bridges in the registry of `rns-hooks`, which the whole process shares.
pub(super) struct Bridges(u64);

impl Bridges {
    pub(super) fn register(pipeline: &Arc<Mutex<Pipeline>>) -> Self {
        static NODES: AtomicU64 = AtomicU64::new(0);
        let bridges = Self(NODES.fetch_add(1, Ordering::Relaxed));
        for bridge in Bridge::needed(Point::ALL, true) {
            // It fails only for an id that is taken, and these are new.
            let _ = rns_hooks::register_builtin_hook(
                bridges.id(bridge),
                Entry { bridge, pipeline: pipeline.clone() },
            );
        }
        bridges
    }

    /// The section that has `rns-net` attach these before it starts any interface.
    pub(super) fn config(&self, bridges: &BTreeSet<Bridge>) -> String {
        let section = |bridge: &Bridge| {
            format!(
                "[[{0}]]\ntype = builtin\nbuiltin = {0}\nattach_point = {1}\n",
                self.id(*bridge),
                bridge.0
            )
        };
        format!("[hooks]\n{}", bridges.iter().map(section).collect::<String>())
    }

    pub(super) fn switch(
        &self,
        node: &RnsNode,
        attached: &BTreeSet<Bridge>,
        needed: &BTreeSet<Bridge>,
    ) {
        for &bridge in attached.symmetric_difference(needed) {
            let (id, point) = (self.id(bridge), bridge.0.to_string());
            let result = if needed.contains(&bridge) {
                node.load_builtin_hook(id.clone(), id, point, 0)
            } else {
                node.unload_hook(id, point)
            };
            if let Ok(Err(error)) = result {
                tracing::error!("the driver refused the bridge at {}: {error}", bridge.0);
            }
        }
    }

    fn id(&self, bridge: Bridge) -> String {
        format!("rnshook-{}-{}", self.0, bridge.0)
    }
}

struct Entry {
    bridge: Bridge,
    pipeline: Arc<Mutex<Pipeline>>,
}

impl BuiltinHook for Entry {
    /// It never returns `Err`: ten of those would have the driver switch the bridge off.
    fn call(
        &self,
        call: BuiltinHookCall<'_>,
        host: &mut BuiltinHookHost,
    ) -> Result<HookResult, HookError> {
        Ok(match lock(&self.pipeline).enter(self.bridge.0, call.ctx, call.engine_access, host) {
            Decision::Pass => HookResult::continue_result(),
            Decision::Drop => HookResult::drop_result(),
            Decision::Replace(packet) => {
                host.set_modified_data(packet);
                HookResult::modify_result(0, 0)
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use rns_hooks::builtin::BuiltinProgram;
    use rns_hooks::{HookContext, NullEngine, PacketContext};
    use rnshook_runtime::{Hook, Module};

    use super::super::view::Interface;
    use super::*;

    #[test]
    fn a_packet_that_hooks_pass_or_drop_allocates_nothing() {
        let drops_far_packets = |point: Point| {
            let text = format!(
                r#"(module (memory (export "memory") 1) (func (export "{}") (param i32) (result i32)
                    (i32.gt_u (i32.load8_u offset=5 (local.get 0)) (i32.const 8))))"#,
                point.export()
            );
            let module = Module::parse(text.as_bytes()).unwrap();
            Hook::with_defaults("hook".parse().unwrap(), &module).unwrap()
        };
        let pipeline = Pipeline::new(mpsc::sync_channel(1).1, mpsc::sync_channel(1).0);
        let pipeline = Arc::new(Mutex::new(pipeline));
        let interface = Interface { name: "A".into(), online: true, mtu: 500, bitrate: None };
        lock(&pipeline).tables.interfaces.insert(1, interface);
        let bridges = Bridges::register(&pipeline);
        let context = PacketContext {
            flags: 0,
            hops: 0,
            destination_hash: [7; 16],
            context: 0,
            packet_hash: [0; 32],
            interface_id: 1,
            data_offset: 0,
            data_len: 0,
        };

        use Point::*;
        for (point, bridge) in [
            (PreIngress, PreIngress),
            (PostIngress, PreIngress),
            (PreDispatch, SendOnInterface),
            (SendOnInterface, SendOnInterface),
            (PreEgress, SendOnInterface),
            (DeliverLocal, DeliverLocal),
        ] {
            lock(&pipeline).runtime.install(drops_far_packets(point));
            let bridge = BuiltinProgram::load(bridges.id(Bridge(bridge))).unwrap();
            let is_dropped = |hops: u8| {
                let mut raw = [0; 200];
                raw[1] = hops;
                let context = HookContext::Packet { ctx: &context, raw: &raw };
                let result = bridge.execute(&context, None, &NullEngine, 0.0, false).unwrap();
                result.hook_result.unwrap().is_drop()
            };
            assert_eq!([3, 30].map(is_dropped), [false, true], "{point}");
            let counted = allocation_counter::measure(|| {
                (0..1000).for_each(|_| assert_eq!([3, 30].map(is_dropped), [false, true]));
            });
            assert_eq!(counted.count_total, 0, "{point}");
        }
        let boxed = allocation_counter::measure(|| drop(std::hint::black_box(Box::new(0))));
        assert_eq!(boxed.count_total, 1, "the allocator counts");
    }
}
