//! The blackhole list, in the file and the form in which Python keeps it.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use rns_core::msgpack::{self, Value};

use super::python;
use crate::driver::pipeline::{Address, Blackhole};
use crate::lock;
use crate::stack::Stack;
use crate::time::unix_now;

type List = BTreeMap<Address, Blackhole>;

pub(super) struct Blackholes {
    stack: Arc<Stack>,
    own: Mutex<List>,
}

impl Blackholes {
    pub(super) fn load(stack: Arc<Stack>) -> Self {
        let blackholes = Self { stack, own: Mutex::default() };
        let file = blackholes.file();
        let own = match std::fs::read(&file) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Some(List::new()),
            read => read.ok().and_then(|bytes| parse(&bytes, *blackholes.stack.identity.hash())),
        };
        let own = own.unwrap_or_else(|| {
            tracing::warn!("{} cannot be read, so no identity is blackholed", file.display());
            List::new()
        });
        blackholes.enforce(&own);
        *lock(&blackholes.own) = own;
        blackholes
    }

    /// Returns `false` if the identity is on the list already. It blocks.
    pub(super) fn add(
        &self,
        identity: Address,
        until: Option<f64>,
        reason: Option<String>,
    ) -> io::Result<bool> {
        let entry = Blackhole { source: *self.stack.identity.hash(), until, reason };
        self.change(|own| !own.contains_key(&identity) && own.insert(identity, entry).is_none())
    }

    /// Returns `false` if the identity was not on the list. It blocks.
    pub(super) fn remove(&self, identity: &Address) -> io::Result<bool> {
        self.change(|own| own.remove(identity).is_some())
    }

    /// A change is on disk before it has any effect.
    fn change(&self, edit: impl FnOnce(&mut List) -> bool) -> io::Result<bool> {
        let (mut own, now) = (lock(&self.own), unix_now());
        let mut next = own.clone();
        next.retain(|_, entry| entry.until.is_none_or(|until| now < until));
        if !edit(&mut next) {
            return Ok(false);
        }
        crate::storage::write_whole(&self.file(), &msgpack::pack(&python::blackholes(&next)))?;
        self.enforce(&next);
        *own = next;
        Ok(true)
    }

    fn enforce(&self, list: &List) {
        let list = list.clone();
        self.stack.driver.tell(|reactor| reactor.pipeline.set_blackholes(list));
    }

    fn file(&self) -> PathBuf {
        self.stack.storage.python.join("blackhole/local")
    }
}

fn parse(bytes: &[u8], source: Address) -> Option<List> {
    let Ok(Value::Map(entries)) = msgpack::unpack_exact(bytes) else { return None };
    let entry = |(identity, details): &(Value, Value)| {
        let until = details.map_get("until").and_then(Value::as_number);
        let reason = details.map_get("reason").and_then(Value::as_str).map(Into::into);
        Some((identity.as_bin()?.try_into().ok()?, Blackhole { source, until, reason }))
    };
    Some(entries.iter().filter_map(entry).collect())
}
