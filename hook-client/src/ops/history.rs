inputs! {
    /// The input of `/stats/history`.
    struct HistoryRead {
        /// A month by the hour, in place of a day by the minute.
        hourly: bool,
        /// How many of the latest periods; by default all.
        last: Option<u32>,
    }
}

outputs! {
    /// What a node has carried, over all its interfaces, those that are gone included.
    struct Traffic {
        /// Packets received.
        rx_packets: u64,
        /// Packets sent.
        tx_packets: u64,
        /// Bytes received.
        rx_bytes: u64,
        /// Bytes sent.
        tx_bytes: u64,
        /// Announces that came to the check of their signature.
        announces: u64,
        /// Packets and other events that hooks dropped.
        dropped_by_hooks: u64,
        /// Packets that the node itself dropped, but for duplicates.
        dropped_by_node: u64,
    }

    /// One minute or hour of a node's history. The latest is still under way.
    struct Period {
        /// When it began, by the node's present clock.
        start: u64,
        /// How long it was.
        seconds: f64,
        /// What the node carried in it.
        traffic: Traffic,
        /// How many paths the node knew at its end.
        paths: u64,
    }
}
