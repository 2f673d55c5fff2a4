//! Picking interfaces by their names.

use rns_hooks_sdk::prelude::*;

use crate::fits;

/// Interfaces by name, where `*` stands for any run of characters and `?` for any one byte.
///
/// The name of a listener also stands for its peers, and that of a device for its radios. A pattern
/// that matches no interface gets one warning in the log.
pub struct Interfaces {
    patterns: [Option<&'static str>; 32],
    /// What [`Self::matching`] gives for any interface, if no pattern is more than a star.
    for_all: Option<u32>,
    memory: State<Memory>,
}

struct Memory {
    has_checked_patterns: bool,
    /// Interfaces' ids, each with the patterns that fit it. Matching names anew for each packet
    /// would be costly enough for a flood to get the hook suspended.
    known: [(u32, u32); KNOWN],
}

impl Interfaces {
    /// Takes the first 32 patterns.
    pub fn new(mut patterns: impl Iterator<Item = &'static str>) -> Self {
        // The node's clock for hooks starts when it is first read.
        host::now();
        let patterns: [_; 32] = core::array::from_fn(|_| patterns.next());
        let stars = patterns.iter().flatten().enumerate();
        Self {
            for_all: stars.map(|(index, pattern)| (*pattern == "*").then_some(1 << index)).sum(),
            patterns,
            memory: State::new(Memory { has_checked_patterns: false, known: [(0, 0); KNOWN] }),
        }
    }

    pub fn contains(&self, interface: Interface) -> bool {
        self.matching(interface) != 0
    }

    /// A bit for each pattern that fits the interface, the lowest for the first.
    pub fn matching(&self, interface: Interface) -> u32 {
        self.for_all.unwrap_or_else(|| self.memory.with(|memory| self.look_up(memory, interface)))
    }

    fn look_up(&self, memory: &mut Memory, interface: Interface) -> u32 {
        if !memory.has_checked_patterns && host::now() >= START_UP {
            memory.has_checked_patterns = true;
            self.warn_of_unmatched();
        }
        let slot = &mut memory.known[interface.0 as usize % KNOWN];
        if slot.0 == 0 || u64::from(slot.0) != interface.0 {
            let name = interface.name();
            let by_listener = interface.listener().map_or(0, |own| self.fitting(&own.name()));
            // An interface that has no name yet is asked about again.
            let id = if name.is_empty() { 0 } else { interface.0.try_into().unwrap_or(0) };
            *slot = (id, self.fitting(&name) | by_listener);
        }
        slot.1
    }

    fn warn_of_unmatched(&self) {
        // With so many, the one that is meant may not be among those listed.
        if Interface::all().count() == MOST_LISTED {
            return;
        }
        let matched = Interface::all().fold(0, |bits, own| bits | self.fitting(&own.name()));
        for (index, pattern) in self.iter() {
            let is_repeated = self.patterns[..index].contains(&Some(pattern));
            if matched >> index & 1 == 0 && !is_repeated && !may_name_peer(pattern) {
                log!("warning: `{pattern}` matches no running interface; see `interface list`");
            }
        }
    }

    fn fitting(&self, name: &str) -> u32 {
        self.iter().filter(|(_, pattern)| fits(pattern, name)).map(|(index, _)| 1 << index).sum()
    }

    fn iter(&self) -> impl Iterator<Item = (usize, &'static str)> {
        self.patterns.iter().map_while(|pattern| *pattern).enumerate()
    }
}

impl Param for Interfaces {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        List::<&str>::parse(text).map(|list| Self::new(list.iter().copied()))
    }
}

/// Peers come and go, so a pattern for their own names is right even while none is there.
fn may_name_peer(pattern: &str) -> bool {
    let (head, _) = pattern.split_once(['/', '[', ':']).unwrap_or((pattern, ""));
    let is_like = |kind: &&str| fits(head, kind) || pattern.starts_with(kind);
    // The peers of an AutoInterface are named after it, with a colon and their address.
    let is_under = |(parent, _)| Interface::all().any(|own| fits(parent, &own.name()));
    PEER_KINDS.iter().any(is_like)
        || fits(pattern, "TCPServerInterface/Client-10001")
        || pattern.split_once(':').is_some_and(is_under)
}

/// What the names of peers begin with.
const PEER_KINDS: [&str; 5] = [
    "LocalInterface",
    "TCPServerInterface",
    "BackboneInterface",
    "I2PInterface",
    "WeaveInterfacePeer",
];
/// Hooks start before interfaces do. The clock starts no sooner than the node, so by this time on
/// it they are all there.
const START_UP: Duration = Duration::from_secs(5);
const MOST_LISTED: usize = 64;
const KNOWN: usize = 1024;

#[cfg(test)]
mod tests {
    use rns_hooks_sdk::testing;

    use super::*;

    fn add_listener_and_peer() {
        testing::host(|host| {
            host.interfaces.insert(1, ("Public", None));
            host.interfaces.insert(2, ("Uplink", None));
            host.interfaces.insert(1026, ("TCPServerInterface/Client-1026", None));
            host.peers.insert(1026, (1, ([192, 0, 2, 1], 4000).into()));
        });
    }

    #[test]
    fn a_peer_is_matched_by_its_own_name_and_by_its_listeners() {
        add_listener_and_peer();
        let interfaces = Interfaces::parse("Pub*, TCP*, Uplink").unwrap();
        // The last three share a place in the memory.
        let matching = [1, 1026, 2, 1026].map(|id| interfaces.matching(Interface(id)));
        assert_eq!(matching, [0b001, 0b011, 0b100, 0b011]);
    }

    #[test]
    fn a_pattern_that_matches_nothing_gets_one_warning_once_the_node_has_started() {
        let patterns = "Public, Pubic, Pubic, LocalInterface*, BackboneInterface/7, Uplink:fe80*";
        let interfaces = Interfaces::parse(patterns).unwrap();
        assert!(!interfaces.contains(Interface(1)));
        add_listener_and_peer();
        testing::host(|host| host.now += START_UP);
        assert!(interfaces.contains(Interface(1)) && interfaces.contains(Interface(1026)));
        let logs = testing::host(|host| host.logs.clone());
        assert!(matches!(&logs[..], [line] if line.contains("`Pubic`")), "{logs:?}");
    }
}
