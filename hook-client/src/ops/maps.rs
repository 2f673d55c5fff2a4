use crate::protocol::Bytes;

inputs! {
    /// The input of `/map/get`.
    struct MapGet {
        /// The hook.
        hook: String,
        /// Its map.
        map: String,
        /// The key.
        key: Bytes,
    }

    /// The input of `/map/dump`.
    struct MapDump {
        /// The hook.
        hook: String,
        /// Its map.
        map: String,
        /// Where to start: 0, or the `next` of the page before.
        offset: u64,
    }

    /// The input of `/map/set`.
    struct MapSet {
        /// The hook.
        hook: String,
        /// Its map.
        map: String,
        /// At most 64 bytes.
        key: Bytes,
        /// At most 128 bytes.
        value: Bytes,
        /// Seconds until it expires; by default never.
        ttl: Option<u64>,
        /// Undo the change unless it is confirmed within this many seconds.
        confirm_within: Option<u64>,
    }

    /// The input of `/map/delete`.
    struct MapDelete {
        /// The hook.
        hook: String,
        /// Its map.
        map: String,
        /// The key.
        key: Bytes,
        /// Undo the change unless it is confirmed within this many seconds.
        confirm_within: Option<u64>,
    }
}

outputs! {
    /// One entry of a map.
    struct MapEntry {
        /// The key.
        key: Bytes,
        /// The value. A number is 8 bytes, little-endian.
        value: Bytes,
        /// Seconds until it expires.
        ttl: Option<u64>,
        /// Whether an operator set it, rather than the hook.
        operator: bool,
    }

    /// Some of a map's entries: an operator's first, then the most recently used. Pages of a map
    /// that is in use may repeat or miss entries.
    struct MapPage {
        /// The entries.
        entries: Vec<MapEntry>,
        /// The offset of the next page, if there is one.
        next: Option<u64>,
    }

    /// The output of `/map/set`.
    struct MapWritten {
        /// Whether there was no such map before, which may mean that its name is misspelt.
        new_map: bool,
    }
}
