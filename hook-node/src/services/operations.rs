//! The control operations that do what Python's `rnpath`, `rnprobe` and `rnstatus -d` do.

use std::sync::Arc;
use std::time::Duration;

use data_encoding::{HEXLOWER, HEXLOWER_PERMISSIVE};
use rnshook_client::ops::{self, Done};
use rnshook_client::protocol::{Code, Failure, Operation};
use rnshook_control::{Call, Operations};
use rnshook_runtime::text::{excerpt, printable};
use rnshook_ticket::{Authority, Scope};
use tokio::runtime::Handle;
use tokio::sync::SemaphorePermit;

use super::Services;
use super::blackholes::LONGEST_REASON;
use super::discovery::{Entry, Freshness};
use super::finder::find_path;
use crate::driver::pipeline::{Address, PathStatus, Pipeline};
use crate::stack::describe_path;
use crate::time::unix_now;

pub(super) type Result<T> = std::result::Result<T, Failure>;

impl Services {
    /// Registers the node's operations, except at paths where an embedding program has its own.
    pub(crate) fn register(self: &Arc<Self>, operations: &mut Operations) {
        macro_rules! serve {
            ($($input:ident => $handler:ident,)*) => {$(
                if !operations.contains(ops::$input::PATH) {
                    let services = Arc::downgrade(self);
                    operations.register(move |call, input: ops::$input| {
                        services.upgrade().ok_or(crate::driver::Stopped)?.$handler(call, input)
                    });
                }
            )*};
        }
        serve! {
            PathList => list_paths,
            PathDrop => drop_paths,
            PathRequest => request_path,
            Probe => probe,
            BlackholeList => list_blackholes,
            BlackholeAdd => add_blackhole,
            BlackholeRemove => remove_blackhole,
            DiscoveredList => list_discovered,
            PeerList => list_peers,
            BanList => list_bans,
            PeerKick => kick,
            PeerBan => ban,
            PeerUnban => unban,
            PeerAdd => add_peer,
            PeerRemove => remove_peer,
        }
        if !operations.contains(ops::PeerLink::PATH) {
            let services = Arc::downgrade(self);
            operations.register_stream(move |call, input| {
                services.upgrade().ok_or(crate::driver::Stopped)?.link_peer(call, input)
            });
        }
    }

    fn list_paths(&self, _: &mut Call, input: ops::PathList) -> Result<ops::PathPage> {
        let limit = input.limit.unwrap_or(100) as usize;
        if limit > 10_000 {
            return Err(invalid("at most 10,000 paths can be listed at a time"));
        }
        let start = input.destination.unwrap_or_default().trim_matches(['<', '>']).to_lowercase();
        let is_wanted = |path: &&PathStatus| {
            input.max_hops.is_none_or(|most| path.hops <= most)
                && input.interface.as_ref().is_none_or(|name| path.interface.name == *name)
                && (start.is_empty() || HEXLOWER.encode(&path.destination).starts_with(&start))
        };
        let all = self.stack.nearest_paths()?;
        let mut page = ops::PathPage::default();
        let wanted = || all.iter().filter(is_wanted);
        page.total = wanted().count() as u64;
        page.paths = wanted().skip(input.offset as usize).take(limit).map(describe_path).collect();
        Ok(page)
    }

    fn drop_paths(&self, call: &mut Call, input: ops::PathDrop) -> Result<ops::PathsDropped> {
        let (given, is_via) = match (input.destination, input.via) {
            (Some(destination), None) => (destination, false),
            (None, Some(via)) => (via, true),
            _ => return Err(invalid("give either `destination` or `via`")),
        };
        let hash = aimed_at(call, Scope::Paths, &given)?;
        call.describe(format_args!(
            "{}{}",
            if is_via { "via " } else { "" },
            HEXLOWER.encode(&hash)
        ));
        let count = self.stack.driver.ask_blocking(move |reactor| match is_via {
            true => reactor.pipeline.drop_paths_via(&hash),
            false => reactor.pipeline.drop_path(&hash).into(),
        })?;
        if count == 0 {
            return Err(Failure::new(Code::NotFound, "the node has no such path; see `path list`"));
        }
        self.stack.forget_listed_paths();
        let mut dropped = ops::PathsDropped::default();
        dropped.count = count as u64;
        Ok(dropped)
    }

