//! The host functions for peers, radios and acting, answered by the stand-in.

use core::net::{IpAddr, Ipv6Addr};
use core::time::Duration;
use std::format;
use std::string::String;
use std::vec::Vec;

use super::backend::copy;
use super::host;

/// A ban that a hook has made, or that a test has put in place.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ban {
    /// An address in its range.
    pub address: IpAddr,
    /// As in CIDR.
    pub prefix: u8,
    /// When it ends, on the host's clock.
    pub until: Duration,
    /// Why.
    pub reason: String,
}

pub(crate) fn list_interfaces(out: &mut [u8]) -> usize {
    host(|host| {
        let ids = host.interfaces.keys().filter(|id| !host.peers.contains_key(id));
        copy(&ids.flat_map(|id| id.to_le_bytes()).collect::<Vec<_>>(), out) / 8
    })
}

pub(crate) fn listener(id: u64) -> Option<u64> {
    host(|host| host.peers.get(&id).map(|(listener, _)| *listener))
}

pub(crate) fn address(id: u64) -> Option<([u8; 16], u16)> {
    host(|host| host.peers.get(&id).map(|(_, own)| (number(own.ip()).to_be_bytes(), own.port())))
}

pub(crate) fn count_peers(address: &[u8; 16], bits: u8) -> usize {
    host(|host| host.peers.values().filter(|(_, own)| shares(own.ip(), address, bits)).count())
}

pub(crate) fn is_banned(address: &[u8; 16]) -> bool {
    let covers = |ban: &Ban| shares(ban.address, address, ban.prefix + lead(ban.address));
    host(|host| host.bans.iter().any(|ban| host.now < ban.until && covers(ban)))
}

pub(crate) fn reading(id: u64, name: &str) -> Option<i64> {
    let readings = host(|host| host.readings.clone());
    let (_, figure) = readings.into_iter().find(|(key, _)| *key == (id, name))?;
    Some((figure * 100.0).round() as i64)
}

pub(crate) fn airtime(id: u64, len: usize) -> Option<u64> {
    (8_000_000 * len as u64).checked_div(super::backend::interface_bitrate(id)?)
}

pub(crate) fn is_path_wanted(destination: &[u8; 16]) -> bool {
    host(|host| host.wanted_paths.contains(destination))
}

pub(crate) fn recall_identity(destination: &[u8; 16]) -> Option<[u8; 64]> {
    host(|host| host.keys.get(destination).copied())
}

pub(crate) fn own_destination(name: &str) -> Option<[u8; 16]> {
    is_name(name).then_some([0xee; 16])
}

pub(crate) fn troubles(out: &mut [u8]) -> usize {
    let line = |[kind, subject, detail]: &[&str; 3]| format!("{kind}\t{subject}\t{detail}\n");
    copy(host(|host| host.troubles.iter().map(line).collect::<String>()).as_bytes(), out)
}

pub(crate) fn kick(id: u64) -> bool {
    listener(id).map(|_| host(|host| host.kicked.push(id))).is_some()
}

pub(crate) fn ban(address: &[u8; 16], bits: u8, seconds: i64, reason: &str) -> bool {
    let address = Ipv6Addr::from(*address).to_canonical();
    let widest = if address.is_ipv4() { 104 } else { 16 };
    let add = || {
        host(|host| {
            let prefix = bits - lead(address);
            let until = host.now + Duration::from_secs(seconds as u64);
            host.bans.push(Ban { address, prefix, until, reason: reason.into() });
        })
    };
    ((widest..=128).contains(&bits) && seconds > 0 && !address.is_unspecified()).then(add).is_some()
}

pub(crate) fn request_path(destination: &[u8; 16]) -> bool {
    host(|host| host.wanted_paths.insert(*destination));
    true
}

pub(crate) fn send(destination: &[u8; 16], data: &[u8]) -> bool {
    (data.len() <= 383).then(|| host(|host| host.sent.push((*destination, data.into())))).is_some()
}

pub(crate) fn announce(name: &str, app_data: &[u8]) -> bool {
    let add = || host(|host| host.announced.push((name.into(), app_data.into())));
    (is_name(name) && app_data.len() <= 300).then(add).is_some()
}

pub(crate) fn send_message(to: &[u8; 16], title: &str, text: &str) -> bool {
    let add = || host(|host| host.messages.push((*to, title.into(), text.into())));
    (title.len() + text.len() <= 250).then(add).is_some()
}

fn is_name(name: &str) -> bool {
    (1..=128).contains(&name.len()) && !name.contains(char::is_control)
}

fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// The bits that an address's IPv6 form has before its own.
fn lead(address: IpAddr) -> u8 {
    if address.is_ipv4() { 96 } else { 0 }
}

fn shares(address: IpAddr, other: &[u8; 16], bits: u8) -> bool {
    (number(address) ^ u128::from_be_bytes(*other)).leading_zeros() >= bits.min(128).into()
}
