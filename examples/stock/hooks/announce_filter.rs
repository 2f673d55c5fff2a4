#![no_std]
use rns_hooks_sdk::prelude::*;
use stock::{Interfaces, NameHash};

about!(
    "Drops announces by hops, identity, application, interface or app data. The maps `allow` and `block` take identity and destination hashes."
);

params! {
    /// Drop announces from further away than this.
    max_hops: u8 = "128",
    /// Identities or destinations that always pass.
    allow: List<[u8; 16]> = "",
    /// Identities or destinations to drop.
    block: List<[u8; 16]> = "",
    /// Drop all that is not on an allow list.
    only_allowed: bool = "no",
    /// If set, drop all but these applications, such as lxmf.delivery.
    allow_apps: List<NameHash> = "",
    /// Applications to drop.
    block_apps: List<NameHash> = "",
    /// Drop announces whose app data contains one of these texts.
    block_app_data: List<&'static str> = "",
    /// Drop announces with more bytes of app data than this.
    max_app_data: u16 = "500",
    /// Drop announces that come in on these interfaces.
    block_interfaces: Interfaces = "",
    /// Look only at announces that come in on these interfaces.
    interfaces: Interfaces = "*",
}

static ALLOW: Map = Map::new("allow");
static BLOCK: Map = Map::new("block");
static BY_LIST: Counter = Counter::new("dropped.list");
static BY_HOPS: Counter = Counter::new("dropped.hops");
static BY_APP: Counter = Counter::new("dropped.app");
static BY_APP_DATA: Counter = Counter::new("dropped.app_data");
static BY_INTERFACE: Counter = Counter::new("dropped.interface");

#[init]
fn declare_maps() -> Result<(), &'static str> {
    ALLOW.declare();
    BLOCK.declare();
    Ok(())
}

#[hook(AnnounceReceived)]
fn filter(announce: &Announce) -> Verdict {
    let params = params();
    let is_listed = |list: &List<[u8; 16]>, map: &Map| {
        [announce.identity(), announce.destination()]
            .into_iter()
            .any(|hash| list.contains(hash) || map.contains(hash))
    };
    if !params.interfaces.contains(announce.interface()) || is_listed(&params.allow, &ALLOW) {
        return Verdict::Continue;
    }
    let app = NameHash(*announce.name_hash());
    let data = announce.app_data();
    let has_text = |text: &&str| {
        data.windows(text.len())
            .any(|window| window[0] == text.as_bytes()[0] && window == text.as_bytes())
    };
    let reason = if params.only_allowed || is_listed(&params.block, &BLOCK) {
        &BY_LIST
    } else if announce.hops() > params.max_hops {
        &BY_HOPS
    } else if params.block_apps.contains(&app)
        || !(params.allow_apps.is_empty() || params.allow_apps.contains(&app))
    {
        &BY_APP
    } else if data.len() > params.max_app_data.into() || params.block_app_data.iter().any(has_text)
    {
        &BY_APP_DATA
    } else if params.block_interfaces.contains(announce.interface()) {
        &BY_INTERFACE
    } else {
        return Verdict::Continue;
    };
    reason.add(1);
    Verdict::Drop
}

#[cfg(test)]
mod tests {
    use rns_hooks_sdk::testing;

    use super::*;

    #[test]
    fn the_allow_list_outranks_every_reason_to_drop() {
        testing::host(|host| host.params.extend([("max_hops", "2"), ("block_app_data", "spam")]));
        let announce = testing::announce([1; 16], [2; 16], [3; 10], 9, b"more spam");
        assert_eq!(filter(&announce), Verdict::Drop);
        ALLOW.set(&[2; 16], b"", None);
        assert_eq!(filter(&announce), Verdict::Continue);
    }
}
