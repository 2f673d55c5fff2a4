//! Logs, and the subscriptions.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rnshook_client::ops::{self, Captured, LogRecord, Stats};
use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use super::{node, traffic};
use crate::failure::{Result, invalid};
use crate::{Call, Tap};

pub(super) fn logs(call: &mut Call, input: ops::LogsRead) -> Result<Vec<LogRecord>> {
    let select = selection(call, input.hook)?;
    Ok(call.node.journal.last(input.last.unwrap_or(100) as usize, select).0)
}

pub(super) fn follow_logs(
    call: &mut Call,
    input: ops::LogsFollow,
) -> Result<mpsc::Receiver<LogRecord>> {
    let select = selection(call, input.hook)?;
    let journal = call.node.journal.clone();
    let mut grew = journal.grew.subscribe();
    let (earlier, mut place) = journal.last(input.last as usize, &select);
    Ok(feed(call, |items| async move {
        let mut earlier = earlier.into_iter();
        for _ in 0..input.count.unwrap_or(u64::MAX) {
            // Wait for room in the channel before taking a record, so that a slow reader's backlog
            // stays in the journal.
            let room = items.reserve().await.ok()?;
            room.send(loop {
                match earlier.next().or_else(|| journal.next(&mut place)) {
                    Some(record) if record.missed > 0 || select(&record) => break record,
                    Some(_) => {}
                    None => grew.changed().await.ok()?,
                }
            });
        }
        Some(())
    }))
}

pub(super) fn stats(call: &mut Call, input: ops::StatsWatch) -> Result<mpsc::Receiver<Stats>> {
    let interval = input.interval_ms.unwrap_or(1000);
    if !(100..=24 * 60 * 60 * 1000).contains(&interval) {
        return Err(invalid("the interval is from 100 ms to a day"));
    }
    let shared = call.node.clone();
    let caller = call.caller.clone();
    Ok(feed(call, |items| async move {
        let mut ticks = tokio::time::interval(Duration::from_millis(interval));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        for _ in 0..input.count.unwrap_or(u64::MAX) {
            let room = items.reserve().await.ok()?;
            ticks.tick().await;
            let shared = shared.clone();
            let caller = caller.clone();
            room.send(
                tokio::task::spawn_blocking(move || node::gather(&shared, &caller, 0))
                    .await
                    .ok()?
                    .ok()?,
            );
        }
        Some(())
    }))
}

pub(super) fn capture(call: &mut Call, input: ops::Capture) -> Result<mpsc::Receiver<Captured>> {
    call.describe(input.interface.as_deref().unwrap_or("all interfaces"));
    call.require_named(rnshook_ticket::Scope::Capture)?;
    let find = |name: String| {
        call.on_driver(move |_, engine| {
            // A listener's name is accepted too, and captures all of its peers.
            let mut ids = engine.interfaces().into_iter();
            let named = ids.find(|id| engine.interface_name(*id) == Some(&name));
            named.map_or_else(|| traffic::interface(&name, engine), Ok)
        })?
    };
    let interface = input.interface.map(find).transpose()?;
    let (sender, mut queue) = mpsc::channel(QUEUED_PACKETS);
    let missed = Arc::new(AtomicU64::new(0));
    let tapped = DropAside(Some(call.node.driver.capture(Tap {
        interface,
        packets: sender,
        missed: missed.clone(),
    })?));
    Ok(feed(call, |items| async move {
        let _tapped = tapped;
        items.send(Captured::default()).await.ok()?;
        let mut left = input.count.unwrap_or(u64::MAX);
        while left > 0 {
            let room = items.reserve().await.ok()?;
            let mut packets = Vec::new();
            let taken = queue.recv_many(&mut packets, left.min(BATCH) as usize).await;
            left = if taken == 0 { 0 } else { left - taken as u64 };
            room.send(make!(Captured { packets, missed: missed.swap(0, Ordering::Relaxed) }));
        }
        Some(())
    }))
}

/// Runs `produce` until it ends or its reader goes away.
fn feed<T: Send + 'static, F>(
    call: &Call,
    produce: impl FnOnce(mpsc::Sender<T>) -> F,
) -> mpsc::Receiver<T>
where
    F: Future<Output = Option<()>> + Send + 'static,
{
    let (sender, receiver) = mpsc::channel(1);
    let producing = produce(sender.clone());
    call.node.spawn(async move {
        tokio::select! {
            _ = producing => {}
            () = sender.closed() => {}
        }
    });
    receiver
}

fn selection(
    call: &mut Call,
    hook: Option<String>,
) -> Result<impl Fn(&LogRecord) -> bool + Send + Sync + use<>> {
    hook.as_deref().map(|name| call.hook(name)).transpose()?;
    let caller = call.caller.clone();
    Ok(move |record: &LogRecord| {
        caller.reaches(&record.hook) && hook.as_ref().is_none_or(|hook| *hook == record.hook)
    })
}

/// Holds a value whose drop blocks, and drops it on a thread that may block.
struct DropAside(Option<Box<dyn Send>>);

impl Drop for DropAside {
    fn drop(&mut self) {
        if let (Ok(runtime), Some(value)) = (tokio::runtime::Handle::try_current(), self.0.take()) {
            runtime.spawn_blocking(|| drop(value));
        }
    }
}

const QUEUED_PACKETS: usize = 1024;
const BATCH: u64 = 64;
