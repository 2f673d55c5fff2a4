//! Map entries that an operator set, which outlast a restart.

use std::collections::BTreeMap;

use data_encoding::HEXLOWER;
use rnshook_client::protocol::Bytes;
use rnshook_runtime::Name;
use rnshook_ticket::Timestamp;
use serde::{Deserialize, Serialize};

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

    pub(crate) fn prefix(hook: &str) -> String {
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
