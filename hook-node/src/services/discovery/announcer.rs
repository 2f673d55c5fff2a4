//! Announces the node's discoverable interfaces.

use std::collections::HashMap;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rns_core::msgpack::{self, Value};
use rns_crypto::OsRng;
use rnshook_runtime::text::printable;
use tokio::io::AsyncReadExt;

use super::super::Services;
use super::super::python::IntoValue;
use super::DESTINATION;
use super::record::{self, Stamp, key};
use crate::config::{Discoverable, InterfaceSettings, Kind};
use crate::driver::pipeline::{Condition, Destination, Purpose};

/// What is known of an interface from its last announce.
#[derive(Default)]
struct Last {
    at: Option<Instant>,
    /// Whether it was announced so soon after the node's start that peers may not have reconnected
    /// yet.
    was_early: bool,
    stamped: Option<(Vec<u8>, u8, Stamp)>,
}

impl Services {
    /// Announces at most one interface a minute. All use the same destination, so a newer announce
    /// would replace one that is still on its way.
    pub(in crate::services) async fn announce_interfaces(self: Arc<Self>) {
        let identity = self.network_identity.as_ref().unwrap_or(&self.stack.identity);
        let destination = Destination::new(identity.clone(), DESTINATION, Purpose::Announces);
        let mut history = HashMap::<String, Last>::new();
        let mut pause = FIRST_PAUSE;
        loop {
            tokio::time::sleep(std::mem::replace(&mut pause, PAUSE)).await;
            let last_at = |own: &InterfaceSettings| history.get(&own.name).and_then(|last| last.at);
            let is_due = |own: &InterfaceSettings| {
                let was_early = history.get(&own.name).is_some_and(|last| last.was_early);
                let has_passed =
                    |interval| last_at(own).is_none_or(|at| at.elapsed().as_secs_f64() >= interval);
                own.discoverable.as_ref().is_some_and(|own| was_early || has_passed(own.interval))
            };
            let mut due: Vec<_> = self.stack.interfaces().into_iter().filter(is_due).collect();
            if due.is_empty() {
                continue;
            }
            due.sort_by_key(last_at);
            let Ok(status) = self.stack.driver.status().await else {
                return;
            };
            let running = |settings: &InterfaceSettings| {
                let mut up = status.interfaces.iter().filter(|own| own.condition == Condition::Up);
                up.find(|own| own.profile.name == settings.name)
            };
            let Some((settings, running)) = due.iter().find_map(|own| Some((own, running(own)?)))
            else {
                continue;
            };
            let last = history.entry(settings.name.clone()).or_default();
            last.at = Some(Instant::now());
            last.was_early = false;
            let address = running.readings.as_ref().and_then(|readings| readings.address.clone());
            match self.app_data(settings, address, last).await {
                Ok(app_data) => {
                    last.was_early = self.started.elapsed() < PAUSE;
                    let destination = destination.clone();
                    let announce = self.stack.driver.ask(move |pipeline| {
                        let hash = destination.hash;
                        pipeline.add_destination(destination);
                        pipeline.announce(&hash, Some(&app_data));
                    });
                    let Ok(()) = announce.await else { return };
                }
                Err(why) => {
                    let message =
                        format!("the interface `{}` is not announced: {why}", settings.name);
                    tracing::error!("{}", printable(&message));
                    pause = FIRST_PAUSE;
                }
            }
        }
    }

    async fn app_data(
        &self,
        settings: &InterfaceSettings,
        own_address: Option<String>,
        last: &mut Last,
    ) -> Result<Vec<u8>, String> {
        let (Some(discoverable), Ok(kind)) = (&settings.discoverable, &settings.kind) else {
            return Err("it is not discoverable".into());
        };
        let readers = self.network_identity.as_ref().filter(|_| discoverable.is_encrypted);
        if discoverable.is_encrypted && readers.is_none() {
            return Err("`discovery_encrypt` needs a `network_identity`".into());
        }
        let mut fields = vec![
            (key::IS_TRANSPORT, self.stack.settings.is_transport.into_value()),
            (key::TRANSPORT_ID, self.stack.identity.hash().into_value()),
            (key::IMPLEMENTATION, record::IMPLEMENTATION.into_value()),
            (key::VERSION, env!("CARGO_PKG_VERSION").into_value()),
            (key::NAME, discoverable.name.as_deref().map(one_line).into_value()),
        ];
        fields.extend(
            key::POSITION.into_iter().zip(position(discoverable).await?.map(IntoValue::into_value)),
        );
        fields.extend(discoverable.operator.map(|address| (key::OPERATOR, address.into_value())));
        fields.extend(how_to_connect(kind, discoverable, own_address).await?);
        if let Some(code) =
            settings.common.access.as_ref().filter(|_| discoverable.publishes_access_code)
        {
            let parts =
                [(key::NETWORK_NAME, &code.network_name), (key::PASSPHRASE, &code.passphrase)];
            fields.extend(
                parts
                    .into_iter()
                    .filter_map(|(key, text)| Some((key, one_line(text.as_ref()?).into_value()))),
            );
        }
        let map = fields.into_iter().map(|(key, value)| (key.into_value(), value));
        let map = msgpack::pack(&Value::Map(map.collect()));

        let value = discoverable.stamp_value;
        let stamp = match &last.stamped {
            Some((old_map, old_value, stamp)) if (old_map, *old_value) == (&map, value) => *stamp,
            _ => find_stamp(&map, value).await.ok_or("no thread can be started for its stamp")?,
        };
        let plain = [&map[..], &stamp].concat();
        last.stamped = Some((map, value, stamp));
        let app_data = match readers.map(|identity| identity.encrypt(&plain, &mut OsRng)) {
            Some(Ok(encrypted)) => [vec![record::ENCRYPTED], encrypted].concat(),
            Some(Err(_)) => return Err("it cannot be encrypted".into()),
            None => [vec![0], plain].concat(),
        };
        match app_data.len().saturating_sub(LONGEST_APP_DATA) {
            0 => Ok(app_data),
            excess => Err(format!("its name and other details are {excess} bytes too long")),
        }
    }
}

