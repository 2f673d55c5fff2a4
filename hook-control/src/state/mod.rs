//! What a node remembers. An answered change is on disk before its answer.

mod audit;
mod batch;
mod clock;
mod crashes;
mod ledger;
mod modules;
mod requests;
mod reserve;
mod store;

use std::io;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use self::audit::{Audit, Ring};
pub(crate) use self::batch::Batch;
pub(crate) use self::clock::Clock;
pub(crate) use self::crashes::Crashes;
pub(crate) use self::ledger::{Edit, Ledger};
pub(crate) use self::modules::Modules;
pub(crate) use self::requests::{Earlier, Requests};
pub(crate) use self::store::Store;

/// Why a state folder could not be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StateError {
    /// Another node has it open.
    #[error("another node is already running on {0}; stop it, or give this one its own folder")]
    InUse(PathBuf),
    /// A newer version wrote it.
    #[error("{folder} has state format {found}, which needs a newer rnshook")]
    Newer {
        /// The folder.
        folder: PathBuf,
        /// Its format version.
        found: u32,
    },
    /// It cannot be trusted to hold every revocation.
    #[error(
        "the state in {folder} is damaged ({reason}). To start again with a new key, no tickets and only \
         the config's hooks, move that folder away"
    )]
    Damaged {
        /// The folder.
        folder: PathBuf,
        /// What is wrong.
        reason: String,
    },
    /// The system refused.
    #[error("cannot use {0}: {1}")]
    Io(PathBuf, io::Error),
}

/// Locks, ignoring poison. State changes only after its write has succeeded, so a panic leaves none
/// half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
