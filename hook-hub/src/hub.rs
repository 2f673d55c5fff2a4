//! What all parts of the hub share.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use anyhow::Result;
use rnshook_ticket::{PublicKey, SecretKey, Timestamp};

use crate::args::Args;
use crate::gate::Guests;
use crate::mail::Mailroom;
use crate::modules::Modules;
use crate::registry::Registry;
use crate::store::Store;

pub(crate) struct Hub {
    pub(crate) key: SecretKey,
    pub(crate) admins: Vec<PublicKey>,
    /// The bytes that mail and modules may take together.
    pub(crate) space: u64,
    pub(crate) store: Store,
    /// Held from deciding on a change until it is on disk and in memory. The locks below are held
    /// only for moments, and one at a time.
    pub(crate) changing: Mutex<()>,
    pub(crate) registry: Mutex<Registry>,
    pub(crate) mail: Mutex<Mailroom>,
    pub(crate) modules: Modules,
    pub(crate) guests: Guests,
}

impl Hub {
    pub(crate) fn open(arguments: &Args) -> Result<Self> {
        let (store, key) = Store::open(&arguments.state)?;
        Ok(Self {
            key,
            admins: arguments.admin.clone(),
            space: arguments.space,
            changing: Mutex::new(()),
            registry: Mutex::new(Registry::open(&store)?),
            mail: Mutex::new(Mailroom::open(&store)?),
            modules: Modules::open(&arguments.state.join("modules"))?,
            guests: Guests::default(),
            store,
        })
    }

    pub(crate) fn id(&self) -> PublicKey {
        self.key.public()
    }

    pub(crate) fn free_space(&self) -> u64 {
        let mail = lock(&self.mail).bytes();
        self.space.saturating_sub(mail + self.modules.bytes())
    }
}

/// Locks, ignoring poison. Memory changes only after its write has succeeded, so a panic leaves
/// nothing half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// In seconds since 1970.
pub(crate) fn now() -> u64 {
    Timestamp::from(SystemTime::now()).as_secs()
}
