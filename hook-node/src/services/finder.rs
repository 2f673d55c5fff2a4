//! Waiting for a path.

use std::time::{Duration, Instant};

use crate::driver::pipeline::{Address, PathStatus};
use crate::driver::{Driver, Stopped};

/// Asks for a path until there is one: every ten seconds, and whenever an interface has come up.
pub(super) async fn find_path(
    driver: &Driver,
    destination: Address,
    patience: Duration,
) -> Result<Option<PathStatus>, Stopped> {
    let started = Instant::now();
    let mut asked = started;
    let mut asked_on = 0;
    loop {
        let look =
            driver.ask(move |pipeline| (pipeline.path(&destination), pipeline.usable_interfaces()));
        let (path, usable) = look.await?;
        if path.is_some() || started.elapsed() >= patience {
            return Ok(path);
        }
        if usable > asked_on || asked.elapsed() >= Duration::from_secs(10) {
            asked = Instant::now();
            asked_on = usable;
            driver.ask(move |pipeline| pipeline.request_path(destination, None)).await?;
        }
        tokio::time::sleep(
            Duration::from_millis(25).max(started.elapsed() / 20).min(Duration::from_secs(1)),
        )
        .await;
    }
}
