//! The operations on peers, and keeping the bans on disk.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rnshook_client::ops::{self, BanInfo, Done, PeerInfo, PeersClosed};
use rnshook_client::protocol::{Code, Failure};
use rnshook_control::Call;
use rnshook_runtime::text::{excerpt, printable};
use rnshook_ticket::Scope;
use tokio::sync::Notify;

use super::Services;
use super::operations::{Result, invalid, require_named};
use crate::bans::Range;
use crate::driver::pipeline::{Condition, IN, InterfaceStatus, OUT};
use crate::interfaces::Role;
use crate::lock;
use crate::stack::losses;
use crate::time::unix_now;

impl Services {
    pub(super) fn list_peers(&self, _: &mut Call, _: ops::PeerList) -> Result<Vec<PeerInfo>> {
        let status = self.stack.driver.status_blocking()?;
        let describe = |own: &InterfaceStatus| {
            let mut peer = PeerInfo::default();
            peer.id = own.id.0;
            let is_carrying = own.profile.role == Role::Mesh && own.condition == Condition::Up;
            match own.profile.passage.as_ref().filter(|_| is_carrying).map(|own| own.seen()) {
                Some(seen) => {
                    peer.address = seen.far_end;
                    peer.route = seen.route;
                    peer.expires = seen.expires.map(|own| own.as_secs());
                }
                None => peer.address = own.profile.place.as_ref()?.to_string(),
            }
            peer.name = printable(&own.profile.name);
            peer.listener = printable(&status.parent_of(own).unwrap_or(own).profile.name);
            peer.age = own.age as u64;
            [peer.rx_rate, peer.tx_rate] = own.speeds[0];
            [peer.rx_packets, peer.tx_packets] = [IN, OUT].map(|way| own.traffic.all[way].packets);
            peer.announces = own.traffic.announces[IN].packets;
            peer.dropped = losses(own);
            peer.dropped.extend((own.filtered > 0).then(|| ("hook".into(), own.filtered)));
            Some(peer)
        };
        Ok(status.interfaces.iter().filter_map(describe).collect())
    }

    pub(super) fn list_bans(&self, _: &mut Call, _: ops::BanList) -> Result<Vec<BanInfo>> {
        Ok(self.stack.driver.ask_blocking(|reactor| reactor.pipeline.bans().list())?)
    }

    pub(super) fn kick(&self, call: &mut Call, input: ops::PeerKick) -> Result<PeersClosed> {
        call.describe(&input.peer);
        require_named(call, Scope::Bans)?;
        let id = input.peer.parse::<u64>().ok();
        let exact = input.peer.parse::<SocketAddr>().ok();
        let range = (id.is_none() && exact.is_none()).then(|| range(&input.peer)).transpose()?;
        let closed = self.stack.driver.ask_blocking(move |reactor| {
            reactor.kick(|own, place| {
                id == Some(own.0)
                    || exact.is_some_and(|exact| place.address() == Some(exact))
                    || range.as_ref().is_some_and(|range| place.is_in(range))
            })
        });
        match closed? {
            0 => Err(Failure::new(
                Code::NotFound,
                "no such peer is connected to a listener; see `peer list`, and `peer remove` for one that the node calls",
            )),
            closed => Ok(closed_ones(closed)),
        }
    }

    pub(super) fn ban(&self, call: &mut Call, input: ops::PeerBan) -> Result<PeersClosed> {
        let time = input.duration.map(|seconds| format!(" for {seconds} s")).unwrap_or_default();
        call.describe(format_args!("{}{time}", input.range));
        require_named(call, Scope::Bans)?;
        let range = range(&input.range)?;
        let mut ban = BanInfo::default();
        if input.duration == Some(0) || input.reason.len() > LONGEST_REASON {
            return Err(invalid(
                "a ban lasts at least a second, and its reason has at most 100 bytes",
            ));
        }
        ban.since = unix_now() as u64;
        ban.reason = printable(&input.reason);
        ban.until = input.duration.map(|seconds| ban.since.saturating_add(seconds).min(LATEST));
        let closed = self.stack.driver.ask_blocking(move |reactor| reactor.ban(range, ban))?;
        let closed = closed.map_err(|why| Failure::new(Code::Busy, why))?;
        self.save_bans().map_err(unsaved)?;
        Ok(closed_ones(closed))
    }

