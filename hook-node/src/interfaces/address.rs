//! From names of hosts and network devices to addresses. All of it may block.

use std::io;
use std::net::{SocketAddr, SocketAddrV6, ToSocketAddrs};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::doing;
use crate::lock;

/// All of a host's addresses. Those of the preferred family, if there is one, come first.
pub(super) fn resolve(
    host: &str,
    port: u16,
    prefer_ipv6: Option<bool>,
) -> io::Result<Vec<SocketAddr>> {
    let found = (host, port).to_socket_addrs().map_err(doing(format!("look up {host}")))?;
    let mut addresses: Vec<_> = found.collect();
    addresses.sort_by_key(|address| prefer_ipv6 == Some(address.is_ipv4()));
    Ok(addresses)
}

pub(super) fn resolve_one(host: &str, port: u16, prefer_ipv6: bool) -> io::Result<SocketAddr> {
    let first = resolve(host, port, Some(prefer_ipv6))?.first().copied();
    first.ok_or_else(|| io::Error::other(format!("{host} has no address")))
}

pub(super) fn of_device(name: &str, port: u16, prefer_ipv6: bool) -> io::Result<SocketAddr> {
    let device = device(name)?;
    let v4 = device.ipv4.first().map(|net| SocketAddr::from((net.addr(), port)));
    let v6 = device.ipv6.first().map(|net| {
        let scope = if net.addr().is_unicast_link_local() { device.index } else { 0 };
        SocketAddrV6::new(net.addr(), port, 0, scope).into()
    });
    if prefer_ipv6 { v6.or(v4) } else { v4.or(v6) }
        .ok_or_else(|| io::Error::other("its `device` has no address"))
}

pub(super) fn broadcast_of_device(name: &str, port: u16) -> io::Result<SocketAddr> {
    let network = device(name)?.ipv4.first().copied();
    let network = network.ok_or_else(|| io::Error::other("its `device` has no IPv4 address"))?;
    Ok((network.broadcast(), port).into())
}

fn device(name: &str) -> io::Result<netdev::Interface> {
    let found = netdev::get_interfaces().into_iter().find(|device| device.name == name);
    found.ok_or_else(|| io::Error::other("this machine has no such `device`"))
}

/// A value that a background thread keeps looking up again, until this is dropped.
pub(super) struct Refreshed<T>(Arc<Mutex<T>>);

impl<T: Clone + Send + 'static> Refreshed<T> {
    pub(super) fn fixed(value: T) -> Self {
        Self(Arc::new(Mutex::new(value)))
    }

    /// Refreshes the value every `period`. If `look_up` finds none, the last value is kept.
    pub(super) fn every(
        period: Duration,
        first: T,
        look_up: impl Fn() -> Option<T> + Send + 'static,
    ) -> io::Result<Self> {
        let refreshed = Self::fixed(first);
        let shared = Arc::downgrade(&refreshed.0);
        std::thread::Builder::new().name("rnshook-lookup".into()).spawn(move || {
            loop {
                std::thread::sleep(period);
                let Some(shared) = shared.upgrade() else { return };
                if let Some(value) = look_up() {
                    *lock(&shared) = value;
                }
            }
        })?;
        Ok(refreshed)
    }

    pub(super) fn get(&self) -> T {
        lock(&self.0).clone()
    }
}
