//! Work for the control endpoint.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;
use rnshook_benchmarks::take_turns;
use rnshook_client::{Client, Options, ops};
use rnshook_control::{Control, Driver, Job, Settings};
use rnshook_node::{Attach, Config, connect_over_reticulum};
use rnshook_runtime::{NoEngine, Runtime};
use tokio::runtime::Builder;

/// Over QUIC, or through the shared instance of a Reticulum folder.
pub(crate) fn trigger(ticket: &str, folder: Option<&str>) -> Result<()> {
    let tokio = Builder::new_current_thread().enable_all().build()?;
    let client = match folder {
        None => tokio.block_on(Client::connect(ticket))?,
        Some(folder) => {
            let ticket = ticket.parse()?;
            let options = Options::default();
            let config = Config::load(folder.as_ref())?;
            let attach = Attach::SharedInstance;
            tokio.block_on(connect_over_reticulum(&ticket, &options, &config, attach))?
        }
    };
    take_turns(|| {
        let triggered = tokio.block_on(client.trigger());
        assert!(triggered.as_ref().is_ok_and(|all| all.hooks.len() == 1), "{triggered:?}");
    });
    Ok(())
}

/// A client for each ticket reads the stats ten times a second, until the process is killed.
pub(crate) fn poll(tickets: &[&str]) -> Result<()> {
    Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut clients = tokio::task::JoinSet::new();
        for ticket in tickets {
            let client = Client::connect(*ticket).await?;
            clients.spawn(async move {
                loop {
                    if let Err(error) = client.call(ops::StatsRead::default()).await {
                        return error;
                    }
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            });
        }
        println!("polling");
        anyhow::bail!("a client failed: {:?}", clients.join_next().await)
    })
}

/// Notes the longest that a job holds it.
#[derive(Default)]
struct Timing(Mutex<(Runtime, Duration)>);

impl Driver for Timing {
    fn submit(&self, job: Job) {
        let (runtime, longest) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let started = Instant::now();
        job(runtime, &NoEngine);
        *longest = started.elapsed().max(*longest);
    }
}

/// For each line of input, reloads one of `hooks` hooks and prints how long that held the driver.
pub(crate) fn swap(module: &str, hooks: usize) -> Result<()> {
    let tokio = Builder::new_multi_thread().enable_all().build()?;
    let folder = tempfile::tempdir()?;
    let driver = Arc::new(Timing::default());
    let _inside = tokio.enter();
    let control = Control::open(folder.path(), Settings::default(), driver.clone())?;
    control.serve_local()?;
    let client = tokio.block_on(Client::connect_local(Control::socket_path(folder.path())))?;
    for index in 0..hooks {
        let mut load = ops::HookLoad::default();
        load.name = format!("hook{index}");
        load.spec.module = Some(ops::Source::Bytes(std::fs::read(module)?.into()));
        tokio.block_on(client.call(load))?;
    }
    let longest = || std::mem::take(&mut driver.0.lock().unwrap_or_else(PoisonError::into_inner).1);
    for _ in std::io::stdin().lines() {
        let mut reload = ops::HookReload::default();
        reload.name = "hook0".into();
        longest();
        tokio.block_on(client.call(reload))?;
        println!("{}", longest().as_nanos());
    }
    Ok(())
}
