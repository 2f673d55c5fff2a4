//! Map entries that an operator set, which outlast a restart.

use std::collections::BTreeMap;
use std::time::Duration;

use data_encoding::HEXLOWER;
use rnshook_client::protocol::Bytes;
use rnshook_runtime::{Hook, Name};
use rnshook_ticket::Timestamp;
use serde::{Deserialize, Serialize};

use crate::control::Node;
use crate::failure::Result;
use crate::state::{Batch, Store};

/// Changes to an operator's entries that are undone unless they are confirmed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct MapUndo {
    /// In milliseconds since 1970.
    pub(crate) at: u64,
    /// What each entry was before, by its key in the store.
    pub(crate) before: BTreeMap<String, Option<Pin>>,
    /// How many changes it covers.
    #[serde(default)]
    pub(crate) changes: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pin {
    pub(crate) value: Bytes,
    pub(crate) expires: Option<u64>,
}

impl Pin {
    pub(crate) fn key(hook: &Name, map: &Name, key: &[u8]) -> String {
        format!("{}{map}/{}", Self::prefix(hook.as_str()), HEXLOWER.encode(key))
    }

    pub(super) fn prefix(hook: &str) -> String {
        format!("{PREFIX}{hook}/")
    }

    pub(super) fn bring_forward(store: &Store, batch: &mut Batch, seconds: u64) -> Result<()> {
        for (key, pin) in store.scan::<Self>(PREFIX)? {
            if let Some(expires) = pin.expires {
                let expires = Some(expires.saturating_sub(seconds));
                batch.put(format!("{PREFIX}{key}"), &Self { expires, ..pin });
            }
        }
        Ok(())
    }

    /// Fills the maps of a hook that takes over no others.
    pub(super) fn restore(node: &Node, hook: &mut Hook) -> Result<()> {
        for (key, pin) in node.store.scan::<Self>(&Self::prefix(hook.name().as_str()))? {
            Entry::new(node, &key, Some(pin)).into_iter().for_each(|entry| entry.put_into(hook));
        }
        Ok(())
    }
}

/// An operator's entry, or the lack of one, as the driver takes it.
pub(super) struct Entry {
    map: Name,
    key: Vec<u8>,
    value: Option<(Bytes, Option<Duration>)>,
}

impl Entry {
    /// `key` is that in the store, or its last two parts.
    pub(super) fn new(node: &Node, key: &str, pin: Option<Pin>) -> Option<Self> {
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

pub(crate) fn forget_expired_pins(store: &Store, batch: &mut Batch, now: Timestamp) -> Result<()> {
    for (key, pin) in store.scan::<Pin>(PREFIX)? {
        if pin.expires.is_some_and(|expires| expires <= now.as_secs()) {
            batch.delete(format!("{PREFIX}{key}"));
        }
    }
    Ok(())
}

const PREFIX: &str = "pin/";
