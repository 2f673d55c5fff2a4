//! What each RPC request does.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use rns_core::msgpack::Value;
use rnshook_client::protocol::Code;
use rnshook_control::InterfaceChange;

use super::super::Services;
use super::super::identities::Usage;
use super::super::python::{self, IntoValue, fields, whole_if_possible};
use crate::config::InterfaceSettings;
use crate::driver::pipeline::{Address, Pipeline};
use crate::time::{HOUR, unix_now};

impl Services {
    pub(super) async fn answer_call(self: &Arc<Self>, request: &Value) -> io::Result<Value> {
        let text = |key| request.map_get(key).and_then(Value::as_str);
        let has = |key| request.map_get(key).is_some();
        if let Some(what) = text("get") {
            self.get(what, request).await
        } else if let Some(what) = text("drop") {
            self.discard(what, request).await
        } else if let Some(action) = text("manage") {
            self.manage(action, text("name").ok_or_else(|| lacks("name"))?).await
        } else if BLACKHOLE_REQUESTS.into_iter().any(has) {
            self.change_blackholes(request).await
        } else if has("destination_data") {
            let usage = match text("destination_data") {
                Some("used") => Usage::Used,
                Some("retain") => Usage::Retained,
                Some("unretain") => Usage::Released,
                _ => return Err(unknown()),
            };
            let destination = hash(request, "destination_hash")?;
            Ok(Value::Bool(self.identities.note_use(destination, usage).await?))
        } else if text("identity_data") == Some("retain") {
            Ok(Value::Bool(self.identities.retain(hash(request, "identity_hash")?).await?))
        } else if text("set") == Some("backbone_peer_blacklist") {
            self.bar(request).await
        } else {
            Err(unknown())
        }
    }

    async fn get(&self, what: &str, request: &Value) -> io::Result<Value> {
        let driver = &self.stack.driver;
        let path = async || {
            let destination = hash(request, "destination_hash")?;
            Ok::<_, io::Error>(driver.ask(move |pipeline| pipeline.path(&destination)).await?)
        };
        let signal = async || {
            let packet = hash(request, "packet_hash")?;
            Ok::<_, io::Error>(
                driver.ask(move |pipeline| pipeline.signal_of(&packet)).await?.unwrap_or_default(),
            )
        };
        Ok(match what {
            "interface_stats" => self.interface_stats().await?,
            "path_table" => {
                let most_hops = request.map_get("max_hops").and_then(Value::as_number);
                python::path_table(driver.paths().await?, most_hops)
            }
            "rate_table" => {
                python::rate_table(driver.ask(|pipeline| pipeline.announce_rates()).await?)
            }
            "next_hop" => path().await?.map(|path| path.next_hop).into_value(),
            "next_hop_if_name" => {
                let name = path().await?.map(|path| path.interface.python.full.clone());
                name.unwrap_or("None".into()).into_value()
            }
            "first_hop_timeout" => {
                let longest_packet =
                    path().await?.map_or(0.0, |path| 4000.0 / path.interface.bitrate);
                (6.0 + longest_packet).into_value()
            }
            "lowest_interface_bitrate" => {
                self.ask(|pipeline| pipeline.slowest_bitrate().map(whole_if_possible)).await?
            }
            "medium_path_timeout" => self.ask(|pipeline| pipeline.slowest_path_timeout()).await?,
            "link_count" => self.ask(|pipeline| pipeline.transit_links()[0]).await?,
            "active_link_count" => self.ask(|pipeline| pipeline.transit_links()[1]).await?,
            "packet_rssi" => signal().await?.rssi.into_value(),
            "packet_snr" => signal().await?.snr.into_value(),
            "packet_q" => signal().await?.quality.into_value(),
            "profiling_results" => Value::Nil,
            "blackholed_identities" => {
                self.ask(|pipeline| python::blackholes(pipeline.blackholes())).await?
            }
            "is_blackholed" => {
                let identity = hash(request, "identity_hash")?;
                self.ask(move |pipeline| pipeline.blackholes().contains_key(&identity)).await?
            }
            "known_destinations" => {
                known(driver.list(Pipeline::known_destinations).await?.into_iter().collect())
            }
            _ => return Err(unknown()),
        })
    }

    async fn discard(&self, what: &str, request: &Value) -> io::Result<Value> {
        let hash = hash(request, "destination_hash");
        match what {
            "path" => {
                let destination = hash?;
                self.ask(move |pipeline| pipeline.drop_path(&destination)).await
            }
            "all_via" => {
                let next_hop = hash?;
                self.ask(move |pipeline| pipeline.drop_paths_via(&next_hop)).await
            }
            "announce_queues" => {
                self.stack.driver.ask(|pipeline| pipeline.drop_announce_queues()).await?;
                Ok(Value::Nil)
            }
            _ => Err(unknown()),
        }
    }

