//! The host functions, answered by the stand-in.

use core::hash::{BuildHasher, Hasher};
use core::marker::PhantomData;
use core::time::Duration;
use std::boxed::Box;
use std::string::String;
use std::sync::{Mutex, PoisonError};
use std::vec::Vec;

use rnshook_abi::layout::PacketContext;

pub(crate) use super::mesh::*;
use super::{Host, MapValue, host};
use crate::Action;

pub(crate) use self::{
    open as counter_open, open as map_open, time as monotonic_ns, time as wall_ns,
};

pub(crate) fn log(text: &str) {
    host(|host| host.logs.push(text.into()));
}

pub(crate) fn emit_event(kind: &str, payload: &[u8]) -> bool {
    host(|host| host.events.push((kind.into(), payload.into())));
    true
}

pub(crate) fn reply(bytes: &[u8]) -> bool {
    host(|host| host.reply.extend(bytes));
    true
}

pub(crate) fn fail(reason: &str) -> ! {
    panic!("{reason}")
}

pub(crate) fn inject(action: Action<&[u8]>) -> bool {
    let Ok(action) = action.try_map(|bytes| Ok::<_, core::convert::Infallible>(bytes.into()));
    host(|host| host.actions.push(action));
    true
}

pub(crate) fn has_path(destination: &[u8; 16]) -> bool {
    hops_to(destination).is_some()
}

pub(crate) fn hops_to(destination: &[u8; 16]) -> Option<u8> {
    host(|host| host.paths.get(destination).map(|path| path.0))
}

pub(crate) fn next_hop(destination: &[u8; 16]) -> Option<[u8; 16]> {
    host(|host| host.paths.get(destination).map(|path| path.1))
}

pub(crate) fn is_blackholed(identity: &[u8; 16]) -> bool {
    host(|host| host.blackholed.contains(identity))
}

pub(crate) fn transport_identity() -> Option<[u8; 16]> {
    host(|host| host.identity)
}

pub(crate) fn link_state(link: &[u8; 16]) -> Option<u8> {
    host(|host| host.links.get(link).copied())
}

pub(crate) fn packet_hash(context: &PacketContext) -> [u8; 32] {
    context.packet_hash
}

pub(crate) fn find_interface(name: &str) -> Option<u64> {
    host(|host| {
        let is_listener = |id| {
            host.listeners.contains(&id) || host.peers.values().any(|(listener, _)| *listener == id)
        };
        let named = host.interfaces.iter().find(|(id, own)| own.0 == name && !is_listener(**id));
        named.map(|(id, _)| *id)
    })
}

pub(crate) fn interface_name(id: u64, out: &mut [u8]) -> usize {
    copy(host(|host| host.interfaces.get(&id).map_or("", |interface| interface.0)).as_bytes(), out)
        .min(out.len())
}

pub(crate) fn interface_mode(id: u64) -> Option<u8> {
    host(|host| host.interfaces.get(&id).map(|_| 1))
}

pub(crate) fn interface_bitrate(id: u64) -> Option<u64> {
    host(|host| host.interfaces.get(&id)?.1)
}

pub(crate) fn announce_rate(id: u64) -> Option<u32> {
    host(|host| host.interfaces.get(&id).map(|_| 0))
}

pub(crate) fn time() -> u64 {
    host(|host| host.now.as_nanos() as u64)
}

pub(crate) fn random(out: &mut [u8]) {
    out.fill_with(|| std::hash::RandomState::new().build_hasher().finish() as u8);
}

pub(crate) fn param(name: &str) -> Option<&'static str> {
    host(|host| host.params.get(name).copied())
}

pub(crate) fn open(name: &str) -> i32 {
    host(|host| {
        host.handles.iter().position(|own| own == name).unwrap_or_else(|| {
            host.handles.push(name.into());
            host.handles.len() - 1
        }) as i32
    })
}

pub(crate) fn map_get(map: i32, key: &[u8], out: &mut [u8]) -> Option<usize> {
    entry(map, key, |host, key| host.maps.get(&key).map(|(value, _)| copy(value, out)))
}

pub(crate) fn map_set(map: i32, key: &[u8], value: &[u8], ttl_ms: i64) -> bool {
    entry(map, key, |host, key| host.maps.insert(key, fresh(host.now, value, ttl_ms)));
    true
}

pub(crate) fn map_delete(map: i32, key: &[u8]) -> bool {
    entry(map, key, |host, key| host.maps.remove(&key).is_some())
}

pub(crate) fn map_add(map: i32, key: &[u8], delta: i64, ttl_ms: i64) -> i64 {
    entry(map, key, |host, key| {
        let (value, _) = host.maps.entry(key).or_insert(fresh(host.now, &[], ttl_ms));
        let sum = value.as_slice().try_into().map_or(0, i64::from_le_bytes).saturating_add(delta);
        *value = sum.to_le_bytes().into();
        sum
    })
}

pub(crate) fn counter_add(counter: i32, amount: i64) {
    host(|host| {
        *host.counters.entry(host.handles[counter as usize].clone()).or_default() += amount as u64
    });
}

fn entry<R>(map: i32, key: &[u8], work: impl FnOnce(&mut Host, (String, Vec<u8>)) -> R) -> R {
    host(|host| {
        host.maps.retain(|_, (_, expires)| expires.is_none_or(|expires| host.now < expires));
        work(host, (host.handles[map as usize].clone(), key.into()))
    })
}

fn fresh(now: Duration, value: &[u8], ttl_ms: i64) -> MapValue {
    (value.into(), (ttl_ms > 0).then(|| now + Duration::from_millis(ttl_ms as u64)))
}

pub(super) fn copy(value: &[u8], out: &mut [u8]) -> usize {
    out.iter_mut().zip(value).for_each(|(out, byte)| *out = *byte);
    value.len()
}

#[derive(Debug)]
pub(crate) struct Cell<T>(Mutex<T>);

impl<T> Cell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// Here it makes its value anew each time, so that a test can change the parameters.
#[derive(Default)]
pub struct Once<T>(PhantomData<fn() -> T>);

impl<T> Once<T> {
    /// Without a value yet.
    pub const fn new() -> Self {
        Self(PhantomData)
    }

    /// The value.
    pub fn get(&'static self, make: impl FnOnce() -> T) -> &'static T {
        Box::leak(Box::new(make()))
    }
}
