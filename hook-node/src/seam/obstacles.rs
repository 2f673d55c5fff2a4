//! What would keep an interface or the shared instance from running. `rns-net` would not say.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, TcpListener};

use rns_net::interface::ConfigSection;
use rns_net::{InterfaceId, InterfaceRegistry};

use super::folder;
use crate::Config;
use crate::config::Interface;

/// Asks `rns-net` about each interface, since it would pass over one that it cannot read.
pub(super) fn find_obstacles(config: &mut Config) {
    let registry = InterfaceRegistry::with_builtins();
    for interface in config.interfaces.iter_mut().filter(|interface| interface.obstacle.is_none()) {
        let check = || {
            let factory = registry
                .get(&interface.kind)
                .ok_or_else(|| format!("this node has no type `{}`", interface.kind))?;
            let text =
                folder::config_text(&BTreeMap::new(), std::slice::from_ref(interface), |_| true);
            let mut parsed =
                rns_net::config::parse(&text).map_err(|error| error.to_string())?.interfaces;
            let read = parsed
                .pop()
                .filter(|read| parsed.is_empty() && read.name == interface.name)
                .ok_or("its name cannot be used")?;
            factory.parse_config_section(
                &read.name,
                InterfaceId(1),
                ConfigSection { params: &read.params, children: &read.subinterfaces },
            )
        };
        interface.obstacle = check().err();
    }
}

/// The names of the listeners whose port another program has, or a listener before them.
pub(super) fn without_their_port(interfaces: &[Interface]) -> Vec<&String> {
    let mut held = Vec::new();
    let mut is_taken = |interface: &Interface| {
        let address = interface.settings.get("listen_ip").zip(interface.number("listen_port"));
        let bound = address.map(|(ip, port)| TcpListener::bind((ip.as_str(), port as u16)));
        bound.is_some_and(|bound| bound.map(|listener| held.push(listener)).is_err())
    };
    let listeners = interfaces.iter().filter(|own| own.is_listener() && own.obstacle.is_none());
    listeners.filter(|own| is_taken(own)).map(|own| &own.name).collect()
}

/// Two instances on one config would each open its interfaces.
pub(crate) fn shared_instance_is_taken(config: &Config) -> bool {
    let (port, over_tcp) = config.reticulum.shared_port();
    let name = config.reticulum.settings.get("instance_name").map_or("default", String::as_str);
    let probe = match over_tcp {
        true => TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map(drop),
        false => bind_abstract(&format!("rns/{name}")),
    };
    probe.is_err_and(|error| error.kind() == std::io::ErrorKind::AddrInUse)
}

#[cfg(target_os = "linux")]
fn bind_abstract(name: &str) -> std::io::Result<()> {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixListener};
    UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?).map(drop)
}

#[cfg(not(target_os = "linux"))]
fn bind_abstract(_: &str) -> std::io::Result<()> {
    Ok(())
}
