//! Getting a module by its hash from a hub, a fellow member or a group. What has come so far is
//! kept in a file, so that neither a lost connection nor a restart loses it. All of it blocks.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rnshook_client::hub::{ModuleKey, ops};
use rnshook_client::protocol::{Code, Failure, Operation};
use rnshook_client::{Client, Error};
use rnshook_runtime::Module;
use tokio::runtime::Handle;
use tokio::time::timeout;

use crate::compile;
use crate::failure::{Result, busy, failed, invalid};
use crate::group::Membership;
use crate::node_state::NodeState;
use crate::spoke::{Link, Spoke};
use crate::state::lock;

enum Source<'a> {
    Hub(Client),
    /// The other members that, according to this hub, hold the module.
    Fellows(&'a Spoke, &'a Link, Client),
    Group(Arc<Membership>),
}

struct Download {
    key: ModuleKey,
    path: PathBuf,
    /// The bytes in that file.
    so_far: Vec<u8>,
    deadline: Instant,
    /// Whether a source that may hold the module failed or ran out of time, so a retry may help.
    was_cut_off: bool,
}

impl NodeState {
    /// The module with this hash, from wherever it can be had.
    pub(crate) fn fetch_by_hash(&self, hash: &str) -> Result<Module> {
        if let Ok(module) = self.modules.read(hash.parse().map_err(invalid)?) {
            return Ok(module);
        }
        let (wasm, path) = self.download(hash)?;
        let _ = fs::remove_file(path);
        compile::read_upload(&self.compile_command, &wasm)
    }

    /// Downloads the module now, so that [`Self::fetch_by_hash`] will find it on disk.
    pub(crate) fn fetch_ahead(&self, hash: &str) -> Result<()> {
        let is_held = self.modules.read(hash.parse().map_err(invalid)?).is_ok();
        if is_held { Ok(()) } else { self.download(hash).map(drop) }
    }

    fn download(&self, hash: &str) -> Result<(Vec<u8>, PathBuf)> {
        let unknown = |why: &str| {
            Failure::new(Code::UnknownModule, format!("the node holds no module {hash}, and {why}"))
        };
        if self.spoke.get().is_none() && self.memberships().is_empty() {
            return Err(unknown("has no hub or group to ask; send the file"));
        }
        let key = ModuleKey::from_hash(hash).ok_or_else(|| invalid("that is not a hash"))?;
        let deadline = Instant::now() + TIME_FOR_A_CALL;
        let mut first_source = lock(&self.fetching);
        let path = self.store.folder().join("fetching").join(key.id());
        let so_far = fs::read(&path).unwrap_or_default();
        let was_cut_off = self.spoke.get().is_some_and(|spoke| spoke.joined().count() == 0);
        let mut download = Download { key, path, so_far, deadline, was_cut_off };
        match download.run(&self.sources(), &mut first_source) {
            Ok(Some(wasm)) => Ok((wasm, download.path)),
            Ok(None) if download.was_cut_off => Err(busy(format!(
                "the node has fetched {} bytes of the module so far; try again, and it goes on from there",
                download.so_far.len()
            ))),
            Ok(None) if self.spoke.get().is_none() => {
                Err(unknown("no member of its groups gave it; send the file"))
            }
            Ok(None) => {
                Err(unknown("neither a hub nor a fellow member gave it; `hub push` its file"))
            }
            Err(error) => Err(failed(format!("the node cannot store the module: {error}"))),
        }
    }

    fn sources(&self) -> Vec<Source<'_>> {
        let mut sources = Vec::new();
        if let Some(spoke) = self.spoke.get() {
            sources.extend(spoke.joined().map(|(_, hub)| Source::Hub(hub)));
            sources.extend(spoke.joined().map(|(link, hub)| Source::Fellows(spoke, link, hub)));
        }
        sources.extend(self.memberships().into_iter().map(Source::Group));
        sources
    }
}

