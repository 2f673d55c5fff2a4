macro_rules! stock {
    ($($name:literal),*) => {
        /// The hooks that are built in: each one's name and module.
        pub const STOCK: &[(&str, &[u8])] = &[$(($name, include_bytes!(concat!("../stock/", $name, ".wasm")))),*];
    };
}

stock!(
    "airtime_guard",
    "alert",
    "announce_filter",
    "beacon",
    "firewall",
    "packet_logger",
    "packet_mirror",
    "path_modifier",
    "peer_guard",
    "rate_limiter",
    "traffic_stats"
);
