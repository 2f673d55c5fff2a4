use std::collections::BTreeMap;

use crate::protocol::Bytes;

/// Where a module comes from.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Source {
    /// WebAssembly, in binary or text form.
    Bytes(Bytes),
    /// The BLAKE3 hash of a module that the node already holds.
    Hash(String),
    /// The name of a hook built into the node.
    Stock(String),
    /// The BLAKE3 hash of a module that the node is to get from a hub or a fellow member, unless it
    /// holds it. After `busy`, the same request goes on where this one broke off.
    Fetch(String),
}

inputs! {
    /// What to load, and how. In a reload, what is not given stays as it is.
    struct HookSpec {
        /// The module. A reload without one reads its path again, or restarts it.
        module: Option<Source>,
        /// The file that the module came from, for later reloads. For the node's owner only.
        path: Option<String>,
        /// Where to attach it; by default where it has exports.
        points: Vec<String>,
        /// Higher runs first.
        priority: Option<i32>,
        /// Its role; by default the least that it needs.
        role: Option<String>,
        /// Parameters to set.
        params: BTreeMap<String, String>,
        /// Parameters to remove.
        unset: Vec<String>,
        /// Limits to set.
        limits: BTreeMap<String, u64>,
        /// Run it on real traffic with no effect, beside the live hook if there is one.
        shadow: bool,
        /// Undo the change unless it is confirmed within this many seconds.
        confirm_within: Option<u64>,
        /// Whether it runs first, and is beyond the reach of tickets. For the node's owner only.
        protect: Option<bool>,
        /// `pass` or `drop`: what becomes of an event that it fails to judge. It needs `admin`.
        on_failure: Option<String>,
        /// End this version when the caller's ticket expires or is revoked.
        lease: bool,
        /// Parameters to set that nothing shows. They are cleared when a ticket replaces the module.
        secrets: BTreeMap<String, String>,
    }

    /// The input of `/hook/load`.
    struct HookLoad {
        /// The new hook's name.
        name: String,
        /// What to load.
        spec: HookSpec,
        /// Load it switched off.
        disabled: bool,
    }

    /// The input of `/hook/reload`.
    struct HookReload {
        /// The hook.
        name: String,
        /// What to change.
        spec: HookSpec,
    }

    /// The input of `/hook/unload`.
    struct HookUnload {
        /// The hook.
        name: String,
        /// Unload only its shadow.
        shadow: bool,
    }

    /// The input of `/hook/list`.
    struct HookList {}

    /// The input of `/hook/stock`.
    struct StockList {}

    /// The input of `/hook/show`.
    struct HookShow {
        /// The hook.
        name: String,
    }

    /// The input of `/hook/enable`.
    struct HookEnable {
        /// The hook.
        name: String,
    }

    /// The input of `/hook/disable`.
    struct HookDisable {
        /// The hook.
        name: String,
    }

    /// The input of `/hook/set`.
    struct HookSet {
        /// The hook.
        name: String,
        /// Parameters to set. The hook restarts with them, and keeps its maps.
        params: BTreeMap<String, String>,
        /// Parameters to remove.
        unset: Vec<String>,
        /// Its new priority.
        priority: Option<i32>,
        /// Whether it runs first, and is beyond the reach of tickets. For the node's owner only.
        protect: Option<bool>,
        /// `pass` or `drop`: what becomes of an event that it fails to judge. It needs `admin`.
        on_failure: Option<String>,
        /// Undo the change unless it is confirmed within this many seconds.
        confirm_within: Option<u64>,
        /// Parameters to set that nothing shows. They are cleared when a ticket replaces the module.
        secrets: BTreeMap<String, String>,
    }

    /// The input of `/hook/promote`.
    struct HookPromote {
        /// The hook.
        name: String,
        /// Undo the change unless it is confirmed within this many seconds.
        confirm_within: Option<u64>,
    }

    /// The input of `/hook/rollback`.
    struct HookRollback {
        /// The hook.
        name: String,
    }

    /// The input of `/hook/confirm`.
    struct HookConfirm {
        /// The hook.
        name: String,
    }

    /// The input of `/hook/trigger`.
    struct Trigger {
        /// The hook; by default every Tick hook that the ticket reaches.
        hook: Option<String>,
        /// At most 4,096 bytes; by default the ticket's own.
        payload: Option<Bytes>,
        /// With an id, a retry within a day gets the first answer and runs nothing.
        request_id: Option<String>,
    }
}

