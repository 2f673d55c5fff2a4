//! Putting an operator's map entries into a hook.

use std::time::Duration;

use data_encoding::HEXLOWER;
use rnshook_client::protocol::Bytes;
use rnshook_runtime::{Hook, Name};
use rnshook_ticket::Timestamp;

use crate::failure::Result;
use crate::node_state::NodeState;
use crate::registry::Pin;

impl Pin {
    /// Puts the stored entries into a hook that inherits no maps from a running version.
    pub(super) fn restore(node: &NodeState, hook: &mut Hook) -> Result<()> {
        for (key, pin) in node.store.scan::<Self>(&Self::prefix(hook.name().as_str()))? {
            Entry::new(node, &key, Some(pin)).into_iter().for_each(|entry| entry.put_into(hook));
        }
        Ok(())
    }
}

/// An operator's entry to set or remove, in the form that the driver needs.
pub(super) struct Entry {
    map: Name,
    key: Vec<u8>,
    value: Option<(Bytes, Option<Duration>)>,
}

impl Entry {
    /// `key` is the entry's key in the store, or just its last two parts, `MAP/KEY`.
    pub(super) fn new(node: &NodeState, key: &str, pin: Option<Pin>) -> Option<Self> {
        let mut parts = key.rsplit('/');
        let key = HEXLOWER.decode(parts.next()?.as_bytes()).ok()?;
        let left = |expires| node.clock.until(Timestamp::from_secs(expires));
        let value = pin.map(|pin| (pin.value, pin.expires.map(left)));
        let value = value.filter(|(_, ttl)| *ttl != Some(Duration::ZERO));
        Some(Self { map: parts.next()?.parse().ok()?, key, value })
    }

    pub(super) fn put_into(&self, hook: &mut Hook) {
        let Self { map, key, value } = self;
        let Some((value, ttl)) = value else {
            hook.maps_mut().remove(map.as_str(), key);
            return;
        };
        if let Err(error) = hook.maps_mut().pin(map, key, value, *ttl) {
            let name = hook.name();
            tracing::warn!("an entry of the map `{map}` of `{name}` was not restored: {error}");
        }
    }
}
