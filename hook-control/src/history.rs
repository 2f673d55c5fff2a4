//! A coarse history of the node's traffic, in memory: a day by the minute and a month by the hour.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use rnshook_client::ops::{HistoryRead, Period, Traffic};
use rnshook_ticket::Timestamp;
use tokio::time::MissedTickBehavior;

use crate::Call;
use crate::failure::Result;
use crate::node_state::NodeState;
use crate::state::lock;

/// Readings of the totals, the oldest first. A period lies between two of them.
pub(crate) struct History {
    minutes: VecDeque<Reading>,
    hours: VecDeque<Reading>,
    /// How many readings have been added to `minutes` since the last was added to `hours`.
    into_hour: usize,
}

/// The totals at one moment. The time is monotonic, since a small computer often corrects its wall
/// clock long after it starts.
#[derive(Clone)]
struct Reading {
    at: Instant,
    totals: Traffic,
    paths: u64,
}

pub(crate) async fn keep(node: Arc<NodeState>) {
    let mut ticks = tokio::time::interval_at(tokio::time::Instant::now() + MINUTE, MINUTE);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let node = node.clone();
        let _ = tokio::task::spawn_blocking(move || {
            let mut history = lock(&node.history);
            Reading::take(&node).map(|reading| history.add(reading))
        })
        .await;
    }
}

pub(crate) fn read(call: &mut Call, input: HistoryRead) -> Result<Vec<Period>> {
    // Under the lock, so that no later reading is stored before this one is used.
    let history = lock(&call.node.history);
    Ok(history.periods(&input, &Reading::take(&call.node)?, SystemTime::now().into()))
}

impl History {
    pub(crate) fn new(started: Instant) -> Self {
        let first = Reading { at: started, totals: Traffic::default(), paths: 0 };
        Self { minutes: [first.clone()].into(), hours: [first].into(), into_hour: 0 }
    }

    fn add(&mut self, reading: Reading) {
        let push = |readings: &mut VecDeque<Reading>, most| {
            if readings.len() == most {
                readings.pop_front();
            }
            readings.push_back(reading.clone());
        };
        push(&mut self.minutes, MINUTES);
        self.into_hour = (self.into_hour + 1) % 60;
        if self.into_hour == 0 {
            push(&mut self.hours, HOURS);
        }
    }

    fn periods(&self, wanted: &HistoryRead, latest: &Reading, now: Timestamp) -> Vec<Period> {
        let starts = if wanted.hourly { &self.hours } else { &self.minutes };
        let ends = starts.iter().skip(1).chain([latest]);
        let unwanted = wanted.last.map_or(0, |last| starts.len().saturating_sub(last as usize));
        let period = |(start, end): (&Reading, &Reading)| {
            make!(Period {
                start: now.as_secs().saturating_sub((latest.at - start.at).as_secs()),
                seconds: (end.at - start.at).as_millis() as f64 / 1000.0,
                traffic: between(&start.totals, &end.totals),
                paths: end.paths,
            })
        };
        starts.iter().zip(ends).skip(unwanted).map(period).collect()
    }
}

impl Reading {
    fn take(node: &NodeState) -> Result<Self> {
        let stats = node.driver.stats(0)?;
        Ok(Self { at: Instant::now(), totals: stats.traffic, paths: stats.path_count })
    }
}

fn between(start: &Traffic, end: &Traffic) -> Traffic {
    make!(Traffic {
        rx_packets: end.rx_packets.saturating_sub(start.rx_packets),
        tx_packets: end.tx_packets.saturating_sub(start.tx_packets),
        rx_bytes: end.rx_bytes.saturating_sub(start.rx_bytes),
        tx_bytes: end.tx_bytes.saturating_sub(start.tx_bytes),
        announces: end.announces.saturating_sub(start.announces),
        dropped_by_hooks: end.dropped_by_hooks.saturating_sub(start.dropped_by_hooks),
        dropped_by_node: end.dropped_by_node.saturating_sub(start.dropped_by_node),
    })
}

const MINUTE: Duration = Duration::from_secs(60);
const MINUTES: usize = 24 * 60;
const HOURS: usize = 31 * 24;

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp::from_secs(1_800_000_000);

    /// A node that has received 7 packets a minute, and a reading half a minute after its last.
    fn after(minutes: u32) -> (History, Reading) {
        let started = Instant::now();
        let reading = |elapsed: Duration| Reading {
            at: started + elapsed,
            totals: make!(Traffic { rx_packets: 7 * elapsed.as_secs() / 60 }),
            paths: elapsed.as_secs() / 60,
        };
        let mut history = History::new(started);
        (1..=minutes).for_each(|minute| history.add(reading(minute * MINUTE)));
        (history, reading(minutes * MINUTE + MINUTE / 2))
    }

    fn summary(periods: &[Period]) -> Vec<(u64, f64, u64, u64)> {
        let one = |own: &Period| {
            (NOW.as_secs() - own.start, own.seconds, own.traffic.rx_packets, own.paths)
        };
        periods.iter().map(one).collect()
    }

    #[test]
    fn periods_hold_what_came_in_them_and_the_last_is_under_way() {
        let (history, latest) = after(121);
        let minutes = history.periods(&make!(HistoryRead { last: Some(3) }), &latest, NOW);
        assert_eq!(
            summary(&minutes),
            [(150, 60.0, 7, 120), (90, 60.0, 7, 121), (30, 30.0, 3, 121)]
        );
        let hours = history.periods(&make!(HistoryRead { hourly: true }), &latest, NOW);
        let expected = [(7290, 3600.0, 420, 60), (3690, 3600.0, 420, 120), (90, 90.0, 10, 121)];
        assert_eq!(summary(&hours), expected);
    }

    #[test]
    fn a_day_of_minutes_and_a_month_of_hours_are_kept_and_no_more() {
        let (history, latest) = after(60 * 24 * 60);
        for (hourly, count, span) in [(false, 1440, 86_400 - 30), (true, 744, 743 * 3600 + 30)] {
            let periods = history.periods(&make!(HistoryRead { hourly }), &latest, NOW);
            assert_eq!((periods.len(), NOW.as_secs() - periods[0].start), (count, span));
        }
    }
}
