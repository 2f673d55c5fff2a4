use std::collections::BTreeMap;

use super::{HookInfo, Traffic};
use crate::protocol::Bytes;

inputs! {
    /// The input of `/session/open`.
    struct SessionOpen {
        /// The ticket's grants, and then the proof of holding it on this connection.
        ticket: Bytes,
        /// The proof is over the client's own endpoint id, for QUIC libraries without the exporter.
        bound_to_endpoint: bool,
    }

    /// The input of `/session/tunnel`.
    struct SessionTunnel {}

    /// The input of `/node/info`.
    struct NodeAbout {}

    /// The input of `/ops/list`.
    struct OpsList {}

    /// The input of `/stats`.
    struct StatsRead {
        /// How many paths to list, nearest first: 100 by default, at most 10,000.
        paths: Option<u32>,
    }

    /// The input of `/stats/watch`. Its items count paths and list none.
    struct StatsWatch {
        /// Milliseconds between items: 1,000 by default, at least 100.
        interval_ms: Option<u64>,
        /// Complete after this many.
        count: Option<u64>,
    }

    /// The input of `/logs`.
    struct LogsRead {
        /// Only this hook's.
        hook: Option<String>,
        /// How many of the latest: 100 by default. The node keeps 1,000.
        last: Option<u32>,
    }

    /// The input of `/logs/follow`.
    struct LogsFollow {
        /// Only this hook's.
        hook: Option<String>,
        /// How many earlier records to start with: none by default.
        last: u32,
        /// Complete after this many.
        count: Option<u64>,
    }

    /// The input of `/capture`.
    struct Capture {
        /// Only the interface with this name or id.
        interface: Option<String>,
        /// Complete after this many packets.
        count: Option<u64>,
    }

    /// The input of `/interface/list`.
    struct InterfaceList {}

    /// The input of `/interface/reload`.
    struct InterfaceReload {
        /// Its name in the config.
        name: String,
        /// Undo the change unless it is confirmed within this many seconds.
        confirm_within: Option<u64>,
    }

    /// The input of `/interface/enable`.
    struct InterfaceEnable {
        /// Its name in the config.
        name: String,
        /// Undo the change unless it is confirmed within this many seconds.
        confirm_within: Option<u64>,
    }

    /// The input of `/interface/disable`.
    struct InterfaceDisable {
        /// Its name in the config.
        name: String,
        /// Undo the change unless it is confirmed within this many seconds.
        confirm_within: Option<u64>,
    }

    /// The input of `/interface/confirm`.
    struct InterfaceConfirm {
        /// Its name in the config.
        name: String,
    }

    /// The input of `/clock/reset`.
    struct ClockReset {}
}