impl Download {
    /// Asks the sources in order, from `first_source`. If one uses up the time, the next attempt
    /// starts after it, so that a slow source cannot keep the others from being asked.
    fn run(&mut self, sources: &[Source], first_source: &mut usize) -> io::Result<Option<Vec<u8>>> {
        if let Ok(wasm) = self.key.open(&self.so_far) {
            return Ok(Some(wasm));
        }
        let first = std::mem::take(first_source);
        for place in (first..first + sources.len()).map(|place| place % sources.len()) {
            let wasm = match &sources[place] {
                Source::Hub(hub) => self.take_from(hub)?,
                Source::Fellows(spoke, link, hub) => {
                    let holders = self.ask(hub, make!(ops::ModuleHolders { id: self.key.id() }));
                    self.take_from_any(&holders.unwrap_or_default(), async |holder, patience| {
                        spoke.connect_to_fellow(link, holder, patience).await
                    })?
                }
                Source::Group(group) => {
                    let holders = Handle::current().block_on(group.holders(&self.key.id()));
                    self.take_from_any(&holders, async |holder, patience| {
                        timeout(patience, group.connect_for_module(holder)).await.ok()?
                    })?
                }
            };
            if wasm.is_some() {
                return Ok(wasm);
            } else if self.time_left().is_none() {
                *first_source = place + 1;
                break;
            }
        }
        Ok(None)
    }

    fn take_from_any<Holder>(
        &mut self,
        holders: &[Holder],
        connect: impl AsyncFn(&Holder, Duration) -> Option<Client>,
    ) -> io::Result<Option<Vec<u8>>> {
        for holder in holders.iter().take(MOST_HOLDERS) {
            let Some(left) = self.time_left() else { break };
            let connecting = connect(holder, left.min(TIME_TO_CONNECT));
            let Some(fellow) = Handle::current().block_on(connecting) else { continue };
            let wasm = self.take_from(&fellow);
            Handle::current().block_on(fellow.close());
            if !matches!(wasm, Ok(None)) {
                return wasm;
            }
        }
        Ok(None)
    }

    fn take_from(&mut self, source: &Client) -> io::Result<Option<Vec<u8>>> {
        // If the complete download is wrong, an earlier source's bytes may be to blame. This source
        // then gets one more try, from the start.
        let mut may_start_again = !self.so_far.is_empty();
        loop {
            let offset = self.so_far.len() as u64;
            let Some(piece) = self.ask(source, make!(ops::ModuleGet { id: self.key.id(), offset }))
            else {
                return Ok(None);
            };
            let due = piece.size.saturating_sub(offset).min(ModuleKey::PIECE as u64);
            if piece.size > ModuleKey::MAX_LEN || piece.bytes.len() as u64 != due {
                return Ok(None);
            }
            self.append(&piece.bytes)?;
            if (self.so_far.len() as u64) < piece.size {
                continue;
            }
            if let Ok(wasm) = self.key.open(&self.so_far) {
                return Ok(Some(wasm));
            }
            tracing::warn!("what was fetched is not the module that was asked for, and is dropped");
            self.so_far.clear();
            fs::remove_file(&self.path)?;
            if !std::mem::take(&mut may_start_again) {
                return Ok(None);
            }
        }
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        if let Some(folder) = self.path.parent().filter(|_| self.so_far.is_empty()) {
            make_room(folder)?;
        }
        File::options().create(true).append(true).open(&self.path)?.write_all(bytes)?;
        self.so_far.extend(bytes);
        Ok(())
    }

    fn ask<O: Operation>(&mut self, source: &Client, input: O) -> Option<O::Output> {
        self.time_left()?;
        let asking = async { timeout(TIME_FOR_A_PIECE, source.call(input)).await };
        match Handle::current().block_on(asking) {
            Ok(Ok(output)) => return Some(output),
            Ok(Err(Error::Failed(failure))) if failure.code == Code::UnknownModule => {}
            _ => self.was_cut_off = true,
        }
        None
    }

    fn time_left(&mut self) -> Option<Duration> {
        let left = self.deadline.checked_duration_since(Instant::now());
        self.was_cut_off |= left.is_none();
        left
    }
}

/// Deletes all unfinished downloads but the latest.
fn make_room(folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let mut files: Vec<_> = fs::read_dir(folder)?.flatten().collect();
    files.sort_by_key(|file| file.metadata().and_then(|about| about.modified()).ok());
    files.iter().rev().skip(1).try_for_each(|file| fs::remove_file(file.path()))
}

/// Even if the last piece runs past this, there is time to compile within the minute that a caller
/// waits.
const TIME_FOR_A_CALL: Duration = Duration::from_secs(25);
const TIME_FOR_A_PIECE: Duration = Duration::from_secs(15);
const TIME_TO_CONNECT: Duration = Duration::from_secs(6);
const MOST_HOLDERS: usize = 4;
