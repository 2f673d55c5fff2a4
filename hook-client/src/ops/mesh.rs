use super::PathInfo;

inputs! {
    /// The input of `/path/list`.
    struct PathList {
        /// Only destinations whose hash starts so.
        destination: Option<String>,
        /// Only those this near.
        max_hops: Option<u8>,
        /// Only those through the interface with this name.
        interface: Option<String>,
        /// How many to pass over.
        offset: u32,
        /// How many to list: 100 by default, at most 10,000.
        limit: Option<u32>,
    }

    /// The input of `/path/drop`. It takes one of its fields.
    struct PathDrop {
        /// Drop the path to this destination.
        destination: Option<String>,
        /// Drop all whose next hop is this transport node.
        via: Option<String>,
    }

    /// The input of `/path/request`.
    struct PathRequest {
        /// The destination.
        destination: String,
        /// Seconds to wait for a path: 15 by default, at most 300.
        wait: Option<u64>,
    }

    /// The input of `/path/probe`.
    struct Probe {
        /// A destination that proves its packets, as a node with `respond_to_probes` does.
        destination: String,
        /// Bytes to send: 16 by default, at most 383.
        size: Option<u32>,
        /// Seconds to wait for a path, and then for the proof: 15 by default, at most 300.
        wait: Option<u64>,
    }

    /// The input of `/blackhole/list`.
    struct BlackholeList {}

    /// The input of `/blackhole/add`.
    struct BlackholeAdd {
        /// The hash of the identity.
        identity: String,
        /// For how long; by default for good.
        seconds: Option<u64>,
        /// Why, in at most 256 bytes. It is public if the node publishes its list.
        reason: Option<String>,
    }

    /// The input of `/blackhole/remove`.
    struct BlackholeRemove {
        /// The hash of the identity.
        identity: String,
    }

    /// The input of `/interface/discovered`.
    struct DiscoveredList {}
}

outputs! {
    /// Some paths, nearest first.
    struct PathPage {
        /// The paths.
        paths: Vec<PathInfo>,
        /// How many match, on all pages together.
        total: u64,
    }

    /// The output of `/path/drop`.
    struct PathsDropped {
        /// How many there were.
        count: u64,
    }

    /// The output of `/path/request`.
    struct PathAnswer {
        /// The path, if there was one in time.
        path: Option<PathInfo>,
    }

    /// The output of `/path/probe`.
    struct Probed {
        /// The path that it took. Without one, nothing was sent.
        path: Option<PathInfo>,
        /// The time until its proof, if that came in time.
        round_trip_ms: Option<f64>,
    }

    /// An identity whose announces the node does not take.
    struct BlackholeInfo {
        /// Its hash.
        identity: String,
        /// The one of `blackhole_sources` that lists it; none for the node's own list.
        source: Option<String>,
        /// When that ends.
        until: Option<u64>,
        /// Why.
        reason: Option<String>,
    }

    /// An interface that another node has announced. All that it says is that node's own claim.
    struct DiscoveredInterface {
        /// Its name.
        name: String,
        /// Its type.
        kind: String,
        /// `available` if it was heard within a day, `unknown` within three, and else `stale`.
        status: String,
        /// When it was last heard.
        last_heard: u64,
        /// From how far.
        hops: u64,
        /// The bits of work in its stamp.
        stamp_value: u64,
        /// Whether its node is a transport node.
        transport: bool,
        /// That node's identity.
        transport_id: String,
        /// The identity that signed the announce.
        network_id: String,
        /// The program that it runs, with its version.
        software: Option<String>,
        /// Its address or host name.
        host: Option<String>,
        /// Its port.
        port: Option<u64>,
        /// A radio's frequency, in hertz.
        frequency: Option<u64>,
        /// A radio's bandwidth, in hertz.
        bandwidth: Option<u64>,
        /// In degrees north.
        latitude: Option<f64>,
        /// In degrees east.
        longitude: Option<f64>,
        /// In metres.
        height: Option<f64>,
        /// Its operator's LXMF address.
        operator: Option<String>,
        /// A section for a config that connects to it. It may hold an access code, so only the
        /// owner and `admin` get it.
        section: Option<String>,
    }
}
