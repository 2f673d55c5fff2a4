//! What `rnstatus` shows.

use rns_core::msgpack::Value;
use rns_crypto::sha256::sha256;

use super::super::Services;
use super::super::management::PROBE;
use super::fields;
use crate::driver::Stopped;
use crate::driver::pipeline::{
    Condition, Destination, IN, InterfaceStatus, Loss, OUT, Status, Traffic,
};
use crate::interfaces::{Battery, Readings, Role};
use crate::stack::SHARED_INSTANCE;

type Fields = Vec<(Value, Value)>;

impl Services {
    pub(in crate::services) async fn interface_stats(&self) -> Result<Value, Stopped> {
        let status = self.stack.driver.status().await?;
        let mut listed: Vec<_> = status.interfaces.iter().collect();
        listed.sort_by(|a, b| b.profile.bitrate.total_cmp(&a.profile.bitrate));
        let listed = listed.into_iter().map(|own| interface(own, &status));
        let mut stats = fields! { "interfaces": Value::Array(listed.collect()) };
        stats.extend(totals(&status));
        stats.extend(queues(&status));
        if self.stack.settings.is_transport {
            let identity = self.stack.identity.hash();
            stats.extend(fields! {
                "transport_id": *identity,
                "network_id": self.network_identity.as_ref().map(|own| *own.hash()),
                "transport_uptime": self.started.elapsed().as_secs_f64(),
                "probe_responder": self.stack.settings.answers_probes.then(|| Destination::hash_of(PROBE, identity)),
            });
        }
        stats.extend(fields! { "rss": resident_bytes() });
        Ok(Value::Map(stats))
    }
}

fn interface(own: &InterfaceStatus, all: &Status) -> Value {
    let barred = &own.barred;
    let profile = &own.profile;
    let common = &own.profile.common;
    let class = profile.python.class;
    let lost = |loss: Loss| own.traffic.lost[loss as usize];
    let has_peers = matches!(class, "AutoInterface" | "WeaveInterface");
    let access = profile.access.as_ref();
    let peers = || all.interfaces.iter().filter(|peer| peer.profile.parent == Some(own.id));
    // A backbone listener tells of its peers' bursts.
    let peer_bursts = |kind: usize| {
        let since =
            (class == "BackboneInterface").then(|| peers().filter_map(|peer| peer.bursts[kind]));
        since.map(Iterator::collect::<Vec<_>>)
    };
    let [announce_bursts, request_bursts] = [0, 1].map(peer_bursts);
    let earliest = |own: Option<f64>, peers: &Option<Vec<f64>>| {
        own.or(peers.iter().flatten().copied().reduce(f64::min))
    };
    let announce_burst = earliest(own.bursts[0], &announce_bursts);
    let request_burst = earliest(own.bursts[1], &request_bursts);

    let is_up = own.condition == Condition::Up;
    let is_untuned = class == "RNodeInterface" && !is_up && own.readings.is_none();
    let clients = || match class {
        "I2PInterface" => peers().filter(|peer| !peer.profile.wants_tunnel).count(),
        _ => own.peers,
    };

    let mut entry = fields! {
        "name": profile.python.full.as_str(),
        "short_name": profile.python.short.as_str(),
        "hash": sha256(profile.python.full.as_bytes()),
        "type": class,
        "status": is_up && (class != "I2PInterface" || profile.is_connectable),
        "mode": common.mode as u8,
        "gravity": common.gravity,
        "announces_to_internal": common.announces_to_internal,
        "bitrate": whole_if_possible(if is_untuned { 0.0 } else { profile.bitrate }),
        "mtu": profile.mtu,
        "clients": (profile.role == Role::Parent && !has_peers).then(clients),
        "autoconnect_source": profile.discovered_from.map(|source| data_encoding::HEXLOWER.encode(&source)),
        "ifac_signature": access.and_then(|own| own.identity.sign(&sha256(&own.key)).ok()),
        "ifac_size": access.map(|access| access.size),
        "ifac_netname": common.access.as_ref().and_then(|code| code.network_name.clone()),
        "arxc": own.traffic.announces[IN].packets,
        "atxc": own.traffic.announces[OUT].packets,
        "prxc": own.traffic.requests[IN].packets,
        "ptxc": own.traffic.requests[OUT].packets,
        "txdrp": lost(Loss::Unsent).packets,
        "txdrb": lost(Loss::Unsent).bytes,
        "txstalled": own.is_stalled,
        "txbuffered": own.backlog,
        "incoming_announce_frequency": own.rates[0][IN],
        "outgoing_announce_frequency": own.rates[0][OUT],
        "incoming_pr_frequency": own.rates[1][IN],
        "outgoing_pr_frequency": own.rates[1][OUT],
        "announce_rate_target": common.announce_rate.map(|rate| rate.target),
        "announce_rate_penalty": common.announce_rate.map(|rate| rate.penalty),
        "announce_rate_grace": common.announce_rate.map(|rate| rate.grace),
        "announce_queue": own.queued,
        "held_announces": own.held,
        "burst_active": announce_burst.is_some(),
        "burst_activated": announce_burst.unwrap_or(0.0),
        "burst_count": announce_bursts.map(|bursts| bursts.len()),
        "pr_burst_active": request_burst.is_some(),
        "pr_burst_activated": request_burst.unwrap_or(0.0),
        "pr_burst_count": request_bursts.map(|bursts| bursts.len()),
        "protocol_violations": lost(Loss::Malformed).packets,
        "ifac_violations": lost(Loss::AccessCode).packets,
        "packet_filter_hits": lost(Loss::Duplicate).packets,
    };
    entry.extend(volumes(&own.traffic, own.speeds));
    if let Some(parent) = all.interfaces.iter().find(|other| Some(other.id) == profile.parent) {
        let name = parent.profile.python.full.as_str();
        entry.extend(fields! {
            "parent_interface_name": name,
            "parent_interface_hash": sha256(name.as_bytes()),
        });
    }
    let readings = own.readings.as_deref().cloned().unwrap_or_default();
    entry.extend(match class {
        "RNodeInterface" | "RNodeSubInterface" => radio(&readings),
        "BackboneInterface" => {
            let list = barred.iter().map(|address| Value::Str(address.to_string()));
            fields! { "blocked_ips": barred.len(), "blocked_ip_list": Value::Array(list.collect()) }
        }
        "I2PInterface" => {
            fields! { "i2p_connectable": profile.is_connectable, "i2p_b32": readings.address }
        }
        "I2PInterfacePeer" => {
            fields! { "tunnelstate": if is_up { "Tunnel Active" } else { "Creating Tunnel" } }
        }
        "WeaveInterface" => fields! {
            "peers": own.peers,
            "cpu_load": whole_if_possible(readings.loads[0]),
            "mem_load": readings.loads[1],
            "switch_id": readings.switch_id.map(in_pairs),
            "endpoint_id": readings.endpoint_id.map(in_pairs),
        },
        "WeaveInterfacePeer" => fields! { "via_switch_id": readings.switch_id.map(in_pairs) },
        _ if has_peers => fields! { "peers": own.peers },
        _ => Vec::new(),
    });
    Value::Map(entry)
}

