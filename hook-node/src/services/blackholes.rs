//! The blackhole list: the node's own, and those of its sources. Each is kept in the file and the
//! form in which Python keeps it.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use data_encoding::HEXLOWER;
use rns_core::msgpack::{self, Value};
use rnshook_runtime::text::excerpt;

use super::finder::find_path;
use super::management::BLACKHOLES;
use super::{Services, python};
use crate::driver::Stopped;
use crate::driver::pipeline::{Address, Blackhole, Destination};
use crate::lock;
use crate::stack::Stack;
use crate::time::unix_now;

type List = BTreeMap<Address, Blackhole>;
/// A source's identity, or `None` for the node itself.
type Source = Option<Address>;

pub(super) struct Blackholes {
    stack: Arc<Stack>,
    lists: Mutex<BTreeMap<Source, List>>,
}

/// Its methods block. A change is on disk before it has any effect, and in effect when they return.
impl Blackholes {
    pub(super) fn load(stack: Arc<Stack>) -> Self {
        let blackholes = Self { stack, lists: Mutex::default() };
        let sources = blackholes.stack.settings.blackhole_sources.iter().copied().map(Some);
        let lists = sources.chain([None]).map(|source| (source, blackholes.read(source))).collect();
        blackholes.enforce(&lists);
        *lock(&blackholes.lists) = lists;
        blackholes
    }

    /// Returns `false` if the identity is on the node's own list already.
    pub(super) fn add(
        &self,
        identity: Address,
        until: Option<f64>,
        reason: Option<&str>,
    ) -> io::Result<bool> {
        let mut lists = lock(&self.lists);
        let mut own = current(&lists, None);
        if own.contains_key(&identity) {
            return Ok(false);
        }
        if own.len() >= MOST_OWN {
            return Err(io::Error::other(format!("the list is full, with {MOST_OWN} identities")));
        }
        own.insert(identity, entry(*self.stack.identity.hash(), until, reason));
        self.store(&mut lists, None, own).map(|()| true)
    }

    /// Returns `false` if the identity was on no list. A source's entry returns when its list is
    /// next fetched.
    pub(super) fn remove(&self, identity: &Address) -> io::Result<bool> {
        let mut lists = lock(&self.lists);
        let mut was_listed = false;
        for source in lists.keys().copied().collect::<Vec<_>>() {
            let mut list = current(&lists, source);
            if list.remove(identity).is_some() {
                self.store(&mut lists, source, list)?;
                was_listed = true;
            }
        }
        Ok(was_listed)
    }

    /// Replaces a source's list with the one just fetched.
    fn update(&self, source: Address, bytes: &[u8]) -> io::Result<()> {
        let list = parse(bytes, source).ok_or_else(|| io::Error::other("its answer is no list"))?;
        let mut lists = lock(&self.lists);
        if lists.get(&Some(source)) == Some(&list) {
            return Ok(());
        }
        self.store(&mut lists, Some(source), list)
    }

    fn store(
        &self,
        lists: &mut BTreeMap<Source, List>,
        source: Source,
        list: List,
    ) -> io::Result<()> {
        crate::storage::write_whole(
            &self.file(source),
            &msgpack::pack(&python::blackholes(&list)),
        )?;
        lists.insert(source, list);
        self.enforce(lists);
        Ok(())
    }

    /// Merges the lists, and returns when the driver has the result. Where lists share an
    /// identity, the entry that lasts longest wins, and on a tie the node's own.
    fn enforce(&self, lists: &BTreeMap<Source, List>) {
        let mut all = List::new();
        let end = |entry: &Blackhole| entry.until.unwrap_or(f64::INFINITY);
        for (identity, entry) in lists.values().flatten() {
            if all.get(identity).is_none_or(|other| end(other) < end(entry)) {
                all.insert(*identity, entry.clone());
            }
        }
        // A driver that has stopped passes no announces, and the list is on disk for the next.
        let _ = self.stack.driver.ask_blocking(|reactor| reactor.pipeline.set_blackholes(all));
    }