async fn how_to_connect(
    kind: &Kind,
    discoverable: &Discoverable,
    own_address: Option<String>,
) -> Result<Vec<(u8, Value)>, String> {
    let untuned_radio = vec![
        (key::FREQUENCY, discoverable.frequency.into_value()),
        (key::BANDWIDTH, discoverable.bandwidth.into_value()),
        (key::MODULATION, discoverable.modulation.as_deref().map(one_line).into_value()),
    ];
    let (type_name, mut fields) = match kind {
        Kind::Listener(listener) => {
            let given = one_line(discoverable.reachable_on.as_deref().unwrap_or_default());
            let host = output_of(&given).await?.unwrap_or(given);
            // Checked so that a local file path, or a program's stray output, is never announced.
            if !record::is_host(&host) {
                return Err("`reachable_on` gives neither an address nor a host name".into());
            }
            let name =
                if listener.is_backbone { "BackboneInterface" } else { "TCPServerInterface" };
            (
                name,
                vec![
                    (key::REACHABLE_ON, host.into_value()),
                    (key::PORT, u64::from(listener.port).into_value()),
                ],
            )
        }
        Kind::I2p(_) => {
            let address = own_address.ok_or("the I2P router has not told its address")?;
            (
                "I2PInterface",
                vec![(key::REACHABLE_ON, address.trim_end_matches(".b32.i2p").into_value())],
            )
        }
        Kind::Rnode(rnode) => {
            let radio = rnode.radios.first().ok_or("it has no radio")?;
            let tuning = vec![
                (key::FREQUENCY, u64::from(radio.frequency).into_value()),
                (key::BANDWIDTH, u64::from(radio.bandwidth).into_value()),
                (key::SPREADING_FACTOR, radio.spreading_factor.into_value()),
                (key::CODING_RATE, radio.coding_rate.into_value()),
            ];
            ("RNodeInterface", tuning)
        }
        Kind::Weave(_) => {
            ("WeaveInterface", [untuned_radio, vec![(key::CHANNEL, Value::Nil)]].concat())
        }
        _ => ("KISSInterface", untuned_radio),
    };
    fields.push((key::TYPE, type_name.into_value()));
    Ok(fields)
}

async fn position(discoverable: &Discoverable) -> Result<[Option<f64>; 3], String> {
    let Some(locator) = &discoverable.locator else { return Ok(discoverable.position) };
    let Some(printed) = output_of(&one_line(locator)).await? else {
        tracing::warn!("a `location_cmd` is not a program, so the config's position is announced");
        return Ok(discoverable.position);
    };
    let numbers: Result<Vec<f64>, _> =
        printed.replace(' ', "").split(',').map(str::parse).collect();
    match numbers.as_deref() {
        Ok(&[north @ -90.0..=90.0, east @ -180.0..=180.0, height @ -4000.0..=1e6]) => {
            Ok([north, east, height].map(Some))
        }
        _ => Err("`location_cmd` does not print LATITUDE, LONGITUDE, HEIGHT".into()),
    }
}

/// Runs the program that a setting names, and returns its output. `None` if it names no program.
async fn output_of(setting: &str) -> Result<Option<String>, String> {
    let path = match setting.strip_prefix("~/").zip(std::env::home_dir()) {
        Some((rest, home)) => home.join(rest),
        None => PathBuf::from(".").join(setting),
    };
    if !path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0) {
        return Ok(None);
    }
    let run = async {
        let mut command = tokio::process::Command::new(&path);
        let mut child =
            command.stdin(Stdio::null()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
        let mut printed = String::new();
        if let Some(output) = child.stdout.take() {
            output.take(1024).read_to_string(&mut printed).await?;
        }
        match child.wait().await? {
            status if status.success() => Ok(one_line(&printed)),
            status => Err(std::io::Error::other(status.to_string())),
        }
    };
    match tokio::time::timeout(LONGEST_RUN, run).await {
        Ok(Ok(printed)) => Ok(Some(printed)),
        Ok(Err(error)) => Err(format!("{setting} has failed: {error}")),
        Err(_) => Err(format!("{setting} did not end within {} s", LONGEST_RUN.as_secs())),
    }
}

async fn find_stamp(map: &[u8], value: u8) -> Option<Stamp> {
    let workblock = record::workblock(map);
    crate::services::stamps::find_stamp(|| workblock, value).await
}

fn one_line(text: &str) -> String {
    text.replace(['\n', '\r'], "").trim().into()
}

const FIRST_PAUSE: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_secs(60);
const LONGEST_RUN: Duration = Duration::from_secs(30);
/// The app data that fits an announce with a transport header.
const LONGEST_APP_DATA: usize = 500 - 35 - 148;