outputs! {
    /// An answer with nothing more to say.
    struct Done {}

    /// Who is at the other end.
    struct NodeInfo {
        /// The node's key.
        id: String,
        /// Its version.
        version: String,
        /// The time by which it judges tickets.
        time: u64,
        /// How many seconds that is ahead of its system's clock, which was set back.
        clock_ahead: u64,
        /// How it can be reached, as routes in text form.
        routes: Vec<String>,
        /// Whether it is connected to its relay, if it has one.
        relay_connected: Option<bool>,
        /// The uses that the caller's ticket has left, if they are limited.
        uses_left: Option<u32>,
        /// Why it has started with callers' hooks off, if it has.
        safe_mode: Option<String>,
        /// The hubs in its config, for a caller who may see its routes.
        hubs: Vec<HubInfo>,
    }

    /// How a node stands with one of its hubs.
    struct HubInfo {
        /// The hub's address.
        address: String,
        /// The node's name there.
        name: String,
        /// Whether it is connected.
        connected: bool,
        /// Why it is not.
        problem: Option<String>,
    }

    /// One operation.
    struct OpInfo {
        /// Its path.
        path: String,
        /// `query`, `mutation` or `subscription`.
        kind: String,
        /// The scopes of which a ticket needs one; none for any valid ticket.
        scopes: Vec<String>,
        /// Whether no ticket may call it.
        owner_only: bool,
        /// What it does.
        about: String,
        /// The JSON schema of its input.
        input: serde_json::Value,
        /// The JSON schema of its output.
        output: serde_json::Value,
    }

    /// A node's totals.
    struct Stats {
        /// Seconds since it started.
        uptime: f64,
        /// Its Reticulum transport identity.
        transport_id: Option<String>,
        /// The hooks that the ticket reaches.
        hooks: Vec<HookInfo>,
        /// Its interfaces.
        interfaces: Vec<InterfaceInfo>,
        /// How many paths it knows.
        path_count: u64,
        /// The nearest of them.
        paths: Vec<PathInfo>,
        /// The checks of announces' signatures.
        announces: AnnounceStats,
        /// How many paths gave way to newer ones, as the table was full.
        paths_evicted: u64,
        /// The bytes that all hooks take, with their maps, code and earlier versions.
        hook_memory: u64,
        /// The most that they may take, if there is a limit.
        hook_memory_limit: Option<u64>,
        /// What became of the packets and messages that hooks had the node send.
        sending: SendingStats,
        /// What it has carried since it started.
        traffic: Traffic,
    }

    /// What became of the packets and messages that hooks had the node send.
    struct SendingStats {
        /// Packets that went out.
        packets_sent: u64,
        /// Packets for which there was no path, or no room.
        packets_failed: u64,
        /// LXMF messages that their receiver has proven.
        messages_delivered: u64,
        /// Further tries at messages.
        messages_retried: u64,
        /// Messages that were given up.
        messages_failed: u64,
        /// Messages that are still being tried.
        messages_waiting: u64,
    }

    /// An interface.
    struct InterfaceInfo {
        /// The id that hooks see. A listener, or an interface that is off, may have none.
        id: Option<u64>,
        /// Its name.
        name: String,
        /// Its type.
        kind: String,
        /// Whether it is switched on.
        enabled: bool,
        /// Whether it is up.
        online: bool,
        /// Its mode.
        mode: String,
        /// Its speed in bits a second, if known.
        bitrate: Option<u64>,
        /// Packets received.
        rx_packets: u64,
        /// Packets sent.
        tx_packets: u64,
        /// Bytes received.
        rx_bytes: u64,
        /// Bytes sent.
        tx_bytes: u64,
        /// Why it is down, if it is enabled.
        cause: Option<String>,
        /// Of one over iroh: how it is connected now, in words.
        route: Option<String>,
        /// Of a peering by ticket: when that ends.
        expires: Option<u64>,
        /// What its operator should see to, though it is up.
        warning: Option<String>,
        /// The packets that the node itself dropped on it, by the reason: `access_code`,
        /// `malformed`, `duplicate`, `unchecked`, `overflow`, `overload`, `announce_queue` or `unsent`.
        dropped: BTreeMap<String, u64>,
        /// Seconds until an unconfirmed change is undone.
        confirm_within: Option<u64>,
        /// The listener or device that it is a peer or radio of.
        listener: Option<String>,
        /// A peer's address.
        address: Option<String>,
        /// What a radio last reported: `rssi`, `noise_floor` and `interference` in dBm; `snr` in dB;
        /// `quality`, `airtime_short`, `airtime_long`, `channel_load_short`, `channel_load_long`
        /// and `battery` in percent; `charging`, 0 or 1; and `temperature` in degrees Celsius.
        radio: BTreeMap<String, f64>,
    }

    /// A path.
    struct PathInfo {
        /// Where it leads.
        destination: String,
        /// How far that is.
        hops: u8,
        /// The next hop.
        via: String,
        /// The interface's name.
        interface: String,
        /// When any newer announce can replace it. It lasts longer while it is in use.
        expires: u64,
    }

    /// What the checks of announces' signatures found.
    struct AnnounceStats {
        /// Signatures checked and found good.
        verified: u64,
        /// Announces found forged or malformed.
        forged: u64,
        /// Announces whose signature had been checked before.
        repeated: u64,
        /// Announces left unchecked, and dropped, because too many of their interface's were
        /// waiting.
        shed: u64,
        /// Those by the name of the interface, while it is up.
        shed_by_interface: BTreeMap<String, u64>,
    }

    /// One line of the hooks' log.
    struct LogRecord {
        /// When, in milliseconds since 1970.
        time_ms: u64,
        /// `log`, `event`, `fault`, `warning`, `lifecycle`, or `missed` for a gap.
        kind: String,
        /// The hook.
        hook: String,
        /// Whether it runs as a shadow.
        shadow: bool,
        /// The line, or an event's kind. It has no control characters.
        text: String,
        /// An event's payload.
        payload: Bytes,
        /// For a gap: how many records this reader was too slow for.
        missed: u64,
    }

    /// Some packets of a capture.
    struct Captured {
        /// The packets. The first item has none, and says that the capture is running.
        packets: Vec<CapturedPacket>,
        /// Packets lost since the item before.
        missed: u64,
    }

    /// One packet of a capture.
    struct CapturedPacket {
        /// When, in microseconds since 1970.
        time_us: u64,
        /// The interface's id; 0 for a broadcast.
        interface: u64,
        /// Its name.
        interface_name: String,
        /// Whether it went out, after all hooks, rather than came in, before any.
        outgoing: bool,
        /// Its true length.
        len: u32,
        /// Its first 2,048 bytes.
        data: Bytes,
        /// The listener or device that its interface is a peer or radio of.
        listener: Option<String>,
        /// That peer's address.
        address: Option<String>,
        /// How strongly a radio heard it, in dBm.
        rssi: Option<f64>,
        /// Its signal-to-noise ratio, in dB.
        snr: Option<f64>,
    }
}
