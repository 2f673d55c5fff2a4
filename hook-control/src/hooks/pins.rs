//! Map entries that an operator set, which outlast a restart.

use data_encoding::HEXLOWER;
use rnshook_client::protocol::Bytes;
use rnshook_runtime::{Hook, Name};
use rnshook_ticket::Timestamp;
use serde::{Deserialize, Serialize};

use crate::control::Node;
use crate::failure::Result;
use crate::state::{Batch, Store};

#[derive(Serialize, Deserialize)]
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
            let ttl = pin.expires.map(|expires| node.clock.until(Timestamp::from_secs(expires)));
            if let Some((map, key)) = key.split_once('/')
                && let (Ok(map), Ok(key)) = (map.parse(), HEXLOWER.decode(key.as_bytes()))
                && ttl.is_none_or(|ttl| !ttl.is_zero())
                && let Err(error) = hook.maps_mut().pin(&map, &key, &pin.value, ttl)
            {
                tracing::warn!(
                    "an entry of the map `{map}` of `{}` was not restored: {error}",
                    hook.name()
                );
            }
        }
        Ok(())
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