outputs! {
    /// A hook and its totals since it was loaded or the node started.
    struct HookInfo {
        /// Its name.
        name: String,
        /// Whether this is a shadow. Its totals then say what it would have done.
        shadow: bool,
        /// Where it is attached.
        points: Vec<String>,
        /// Higher runs first.
        priority: i32,
        /// Its role.
        role: String,
        /// False if it was switched off, by someone or for its faults, or did not start.
        enabled: bool,
        /// `active`, `disabled`, `faulted`, `suspended`, `starting` or `failed`.
        status: String,
        /// Why it is not active.
        reason: Option<String>,
        /// Its module's hash.
        module: String,
        /// Seconds until an unconfirmed change is undone.
        confirm_within: Option<u64>,
        /// Calls made.
        calls: u64,
        /// Calls that ended in Continue.
        continued: u64,
        /// Calls that ended in Drop.
        dropped: u64,
        /// Calls that ended in Modify.
        modified: u64,
        /// Calls that ended in Halt.
        halted: u64,
        /// Calls that ended in a fault.
        faults: u64,
        /// Verdicts that had no effect where they were given.
        ignored: u64,
        /// Fuel burnt.
        fuel: u64,
        /// The mean time of a call, from samples.
        mean_ns: Option<u64>,
        /// Actions injected.
        injected: u64,
        /// Actions refused as invalid or past a limit.
        refused_actions: u64,
        /// Log lines and events lost to limits.
        lost_logs: u64,
        /// Times it was suspended.
        suspensions: u64,
        /// Events that it did not see, while it was stopped or hooks had used up their time.
        skipped: u64,
        /// The counters that it named.
        counters: BTreeMap<String, u64>,
        /// Whether it runs first, and is beyond the reach of tickets.
        protected: bool,
        /// Whether an event that it fails to judge is dropped.
        drops_on_failure: bool,
        /// Events that were dropped for that.
        dropped_on_failure: u64,
        /// When its lease ends at the latest, if it is one.
        lease_until: Option<u64>,
        /// The bytes of its memory, code and maps.
        memory: u64,
        /// Its verdicts at each of its points.
        by_point: BTreeMap<String, PointCounts>,
    }

    /// A hook's verdicts at one point.
    struct PointCounts {
        /// Calls that ended in Continue, Modify or Halt.
        passed: u64,
        /// Calls that ended in Drop.
        dropped: u64,
    }

    /// A hook that is built into the node.
    struct StockInfo {
        /// Its name.
        name: String,
        /// What it does.
        about: String,
        /// The role that it needs; none if the node's policy does not let it run.
        role: Option<String>,
        /// Where it attaches.
        points: Vec<String>,
        /// The parameters that it takes.
        params: Vec<ParamInfo>,
    }

    /// A parameter that a module declares.
    struct ParamInfo {
        /// Its name.
        name: String,
        /// Its value if it is not set.
        default: String,
        /// What it means.
        help: String,
    }

    /// All about a hook.
    struct HookDetail {
        /// What `/hook/list` gives.
        #[serde(flatten)]
        info: HookInfo,
        /// What its module says that it does.
        about: String,
        /// `stock:NAME`, a path, or `upload`.
        source: String,
        /// `owner`, `config`, or a ticket's id.
        loaded_by: String,
        /// Whether the node's config has a section for it, whoever changed it since.
        in_config: bool,
        /// The label of the ticket that loaded it.
        loaded_by_label: String,
        /// When.
        loaded_at: u64,
        /// The parameters that were set.
        params: BTreeMap<String, String>,
        /// Its limits.
        limits: BTreeMap<String, u64>,
        /// Its maps.
        maps: Vec<MapInfo>,
        /// Its latest fault.
        last_fault: Option<FaultInfo>,
        /// The modules that rollbacks would return to, next first.
        previous: Vec<String>,
        /// For a shadow: how it compares with the live hook, or with none.
        comparison: Option<Comparison>,
        /// The shadow that runs beside it.
        candidate: Option<Box<HookDetail>>,
        /// The names of its secret parameters.
        secrets: Vec<String>,
    }

    /// A map's size.
    struct MapInfo {
        /// Its name.
        name: String,
        /// Its entries, some of which may have expired.
        entries: u64,
        /// Entries that it lost to its limit.
        evicted: u64,
    }

    /// A call that went wrong.
    struct FaultInfo {
        /// When.
        at: u64,
        /// Where.
        point: String,
        /// Why.
        message: String,
        /// The hook's functions that were running, innermost first.
        backtrace: Vec<String>,
    }

    /// A shadow's verdicts against the live ones.
    struct Comparison {
        /// Events on which they agreed.
        agreed: u64,
        /// Events on which they differed.
        differed: u64,
        /// The latest of those.
        recent: Vec<Disagreement>,
    }

    /// An event on which a shadow differed.
    struct Disagreement {
        /// Where.
        point: String,
        /// The interface's id.
        interface: u64,
        /// The destination or link.
        destination: Option<String>,
        /// The verdict that took effect.
        live: String,
        /// The shadow's.
        shadow: String,
    }

    /// The output of `/hook/trigger`.
    struct Triggered {
        /// One result for each hook, in the order they ran.
        hooks: Vec<TriggerResult>,
    }

    /// What one hook did with a trigger.
    struct TriggerResult {
        /// The hook.
        hook: String,
        /// `continue`, `drop`, `modify` or `halt`; none after a fault.
        verdict: Option<String>,
        /// Why there is no verdict.
        fault: Option<String>,
        /// The lines it wrote.
        logs: Vec<String>,
        /// Its reply.
        reply: Bytes,
    }
}
