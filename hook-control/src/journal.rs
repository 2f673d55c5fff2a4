//! The hooks' recent log. Each reader keeps its own position, so a slow one costs the node nothing.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, mpsc};
use std::time::SystemTime;

use rnshook_client::ops::{LogKind, LogRecord};
use rnshook_runtime::{Record, RecordKind};
use tokio::sync::watch;

use crate::state::lock;

pub(crate) struct Journal {
    /// The latest records, and how many there have ever been.
    records: Mutex<(VecDeque<LogRecord>, u64)>,
    pub(crate) grew: watch::Sender<()>,
}

impl Journal {
    /// Returns the journal and a log sink for the runtime. The sink hands records to a thread,
    /// since writing them may block.
    pub(crate) fn start()
    -> std::io::Result<(Arc<Self>, impl FnMut(Record) -> bool + Send + 'static)> {
        let journal = Arc::new(Self { records: Mutex::default(), grew: watch::Sender::new(()) });
        let (sender, receiver) = mpsc::sync_channel::<Record>(KEPT);
        let writer = journal.clone();
        std::thread::Builder::new().name("rnshook-log".into()).spawn(move || {
            for record in receiver {
                let kind = match record.kind {
                    RecordKind::Log => LogKind::Log,
                    RecordKind::Event => LogKind::Event,
                    RecordKind::Fault => LogKind::Fault,
                    _ => LogKind::Warning,
                };
                writer.push(kind, record.hook.as_str(), record.shadow, record.text, record.payload);
            }
        })?;
        Ok((journal, move |record| sender.try_send(record).is_ok()))
    }

    /// Notes a change to a hook.
    pub(crate) fn lifecycle(&self, hook: &str, text: String) {
        self.push(LogKind::Lifecycle, hook, false, text, Vec::new());
    }

    /// The last `count` records that `select` accepts, and the position after the latest record.
    pub(crate) fn last(
        &self,
        count: usize,
        select: impl Fn(&LogRecord) -> bool,
    ) -> (Vec<LogRecord>, u64) {
        let (records, total) = &*lock(&self.records);
        let mut last: Vec<_> =
            records.iter().rev().filter(|record| select(record)).take(count).cloned().collect();
        last.reverse();
        (last, *total)
    }

    /// Returns the record at the position `place`, and advances `place`. If that record has been
    /// dropped, it returns one that says how many were missed.
    pub(crate) fn next(&self, place: &mut u64) -> Option<LogRecord> {
        let (records, total) = &*lock(&self.records);
        let oldest = total - records.len() as u64;
        if *place < oldest {
            let missed = oldest - std::mem::replace(place, oldest);
            let text = format!("{missed} records were missed, because this reader fell behind");
            return Some(make!(LogRecord {
                time_ms: now_ms(),
                kind: LogKind::Missed.name().into(),
                text,
                missed
            }));
        }
        records.get((*place - oldest) as usize).cloned().inspect(|_| *place += 1)
    }

    fn push(&self, kind: LogKind, hook: &str, shadow: bool, text: String, payload: Vec<u8>) {
        let suffix = if shadow { " (shadow)" } else { "" };
        match kind {
            LogKind::Fault | LogKind::Warning => {
                tracing::warn!(target: "hook", "{hook}{suffix}: {text}")
            }
            LogKind::Event => tracing::debug!(target: "hook", "{hook}{suffix}: event {text}"),
            _ => tracing::info!(target: "hook", "{hook}{suffix}: {text}"),
        }
        let (records, total) = &mut *lock(&self.records);
        if records.len() == KEPT {
            records.pop_front();
        }
        records.push_back(make!(LogRecord {
            time_ms: now_ms(),
            kind: kind.name().into(),
            hook: hook.into(),
            shadow,
            text,
            payload: payload.into()
        }));
        *total += 1;
        self.grew.send_replace(());
    }
}

fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}

const KEPT: usize = 1000;
