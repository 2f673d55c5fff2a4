//! Noticing a clock that would give a new ticket the wrong dates.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rnshook_ticket::Timestamp;

use crate::args::Global;
use crate::{onboard, output};

/// Warns if the clock that dates a new ticket seems wrong. `node_time` is the time of the node that
/// issues the ticket, if a node does.
pub(crate) fn warn_if_wrong(global: &Global, node_time: Option<Timestamp>) {
    let own = Timestamp::from(SystemTime::now());
    let (whose, used) = node_time.map_or(("this machine's", own), |time| ("the node's", time));
    let files =
        [std::env::current_exe().ok(), Some(global.key_file()), onboard::config_file(global)];
    let written = files.into_iter().flatten().filter_map(|path| {
        let time = path.metadata().ok()?.modified().ok().filter(|time| *time > UNIX_EPOCH)?;
        Some((Timestamp::from(time), path))
    });
    let doubt = if used.since(own) > SKEW {
        format!("{} ahead of this machine's", span(used.since(own)))
    } else if own.since(used) > SKEW {
        format!("{} behind this machine's", span(own.since(used)))
    } else if let Some((time, path)) = written.max().filter(|(time, _)| time.since(used) > SKEW) {
        format!("{} before {} was written", span(time.since(used)), path.display())
    } else {
        return;
    };
    output::note(format!(
        "warning: {whose} clock says {used}, which is {doubt}. The ticket's dates go by that clock, so it may stop working when the clock is corrected"
    ));
}

fn span(duration: Duration) -> String {
    output::span(duration.as_secs())
}

const SKEW: Duration = Duration::from_secs(10 * 60);