    fn request_path(&self, call: &mut Call, input: ops::PathRequest) -> Result<ops::PathAnswer> {
        let destination = aimed_at(call, Scope::Paths, &input.destination)?;
        let (patience, _turn) = self.patience(input.wait)?;
        let path =
            Handle::current().block_on(find_path(&self.stack.driver, destination, patience))?;
        let mut answer = ops::PathAnswer::default();
        answer.path = path.as_ref().map(describe_path);
        Ok(answer)
    }

    /// A probe that gets no answer is a result, not a failure, since the node did send it.
    fn probe(&self, call: &mut Call, input: ops::Probe) -> Result<ops::Probed> {
        let destination = aimed_at(call, Scope::Paths, &input.destination)?;
        let size = input.size.unwrap_or(16) as usize;
        let longest = Pipeline::LONGEST_PROBE;
        if size > longest {
            return Err(invalid(format!("a probe has at most {longest} bytes")));
        }
        let driver = &self.stack.driver;
        let (patience, _turn) = self.patience(input.wait)?;
        let mut probed = ops::Probed::default();
        Handle::current().block_on(async {
            probed.path =
                find_path(driver, destination, patience).await?.as_ref().map(describe_path);
            if let Some(proof) = driver.ask(move |own| own.probe(&destination, size)).await? {
                let seconds =
                    tokio::time::timeout(patience, proof).await.ok().and_then(|own| own.ok());
                probed.round_trip_ms = seconds.map(|seconds| seconds * 1000.0);
            }
            Ok(probed)
        })
    }

    /// How long to wait, and a permit to do so. Permits are few, as each wait occupies a thread.
    fn patience(&self, seconds: Option<u64>) -> Result<(Duration, SemaphorePermit<'_>)> {
        let seconds = seconds.unwrap_or(15);
        if !(1..=300).contains(&seconds) {
            return Err(invalid("the node can wait from 1 to 300 seconds"));
        }
        let busy = |_| Failure::new(Code::Busy, "too many probes and path requests are under way");
        Ok((Duration::from_secs(seconds), self.errands.try_acquire().map_err(busy)?))
    }

    fn list_blackholes(
        &self,
        _: &mut Call,
        _: ops::BlackholeList,
    ) -> Result<Vec<ops::BlackholeInfo>> {
        let list =
            self.stack.driver.ask_blocking(|reactor| reactor.pipeline.blackholes().clone())?;
        let describe = |(identity, entry): (Address, crate::driver::pipeline::Blackhole)| {
            let mut info = ops::BlackholeInfo::default();
            info.identity = HEXLOWER.encode(&identity);
            info.source = (entry.source != *self.stack.identity.hash())
                .then(|| HEXLOWER.encode(&entry.source));
            info.until = entry.until.map(|until| until as u64);
            info.reason = entry.reason;
            info
        };
        Ok(list.into_iter().map(describe).collect())
    }

    fn add_blackhole(&self, call: &mut Call, input: ops::BlackholeAdd) -> Result<Done> {
        let identity = aimed_at(call, Scope::Blackhole, &input.identity)?;
        if input.seconds == Some(0) {
            return Err(invalid("a blackhole lasts at least a second"));
        }
        if input.reason.as_ref().is_some_and(|reason| reason.len() > LONGEST_REASON) {
            return Err(invalid(format!("a reason has at most {LONGEST_REASON} bytes")));
        }
        let until = input.seconds.map(|seconds| unix_now() + seconds as f64);
        match self.blackholes.add(identity, until, input.reason.as_deref()).map_err(unsaved)? {
            true => Ok(Done::default()),
            false => {
                Err(invalid("that identity is blackholed already; remove it to change its entry"))
            }
        }
    }

