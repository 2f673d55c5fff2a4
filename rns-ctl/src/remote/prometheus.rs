//! `stats --prometheus` for several nodes.

use anyhow::Result;
use rnshook_client::ops::Stats;
use rnshook_fleet::Metrics;

use crate::failure;
use crate::output::{self, Report};

pub(super) fn of_many(results: Vec<(String, Result<Report>)>) -> Report {
    let mut metrics = Metrics::default();
    let mut failed = false;
    for (name, result) in results {
        let stats: Result<Stats> =
            result.and_then(|report| Ok(serde_json::from_value(report.json)?));
        metrics.add_node(&name, stats.is_ok(), stats.as_ref().ok());
        if let Err(error) = stats {
            output::note(format!("{name}: {}", failure::message(&error)));
            failed = true;
        }
    }
    Report::new((), metrics.to_string()).failing_if(failed)
}