    /// As in Python, such a change lasts until the node stops. The answer is `None` if there is no
    /// such interface, and else whether it was done.
    async fn manage(&self, action: &str, name: &str) -> io::Result<Value> {
        let change = match action {
            "attach_interface" => InterfaceChange::Enable,
            "detach_interface" => InterfaceChange::Disable,
            "reload_interface" => InterfaceChange::Reload,
            _ => return Err(unknown()),
        };
        let stack = self.stack.clone();
        let name = InterfaceSettings::name_for(name);
        let outcome = tokio::task::spawn_blocking(move || {
            let discovered = format!("{}{name}", super::super::discovery::PREFIX);
            if change == InterfaceChange::Disable
                && stack.settings.manages_interfaces
                && !stack.runs(&name).ok()?
            {
                return stack.stop(&discovered).ok()?.then_some(true);
            }
            match (stack.runs(&name).ok()?, change) {
                _ if !stack.settings.manages_interfaces => return Some(false),
                (true, InterfaceChange::Enable) => return Some(false),
                (false, InterfaceChange::Disable | InterfaceChange::Reload) => return None,
                _ => {}
            }
            match stack.change(&name, change, &mut BTreeMap::from([(name.clone(), true)])) {
                Ok(()) => Some(true),
                Err(failure) if failure.code == Code::NotFound => None,
                Err(failure) => {
                    tracing::error!("an interface was not changed: {}", failure.message);
                    Some(false)
                }
            }
        });
        Ok(outcome.await?.into_value())
    }

    /// The answer is `None` if there was nothing to do, and else whether it was done.
    async fn change_blackholes(self: &Arc<Self>, request: &Value) -> io::Result<Value> {
        let number = |key| request.map_get(key).and_then(Value::as_number);
        let [add, also_add, remove, also_remove] = BLACKHOLE_REQUESTS.map(|key| hash(request, key));
        let to_add = add.or(also_add).ok();
        let identity = to_add.map_or(also_remove.or(remove), Ok)?;
        let until = number("until").or(number("duration").map(|hours| unix_now() + hours * HOUR));
        let reason = request.map_get("reason").and_then(Value::as_str).map(String::from);
        let services = self.clone();
        let changed = tokio::task::spawn_blocking(move || match to_add {
            Some(_) => services.blackholes.add(identity, until, reason.as_deref()),
            None => services.blackholes.remove(&identity),
        });
        Ok(match changed.await? {
            Ok(has_changed) => has_changed.then_some(true).into_value(),
            Err(error) => {
                tracing::error!("the blackhole list was not changed: {error}");
                Value::Bool(false)
            }
        })
    }

    /// A request of rns-rs's tools.
    async fn bar(&self, request: &Value) -> io::Result<Value> {
        let text = |key| request.map_get(key).and_then(Value::as_str).ok_or_else(|| lacks(key));
        let number = |key| request.map_get(key).and_then(Value::as_number);
        let listener = text("interface")?.to_owned();
        let ip = text("ip")?.parse().or(Err(lacks("ip")))?;
        let seconds = number("duration_secs").ok_or_else(|| lacks("duration_secs"))?;
        let level = number("penalty_level").unwrap_or(0.0) as u8;
        let barred = self
            .stack
            .driver
            .ask_reactor(move |reactor| reactor.bar(&listener, ip, seconds, level));
        Ok(Value::Bool(barred.await?))
    }

    async fn ask<T: IntoValue + Send + 'static>(
        &self,
        question: impl FnOnce(&mut Pipeline) -> T + Send + 'static,
    ) -> io::Result<Value> {
        Ok(self.stack.driver.ask(question).await?.into_value())
    }
}

/// For rns-rs's tools.
fn known(destinations: BTreeMap<Address, rns_net::KnownDestination>) -> Value {
    let row = |(destination, known): (Address, rns_net::KnownDestination)| {
        Value::Map(fields! {
            "dest_hash": destination,
            "identity_hash": known.identity_hash,
            "public_key": known.public_key,
            "app_data": known.app_data,
            "hops": known.hops,
            "received_at": known.received_at,
            "receiving_interface": known.receiving_interface,
            "was_used": known.was_used,
            "last_used_at": known.last_used_at,
            "retained": known.retained,
        })
    };
    Value::Array(destinations.into_iter().map(row).collect())
}

fn hash<const N: usize>(request: &Value, key: &str) -> io::Result<[u8; N]> {
    let bytes = request.map_get(key).and_then(Value::as_bin);
    bytes.and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| lacks(key))
}

fn lacks(key: &str) -> io::Error {
    io::Error::other(format!("the request has no valid `{key}`"))
}

fn unknown() -> io::Error {
    io::Error::other("the node does not know this request")
}

/// The keys for adding and for removing a blackhole: Python's for each, and then rns-rs's.
const BLACKHOLE_REQUESTS: [&str; 4] =
    ["blackhole_identity", "blackhole", "unblackhole_identity", "unblackhole"];
