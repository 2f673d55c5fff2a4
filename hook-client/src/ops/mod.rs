//! Every operation, declared once: its input type, path, kind, access and output.
//!
//! Make an input with `Default::default()` and set the fields you need. A field left at its
//! default is not sent, so a newer client works with an older node until it uses something new.
//! Hashes and ids are lower-case hexadecimal, and times are seconds since 1970.

mod actions;
mod history;
mod hooks;
mod maps;
mod mesh;
mod node;
mod peers;
mod tickets;
mod words;

pub use self::actions::*;
pub use self::history::*;
pub use self::hooks::*;
pub use self::maps::*;
pub use self::mesh::*;
pub use self::node::*;
pub use self::peers::*;
pub use self::tickets::*;
pub use self::words::*;

operations! {
    "/session/open" Query [Holder] SessionOpen => NodeInfo, "Show a ticket. It is the first call on a connection.";
    "/session/tunnel" Subscription [Owner] SessionTunnel => Done, "Pass on a ticket holder's TLS connection, as for SSH.";
    "/node/info" Query [Holder] NodeAbout => NodeInfo, "The node's id, version and time.";
    "/ops/list" Query [Holder] OpsList => Vec<OpInfo>, "The operations, with their schemas.";
    "/stats" Query [Read] StatsRead => Stats, "Totals for hooks, interfaces and paths.";
    "/stats/watch" Subscription [Read] StatsWatch => Stats, "The same, again and again.";
    "/stats/history" Query [Read] HistoryRead => Vec<Period>, "Traffic over the last day or month, oldest first.";
    "/logs" Query [Logs] LogsRead => Vec<LogRecord>, "Recent hook logs, events, faults and changes.";
    "/logs/follow" Subscription [Logs] LogsFollow => LogRecord, "The same, as they happen.";
    "/capture" Subscription [Capture] Capture => Captured, "Packets as they come in and go out.";

    "/hook/list" Query [Read] HookList => Vec<HookInfo>, "The loaded hooks.";
    "/hook/stock" Query [Read | Load | Reload] StockList => Vec<StockInfo>, "The built-in hooks, with their parameters.";
    "/hook/show" Query [Read] HookShow => HookDetail, "All about one hook.";
    "/hook/load" Mutation [Load] HookLoad => HookInfo, "Load a hook.";
    "/hook/reload" Mutation [Reload] HookReload => HookInfo, "Replace or restart a hook's module.";
    "/hook/unload" Mutation [Load | Reload] HookUnload => Done, "Unload a hook; `reload` can unload only a shadow.";
    "/hook/enable" Mutation [Configure] HookEnable => HookInfo, "Switch a hook on.";
    "/hook/disable" Mutation [Configure] HookDisable => HookInfo, "Switch a hook off.";
    "/hook/set" Mutation [Configure] HookSet => HookInfo, "Change a hook's parameters or priority.";
    "/hook/promote" Mutation [Load | Reload] HookPromote => HookInfo, "Make a shadow the live hook.";
    "/hook/rollback" Mutation [Reload] HookRollback => HookInfo, "Return to a hook's previous version.";
    "/hook/confirm" Mutation [Load | Reload | Configure] HookConfirm => HookInfo, "Keep a change that would be undone.";
    "/hook/trigger" Mutation [Trigger] Trigger once by request_id => Triggered, "Run Tick hooks now.";
    "/inject" Mutation [Inject] Inject once by request_id => Done, "Have the driver carry out an action.";

    "/map/get" Query [Read] MapGet => MapEntry, "One entry of a hook's map.";
    "/map/dump" Query [Read] MapDump => MapPage, "A page of a hook's map.";
    "/map/set" Mutation [Configure] MapSet => MapWritten, "Set an operator's entry.";
    "/map/delete" Mutation [Configure] MapDelete => Done, "Remove an entry.";

    "/interface/list" Query [Read] InterfaceList => Vec<InterfaceInfo>, "The interfaces.";
    "/interface/reload" Mutation [Configure] InterfaceReload => Done, "Restart an interface from the config.";
    "/interface/enable" Mutation [Configure] InterfaceEnable => Done, "Switch an interface on.";
    "/interface/disable" Mutation [Configure] InterfaceDisable => Done, "Switch an interface off.";
    "/interface/confirm" Mutation [Configure] InterfaceConfirm => Done, "Keep a change that would be undone.";
    "/interface/discovered" Query [Read] DiscoveredList => Vec<DiscoveredInterface>, "The interfaces that other nodes announce.";

    "/path/list" Query [Read | Paths] PathList => PathPage, "A page of the path table.";
    "/path/drop" Mutation [Paths] PathDrop => PathsDropped, "Forget a path, or all through one next hop.";
    "/path/request" Mutation [Paths] PathRequest => PathAnswer, "Ask the mesh for a path, unless there is one.";
    "/path/probe" Mutation [Paths] Probe => Probed, "Send a packet, and time its proof.";
    "/blackhole/list" Query [Read | Blackhole] BlackholeList => Vec<BlackholeInfo>, "The blackholed identities.";
    "/blackhole/add" Mutation [Blackhole] BlackholeAdd => Done, "Take no announces of an identity.";
    "/blackhole/remove" Mutation [Blackhole] BlackholeRemove => Done, "Take them again.";

    "/peer/list" Query [Read | Bans] PeerList => Vec<PeerInfo>, "Those who are connected to the listeners.";
    "/peer/bans" Query [Read | Bans] BanList => Vec<BanInfo>, "The addresses that are shut out.";
    "/peer/kick" Mutation [Bans] PeerKick => PeersClosed, "Close a peer's connections.";
    "/peer/ban" Mutation [Bans] PeerBan => PeersClosed, "Shut addresses out of every listener.";
    "/peer/unban" Mutation [Bans] PeerUnban => Done, "Let them in again.";
    "/peer/link" Subscription [Peer] PeerLink => PeerLinked, "Exchange Reticulum packets on this stream.";
    "/peer/add" Mutation [Admin] PeerAdd => PeerAdded, "Peer with the node of a ticket, from now on.";
    "/peer/remove" Mutation [Admin] PeerRemove => Done, "End a peering that was added.";

    "/ticket/create" Mutation [Owner] TicketCreate => TicketCreated, "Issue a ticket.";
    "/ticket/list" Query [Tickets] TicketList => Vec<TicketInfo>, "The tickets that the node knows of.";
    "/ticket/revoke" Mutation [Tickets] TicketRevoke => Revoked, "End a ticket and all narrowed from it.";
    "/ticket/void" Mutation [Tickets] TicketVoid => Revoked, "End all tickets issued so far.";
    "/audit" Query [Tickets] AuditRead => Vec<AuditEntry>, "Changes and refusals.";
    "/key/list" Query [Tickets] KeyList => Vec<KeyInfo>, "The admin keys that the node trusts.";
    "/key/trust" Mutation [Owner] KeyTrust => Done, "Trust an admin key.";
    "/key/untrust" Mutation [Owner] KeyUntrust => Done, "Stop trusting an admin key, and end its tickets.";
    "/clock/reset" Mutation [Owner] ClockReset => NodeInfo, "Take the system's time again after it had jumped ahead.";
}