fn radio(readings: &Readings) -> Fields {
    let mut entry = fields! {
        "airtime_short": readings.airtime.unwrap_or_default()[0],
        "airtime_long": readings.airtime.unwrap_or_default()[1],
        "channel_load_short": readings.channel_load.unwrap_or_default()[0],
        "channel_load_long": readings.channel_load.unwrap_or_default()[1],
        "noise_floor": readings.noise_floor,
        "interference": readings.interference,
        "cpu_temp": readings.temperature,
        "battery_percent": readings.battery.map_or(0, |(_, percent)| percent),
    };
    if let Some((when, dbm)) = readings.last_interference {
        entry.extend(fields! { "interference_last_ts": when, "interference_last_dbm": dbm });
    }
    if let Some((state, _)) = readings.battery {
        let state = match state {
            Battery::Discharging => "discharging",
            Battery::Charging => "charging",
            Battery::Charged => "charged",
        };
        entry.extend(fields! { "battery_state": state });
    }
    entry
}

fn in_pairs<const N: usize>(id: [u8; N]) -> String {
    id.map(|byte| format!("{byte:02x}")).join(":")
}

fn volumes(traffic: &Traffic, [all, announces, requests]: [[f64; 2]; 3]) -> Fields {
    fields! {
        "rxb": traffic.all[IN].bytes,
        "txb": traffic.all[OUT].bytes,
        "arxb": traffic.announces[IN].bytes,
        "atxb": traffic.announces[OUT].bytes,
        "prxb": traffic.requests[IN].bytes,
        "ptxb": traffic.requests[OUT].bytes,
        "rxs": all[IN],
        "txs": all[OUT],
        "arxs": announces[IN],
        "atxs": announces[OUT],
        "prxs": requests[IN],
        "ptxs": requests[OUT],
    }
}

/// The totals of the traffic that crosses the network, which leaves out the shared instance.
fn totals(status: &Status) -> Fields {
    let is_counted = |own: &&InterfaceStatus| {
        own.profile.parent.is_none() && own.profile.name != SHARED_INSTANCE
    };
    let counted = || status.interfaces.iter().filter(is_counted);
    let mut traffic = Traffic::default();
    counted().for_each(|own| traffic.include(&own.traffic));
    let sum = |pick: &dyn Fn(&InterfaceStatus) -> f64| {
        counted().map(pick).fold(0.0, |sum, own| sum + own)
    };
    let speeds = [0, 1, 2].map(|kind| [IN, OUT].map(|way| sum(&|own| own.speeds[kind][way])));
    let mut totals = volumes(&traffic, speeds);
    totals.extend(fields! {
        "arxf": sum(&|own| own.rates[0][IN]),
        "atxf": sum(&|own| own.rates[0][OUT]),
        "prxf": sum(&|own| own.rates[1][IN]),
        "ptxf": sum(&|own| own.rates[1][OUT]),
        "rxpps": sum(&|own| own.packet_rates[IN]).round() as u64,
        "txpps": sum(&|own| own.packet_rates[OUT]).round() as u64,
    });
    totals
}

/// Python has four inbound queues. The node has only the one for announces, and reports the others
/// as empty.
fn queues(status: &Status) -> Fields {
    let [waiting, room] = status.unchecked;
    let pressure = waiting as f64 / room as f64;
    fields! {
        "rxqt": waiting, "rxqtd": status.announces.shed, "tqpressure": pressure,
        "rxqa": waiting, "rxqad": status.announces.shed, "aqpressure": pressure,
        "rxqd": 0_u64, "rxqdd": 0_u64, "dqpressure": 0_u64,
        "rxqp": 0_u64, "rxqpd": 0_u64, "pqpressure": 0_u64,
        "rxqil": 0_u64, "rxqild": 0_u64, "ilqpressure": 0_u64,
        "txq": Value::Nil,
    }
}

pub(in crate::services) fn whole_if_possible(number: f64) -> Value {
    if number.fract() == 0.0 { Value::UInt(number as u64) } else { Value::Float(number) }
}

fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmRSS:")?.1.split_whitespace().next()?;
    kibibytes.parse::<u64>().ok().map(|kibibytes| kibibytes << 10)
}
