//! Keeps the interfaces that others announce, in memory and where `rnstatus -d` looks for them.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use rns_core::msgpack;
use tokio::sync::{Notify, mpsc};

use super::super::Services;
use super::DESTINATION;
use super::entry::{Entry, Freshness, Heard};
use crate::config::Discovery;
use crate::driver::Stopped;
use crate::driver::pipeline::{Address, Announce};
use crate::lock;
use crate::stack::Stack;
use crate::time::unix_now;

pub(in crate::services) struct Discoveries {
    pub(super) settings: Discovery,
    folder: PathBuf,
    /// By the names of their files.
    entries: Mutex<BTreeMap<String, Entry>>,
    /// Fires when an interface has been heard.
    pub(super) news: Notify,
}

impl Discoveries {
    /// `None` if the config does not ask for discovery. It blocks.
    pub(in crate::services) fn load(stack: &Stack) -> Option<Self> {
        let settings = stack.settings.discovery.clone()?;
        let folder = stack.storage.python.join("discovery/interfaces");
        let mut entries = BTreeMap::new();
        for file in std::fs::read_dir(&folder).into_iter().flatten().flatten() {
            let stored =
                std::fs::read(file.path()).ok().and_then(|own| msgpack::unpack_exact(&own).ok());
            if let Some((entry, name)) = stored.map(Entry).zip(file.file_name().to_str()) {
                make_room(&mut entries, &folder);
                entries.insert(name.into(), entry);
            }
        }
        stack.driver.tell(|reactor| reactor.pipeline.watch_announces(DESTINATION));
        Some(Self { settings, folder, entries: Mutex::new(entries), news: Notify::new() })
    }

    fn is_source(&self, network: &Address) -> bool {
        self.settings.sources.is_empty() || self.settings.sources.contains(network)
    }

    fn keep(&self, mut entry: Entry) -> io::Result<()> {
        let Some(id) = entry.id() else { return Ok(()) };
        let bytes = {
            let mut entries = lock(&self.entries);
            entry.count(entries.remove(&id).as_ref(), unix_now());
            make_room(&mut entries, &self.folder);
            msgpack::pack(&entries.entry(id.clone()).or_insert(entry).0)
        };
        self.news.notify_one();
        // Python reads every file in the folder as an entry, so the draft is written outside it.
        let draft = self.folder.with_file_name("draft");
        std::fs::create_dir_all(&self.folder)?;
        crate::storage::write_whole(&draft, &bytes)?;
        std::fs::rename(draft, self.folder.join(id))
    }
}

impl Services {
    /// Processes discovery announces one at a time, using a fifth of a core at most. Announces that
    /// overflow the queue are dropped, and come again at their interval.
    pub(in crate::services) async fn listen_for_interfaces(
        self: Arc<Self>,
        mut announces: mpsc::Receiver<(Arc<Announce>, u8)>,
    ) {
        let mut has_complained = false;
        while let Some((announce, hops)) = announces.recv().await {
            let services = self.clone();
            let started = Instant::now();
            let kept =
                tokio::task::spawn_blocking(move || services.discover(&announce, hops)).await;
            if let Ok(Err(error)) = kept
                && !std::mem::replace(&mut has_complained, true)
            {
                tracing::warn!("discovered interfaces cannot be saved: {error}");
            }
            tokio::time::sleep(4 * started.elapsed()).await;
        }
    }

    fn discover(&self, announce: &Announce, hops: u8) -> io::Result<()> {
        let network = announce.identity();
        let Some(known) = self.discoveries.as_ref().filter(|own| own.is_source(&network)) else {
            return Ok(());
        };
        let heard = Heard { app_data: announce.app_data(), network, hops, unix: unix_now() };
        let entry =
            Entry::read(&heard, known.settings.least_value, self.network_identity.as_deref());
        entry.map_or(Ok(()), |entry| known.keep(entry))
    }

    /// The best first: by freshness, then by the work in their stamps. `None` if discovery is off.
    pub(in crate::services) async fn discovered(&self) -> Result<Option<Vec<Entry>>, Stopped> {
        let Some(known) = &self.discoveries else { return Ok(None) };
        let now = unix_now();
        let is_wanted = |entry: &&Entry| {
            entry.freshness(now) != Freshness::Gone
                && entry.hash("network_id").is_some_and(|network| known.is_source(&network))
        };
        let mut entries: Vec<_> =
            lock(&known.entries).values().filter(is_wanted).cloned().collect();
        let worth =
            |own: &Entry| (own.number("value").unwrap_or(0.0) as u32, own.last_heard() as u64);
        entries.sort_by_cached_key(|own| (own.freshness(now), std::cmp::Reverse(worth(own))));

        let identities = |own: &Entry| ["network_id", "transport_id"].map(|key| own.hash(key));
        let identities: Vec<_> = entries.iter().map(identities).collect();
        let are_allowed = self.stack.driver.ask(move |pipeline| {
            let is_allowed = |own: &Option<Address>| {
                own.is_some_and(|own| !pipeline.blackholes().contains_key(&own))
            };
            identities.iter().map(|pair| pair.iter().all(is_allowed)).collect::<Vec<_>>()
        });
        let allowed =
            entries.into_iter().zip(are_allowed.await?).filter(|(_, is_allowed)| *is_allowed);
        Ok(Some(allowed.map(|(entry, _)| entry).collect()))
    }
}

/// Removes an entry if the table is full: a stale one if there is any, and else the most recently
/// discovered, so that a flood displaces only its own entries.
fn make_room(entries: &mut BTreeMap<String, Entry>, folder: &Path) {
    let now = unix_now();
    let standing = |entry: &Entry| match entry.freshness(now) {
        Freshness::Available | Freshness::Unknown => entry.number("discovered").unwrap_or(now),
        Freshness::Stale | Freshness::Gone => f64::INFINITY,
    };
    if entries.len() >= MOST_ENTRIES
        && let Some((id, _)) =
            entries.iter().max_by(|(_, a), (_, b)| standing(a).total_cmp(&standing(b)))
    {
        let id = id.clone();
        let _ = std::fs::remove_file(folder.join(&id));
        entries.remove(&id);
    }
}

const MOST_ENTRIES: usize = 2048;