    pub(super) fn unban(&self, call: &mut Call, input: ops::PeerUnban) -> Result<Done> {
        call.describe(&input.range);
        require_named(call, Scope::Bans)?;
        let range = range(&input.range)?;
        if !self.stack.driver.ask_blocking(move |reactor| reactor.pipeline.bans().remove(&range))? {
            return Err(Failure::new(
                Code::NotFound,
                "there is no ban of just that; see `peer bans`",
            ));
        }
        self.save_bans().map(|()| Done::default()).map_err(unsaved)
    }

    /// Loads the saved bans. It blocks, and must run before any interface starts.
    pub(super) fn load_bans(&self) {
        let path = self.stack.storage.own.join(FILE);
        let read = std::fs::read(&path).and_then(|json| Ok(serde_json::from_slice(&json)?));
        // Keep a copy of a damaged file, as the next save would lose the bans that were not loaded.
        let keep_copy = move |trouble: String| {
            let copy = path.with_extension("json.damaged");
            let path = &path;
            let kept = match std::fs::copy(path, &copy) {
                Ok(_) => format!("a copy is kept as {}", copy.display()),
                Err(error) => format!("no copy of it can be kept: {error}"),
            };
            tracing::error!("{} {trouble}; {kept}", path.display());
        };
        let bans: Vec<BanInfo> = match read {
            Ok(bans) => bans,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return,
            Err(error) => return keep_copy(format!("cannot be read: {error}")),
        };
        let refused = self.stack.driver.ask_blocking(|reactor| {
            let refused = bans.into_iter().filter_map(|ban| {
                let text = excerpt(ban.range.as_bytes(), 64);
                let taken = ban.range.parse().and_then(|range| reactor.ban(range, ban));
                taken.is_err().then_some(text)
            });
            refused.collect::<Vec<_>>()
        });
        if let Ok([first, others @ ..]) = refused.as_deref() {
            keep_copy(format!(
                "has bans that cannot be taken: `{first}` and {} more",
                others.len()
            ));
        }
    }

    /// Saves the bans that hooks make, at most once in ten seconds to spare the disk.
    pub(super) async fn keep_saving_bans(self: Arc<Self>, changed: Arc<Notify>) {
        loop {
            changed.notified().await;
            let services = self.clone();
            if let Ok(Err(error)) = tokio::task::spawn_blocking(move || services.save_bans()).await
            {
                tracing::warn!("the bans cannot be saved: {error}");
            }
            tokio::time::sleep(Duration::from_secs(10)).await;
        }
    }

    /// It blocks.
    pub(crate) fn save_bans(&self) -> io::Result<()> {
        let _turn = lock(&self.saving_bans);
        let path = self.stack.storage.own.join(FILE);
        let bans = self.stack.driver.ask_blocking(|reactor| reactor.pipeline.bans().list())?;
        if bans.is_empty() && !path.exists() {
            return Ok(());
        }
        crate::storage::write_whole(&path, &serde_json::to_vec(&bans)?)
    }
}

fn range(text: &str) -> Result<Range> {
    text.parse()
        .map_err(|what| invalid(format!("`{}` is not {what}", excerpt(text.as_bytes(), 64))))
}

fn closed_ones(closed: u64) -> PeersClosed {
    let mut output = PeersClosed::default();
    output.closed = closed;
    output
}

fn unsaved(error: io::Error) -> Failure {
    let message = format!("it holds only until the node stops, as it cannot be saved: {error}");
    Failure::new(Code::Uncertain, message)
}

const FILE: &str = "bans.json";
const LONGEST_REASON: usize = 100;
/// The end of the year 9999.
const LATEST: u64 = 253_402_300_799;