    fn read(&self, source: Source) -> List {
        let file = self.file(source);
        let source = source.unwrap_or(*self.stack.identity.hash());
        let list = match std::fs::read(&file) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Some(List::new()),
            read => read.ok().and_then(|bytes| parse(&bytes, source)),
        };
        list.unwrap_or_else(|| {
            tracing::warn!("{} cannot be read, so nobody on it is blackholed", file.display());
            List::new()
        })
    }

    fn file(&self, source: Source) -> PathBuf {
        let name = source.map_or("local".into(), |source| HEXLOWER.encode(&source));
        self.stack.storage.python.join("blackhole").join(name)
    }
}

impl Services {
    /// Keeps fetching a source's list. If it cannot be reached, it is tried again each minute, and
    /// its last list stays in force.
    pub(super) async fn follow_blackhole_source(self: Arc<Self>, source: Address) {
        let mut has_complained = false;
        while let Ok(fetched) = self.fetch_list(source).await {
            let services = self.clone();
            let update = move || services.blackholes.update(source, &fetched?);
            let outcome =
                tokio::task::spawn_blocking(update).await.unwrap_or_else(|end| Err(end.into()));
            if let (Err(why), false) = (&outcome, has_complained) {
                let source = HEXLOWER.encode(&source);
                tracing::warn!("the blackhole list of {source} is not updated yet: {why}");
            }
            has_complained = outcome.is_err();
            let interval = self.stack.settings.blackhole_interval;
            tokio::time::sleep(if has_complained { RETRY_AFTER } else { interval }).await;
        }
    }

    async fn fetch_list(&self, source: Address) -> Result<io::Result<Vec<u8>>, Stopped> {
        let driver = &self.stack.driver;
        let destination = Destination::hash_of(BLACKHOLES, &source);
        find_path(driver, destination, RETRY_AFTER).await?;
        let fetch = driver.ask(move |pipeline| pipeline.fetch(destination, "/list", LONGEST_LIST));
        let Some(response) = fetch.await? else {
            return Ok(Err(io::Error::other("there is no path to it")));
        };
        let response =
            tokio::time::timeout(LONGEST_FETCH, response).await.ok().and_then(Result::ok);
        Ok(response.ok_or_else(|| io::Error::other("it did not answer, or its list is over 4 MiB")))
    }
}

/// A copy of a list, without the entries that have ended.
fn current(lists: &BTreeMap<Source, List>, source: Source) -> List {
    let mut list = lists.get(&source).cloned().unwrap_or_default();
    let now = unix_now();
    list.retain(|_, entry| entry.until.is_none_or(|until| now < until));
    list
}

/// Makes an entry with the reason shortened and made printable, as Python's programs print it as
/// is.
fn entry(source: Address, until: Option<f64>, reason: Option<&str>) -> Blackhole {
    let reason = reason.map(|reason| excerpt(reason.as_bytes(), LONGEST_REASON));
    Blackhole { source, until, reason }
}

fn parse(bytes: &[u8], source: Address) -> Option<List> {
    let Ok(Value::Map(entries)) = msgpack::unpack_exact(bytes) else { return None };
    let read = |(identity, details): &(Value, Value)| {
        let until = details.map_get("until").and_then(Value::as_number);
        let reason = details.map_get("reason").and_then(Value::as_str);
        Some((identity.as_bin()?.try_into().ok()?, entry(source, until, reason)))
    };
    Some(entries.iter().filter_map(read).collect())
}

pub(super) const LONGEST_REASON: usize = 256;
const MOST_OWN: usize = 10_000;
/// Room for a full list of another node's, with the longest reasons.
const LONGEST_LIST: usize = 4 << 20;
const LONGEST_FETCH: Duration = Duration::from_secs(30 * 60);
const RETRY_AFTER: Duration = Duration::from_secs(60);
