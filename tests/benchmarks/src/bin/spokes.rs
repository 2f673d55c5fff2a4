//! Many members of a hub in one process: whole control endpoints, with no Reticulum behind them.
//!
//! `spokes FOLDER HUBS_FILE KEY_FILE COUNT` invites them as that admin, prints `ready` once all have
//! been started, and runs until it is killed.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rnshook_client::Options;
use rnshook_client::ticket::SecretKey;
use rnshook_control::{Control, Driver, Job, Reach, Settings};
use rnshook_fleet::hubs::{Admin, Hubs};
use rnshook_runtime::{NoEngine, Runtime};

struct Direct(Mutex<Runtime>);

impl Driver for Direct {
    fn submit(&self, job: Job) {
        job(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), &NoEngine);
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let [_, folder, hubs, key, count] = &std::env::args().collect::<Vec<_>>()[..] else {
        bail!("give FOLDER HUBS_FILE KEY_FILE COUNT");
    };
    let key = std::fs::read_to_string(key)?;
    let key: SecretKey = key.trim().trim_start_matches("rnshook-secret-").parse()?;
    let file = Hubs::at(hubs);
    let admin = Admin::new(file.clone(), file.list()?, key, Options::default())?;
    let hub = admin.hubs().next().context("no hub is saved")?;

    let mut members = Vec::new();
    for number in 0..count.parse::<usize>()? {
        let name = format!("spoke-{number:04}");
        let mut reach = Reach::default();
        reach.bind = Some(([127, 0, 0, 1], 20_000 + u16::try_from(number)?).into());
        reach.hubs = vec![admin.invite(hub, &name, Duration::from_secs(3600)).await?];
        let driver = Arc::new(Direct(Mutex::default()));
        let state = PathBuf::from(folder).join(name);
        let open = move || Control::open(&state, Settings::default(), driver);
        let control = tokio::task::spawn_blocking(open).await??;
        control.serve_quic(reach).await?;
        members.push(control);
    }
    println!("ready");
    std::future::pending().await
}
