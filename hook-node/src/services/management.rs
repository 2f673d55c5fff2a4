//! The destinations that a config opens: for probes, remote management and the blackhole list.

use std::sync::Arc;
use std::time::Duration;

use data_encoding::HEXLOWER;
use rns_core::msgpack::{self, Value};
use tokio::sync::mpsc;

use super::Services;
use super::python::{self, IntoValue};
use crate::driver::Stopped;
use crate::driver::pipeline::{Destination, Purpose, Request};

pub(super) const PROBE: &str = "rnstransport.probe";
pub(super) const BLACKHOLES: &str = "rnstransport.info.blackhole";
const MANAGEMENT: &str = "rnstransport.remote.management";

impl Services {
    pub(super) fn open_destinations(&self) {
        let destinations = self.destinations();
        self.stack.driver.tell(|reactor| {
            destinations.into_iter().for_each(|own| reactor.pipeline.add_destination(own));
        });
    }

    /// Announces these destinations soon after the start, when most interfaces are up, and then
    /// every two hours.
    pub(super) async fn keep_announcing(self: Arc<Self>) {
        let hashes: Arc<[_]> = self.destinations().iter().map(|own| own.hash).collect();
        let mut pause = Duration::from_secs(15);
        while !hashes.is_empty() {
            tokio::time::sleep(std::mem::replace(&mut pause, Duration::from_secs(2 * 3600))).await;
            let hashes = hashes.clone();
            let announce = self.stack.driver.ask(move |pipeline| {
                hashes.iter().for_each(|hash| pipeline.announce(hash, None));
            });
            let Ok(()) = announce.await else { return };
        }
    }

    fn destinations(&self) -> Vec<Destination> {
        let settings = &self.stack.settings;
        let offers = [
            (settings.remote_managers.is_some(), MANAGEMENT, Purpose::Links(&["/status", "/path"])),
            (settings.publishes_blackholes, BLACKHOLES, Purpose::Links(&["/list"])),
            (settings.answers_probes, PROBE, Purpose::Probes),
        ];
        let own = offers.into_iter().filter(|(is_on, ..)| *is_on);
        let own = own
            .map(|(_, name, purpose)| Destination::new(self.stack.identity.clone(), name, purpose));
        let of_network = self.network_identity.iter().flat_map(|identity| {
            let instance =
                format!("rnstransport.network.instance.{}", HEXLOWER.encode(identity.hash()));
            [&instance, "rnstransport.network"]
                .map(|name| Destination::new(identity.clone(), name, Purpose::Announces))
        });
        own.chain(of_network).collect()
    }

    /// Answers requests one at a time and with pauses, so that however many ask, the driver has
    /// time for packets.
    pub(super) async fn answer_requests(self: Arc<Self>, mut requests: mpsc::Receiver<Request>) {
        while let Some(request) = requests.recv().await {
            let started = std::time::Instant::now();
            if let Ok(Some(answer)) = self.answer(&request).await {
                let answer = msgpack::pack(&answer);
                let work = started.elapsed();
                // Python records a request only after sending it, and misses an answer that comes
                // sooner.
                tokio::time::sleep(SOONEST_ANSWER.saturating_sub(work)).await;
                let resumed = std::time::Instant::now();
                let _ = self
                    .stack
                    .driver
                    .ask(move |pipeline| pipeline.respond(&request, &answer))
                    .await;
                tokio::time::sleep(4 * (work + resumed.elapsed())).await;
            }
        }
    }

    async fn answer(&self, request: &Request) -> Result<Option<Value>, Stopped> {
        let driver = &self.stack.driver;
        if request.path == "/list" {
            return Ok(Some(
                driver.ask(|pipeline| python::blackholes(pipeline.blackholes())).await?,
            ));
        }
        let managers = self.stack.settings.remote_managers.as_deref().unwrap_or_default();
        if !request.caller.is_some_and(|caller| managers.contains(&caller)) {
            return Ok(None);
        }
        let Ok(Value::Array(arguments)) = msgpack::unpack_exact(&request.data) else {
            return Ok(None);
        };
        let argument = |place: usize| arguments.get(place).unwrap_or(&Value::Nil);
        let is_wanted = |hash: &[u8; 16]| argument(1).as_bin().is_none_or(|wanted| wanted == hash);
        Ok(Some(match (request.path, argument(0).as_str()) {
            ("/status", _) if !arguments.is_empty() => {
                let mut answer = vec![self.interface_stats().await?];
                if argument(0).as_bool() == Some(true) {
                    answer.push(
                        driver.ask(|pipeline| pipeline.transit_links()[0]).await?.into_value(),
                    );
                }
                // The caller may ask for the results of Python's profiler. This node has none.
                answer.extend((argument(1).as_bool() == Some(true)).then_some(Value::Nil));
                Value::Array(answer)
            }
            (_, Some("table")) => {
                let mut paths = driver.paths().await?;
                paths.retain(|path| is_wanted(&path.destination));
                python::path_table(paths, argument(2).as_number())
            }
            (_, Some("rates")) => {
                let mut rates = driver.ask(|pipeline| pipeline.announce_rates()).await?;
                rates.retain(|(destination, _)| is_wanted(destination));
                python::rate_table(rates)
            }
            _ => return Ok(None),
        }))
    }
}
const SOONEST_ANSWER: std::time::Duration = std::time::Duration::from_millis(25);
