//! The handler of each built-in operation.

mod hooks;
mod loads;
mod maps;
mod node;
mod stock;
mod tickets;
mod traffic;
mod watching;

use rnshook_client::ops;

use crate::failure::invalid;
use crate::{InterfaceChange, Operations, history, interfaces};

impl Default for Operations {
    fn default() -> Self {
        Self::built_in(register)
    }
}

fn register(operations: &mut Operations) {
    operations
        .register(|_, _: ops::SessionOpen| {
            Err(invalid("this connection has shown its ticket already"))
        })
        .register_stream(crate::serve::tunnel)
        .register(|call, _: ops::NodeAbout| Ok(call.node.about(&call.caller)))
        .register(|call, _: ops::OpsList| Ok(call.node.operations.list()))
        .register(node::stats)
        .register(history::read)
        .register(node::interfaces)
        .register(|call, input: ops::InterfaceReload| {
            interfaces::change(call, &input.name, InterfaceChange::Reload, input.confirm_within)
        })
        .register(|call, input: ops::InterfaceEnable| {
            interfaces::change(call, &input.name, InterfaceChange::Enable, input.confirm_within)
        })
        .register(|call, input: ops::InterfaceDisable| {
            interfaces::change(call, &input.name, InterfaceChange::Disable, input.confirm_within)
        })
        .register(interfaces::confirm)
        .register(node::reset_clock)
        .register(watching::logs)
        .register_subscription(watching::follow_logs)
        .register_subscription(watching::stats)
        .register_subscription(watching::capture)
        .register(|call, _: ops::HookList| call.node.list_hooks(&call.caller))
        .register(stock::list)
        .register(hooks::show)
        .register(loads::load)
        .register(loads::reload)
        .register(hooks::unload)
        .register(|call, input: ops::HookEnable| hooks::switch(call, &input.name, true))
        .register(|call, input: ops::HookDisable| hooks::switch(call, &input.name, false))
        .register(hooks::set)
        .register(hooks::promote)
        .register(hooks::rollback)
        .register(hooks::confirm)
        .register(traffic::trigger)
        .shortcut(traffic::trigger_at_once)
        .register(traffic::inject)
        .register(maps::get)
        .register(maps::dump)
        .register(maps::set)
        .register(maps::delete)
        .register(tickets::create)
        .register(tickets::list)
        .register(tickets::revoke)
        .register(tickets::void)
        .register(tickets::audit)
        .register(tickets::keys)
        .register(tickets::trust)
        .register(tickets::untrust);
}