    fn remove_blackhole(&self, call: &mut Call, input: ops::BlackholeRemove) -> Result<Done> {
        let identity = aimed_at(call, Scope::Blackhole, &input.identity)?;
        match self.blackholes.remove(&identity).map_err(unsaved)? {
            true => Ok(Done::default()),
            false => Err(Failure::new(Code::NotFound, "that identity is not blackholed")),
        }
    }

    fn list_discovered(
        &self,
        call: &mut Call,
        _: ops::DiscoveredList,
    ) -> Result<Vec<ops::DiscoveredInterface>> {
        let is_off =
            || Failure::new(Code::Failed, "the node's config lacks `discover_interfaces = yes`");
        let entries = Handle::current().block_on(self.discovered())?.ok_or_else(is_off)?;
        // A section can hold an access code that was encrypted to the node's network.
        let is_admin = |own: &Authority| own.allows(Scope::Admin) && !own.is_confined();
        let shows_sections = call.authority().is_none_or(is_admin);
        Ok(entries.iter().map(|entry| describe_discovered(entry, shows_sections)).collect())
    }
}

fn describe_discovered(entry: &Entry, with_section: bool) -> ops::DiscoveredInterface {
    let mut info = ops::DiscoveredInterface::default();
    let text = |key| entry.text(key).map(printable);
    let whole = |key| entry.number(key).map(|number| number as u64);
    info.name = text("name").unwrap_or_default();
    info.kind = text("type").unwrap_or_default();
    info.status = match entry.freshness(unix_now()) {
        Freshness::Available => "available",
        Freshness::Unknown => "unknown",
        Freshness::Stale | Freshness::Gone => "stale",
    }
    .into();
    info.last_heard = entry.last_heard() as u64;
    info.hops = whole("hops").unwrap_or(0);
    info.stamp_value = whole("value").unwrap_or(0);
    info.transport = entry.is_transport();
    info.transport_id = text("transport_id").unwrap_or_default();
    info.network_id = text("network_id").unwrap_or_default();
    info.software =
        text("impl_name").zip(text("version")).map(|(name, own)| format!("{name} {own}"));
    info.host = text("reachable_on");
    info.port = whole("port");
    info.frequency = whole("frequency");
    info.bandwidth = whole("bandwidth");
    [info.latitude, info.longitude, info.height] =
        ["latitude", "longitude", "height"].map(|key| entry.number(key));
    info.operator = text("operator_lxmf_address");
    info.section = entry.text("config_entry").filter(|_| with_section).map(Into::into);
    info
}

/// Checks a ticket for a change to the whole node. A ticket that is confined to some hooks must
/// name the scope explicitly.
pub(super) fn require_named(call: &Call, scope: Scope) -> Result<()> {
    let mut grants = call.authority().into_iter().flat_map(Authority::grants);
    if grants.all(|grant| grant.terms().allows(scope)) {
        return Ok(());
    }
    let why =
        format!("the ticket is confined to some hooks, and does not name the scope `{scope}`");
    Err(Failure::new(Code::NotAllowed, why))
}

/// Checks the scope as [`require_named`] does, and parses the hash that the call is about.
fn aimed_at(call: &mut Call, scope: Scope, text: &str) -> Result<Address> {
    call.describe(text);
    require_named(call, scope)?;
    let bytes = HEXLOWER_PERMISSIVE.decode(text.trim().trim_matches(['<', '>']).as_bytes()).ok();
    bytes.and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| {
        invalid(format!("`{}` is not 32 hexadecimal digits", excerpt(text.as_bytes(), 40)))
    })
}

pub(super) fn invalid(message: impl std::fmt::Display) -> Failure {
    Failure::new(Code::Invalid, message)
}

fn unsaved(error: std::io::Error) -> Failure {
    Failure::new(Code::Failed, format!("the blackhole list was not changed: {error}"))
}
