use std::collections::BTreeMap;

inputs! {
    /// The input of `/peer/list`.
    struct PeerList {}

    /// The input of `/peer/kick`.
    struct PeerKick {
        /// A peer's id, an address with or without its port, or a range such as `192.0.2.0/24`.
        peer: String,
    }

    /// The input of `/peer/ban`.
    struct PeerBan {
        /// An IP address, a range such as `2001:db8::/48`, or an I2P, Weave or iroh address.
        range: String,
        /// For how many seconds; by default for good.
        duration: Option<u64>,
        /// Why.
        reason: String,
    }

    /// The input of `/peer/unban`.
    struct PeerUnban {
        /// As `/peer/bans` gives it.
        range: String,
    }

    /// The input of `/peer/bans`.
    struct BanList {}

    /// The input of `/peer/link`.
    struct PeerLink {
        /// How packets are framed after the answer. It must be `hdlc`, as on Reticulum's TCP interfaces.
        framing: String,
    }

    /// The input of `/peer/add`.
    struct PeerAdd {
        /// A ticket of the other node, with the scope `peer`.
        ticket: String,
        /// The interface's name; by default `Peer` and the start of that node's id.
        name: Option<String>,
        /// The interface's mode; by default `full`.
        mode: Option<String>,
    }

    /// The input of `/peer/remove`.
    struct PeerRemove {
        /// The interface's name.
        name: String,
    }
}

outputs! {
    /// Somebody who is connected to one of the node's listeners.
    struct PeerInfo {
        /// The id of its interface.
        id: u64,
        /// The name of that.
        name: String,
        /// The listener's name.
        listener: String,
        /// Its address.
        address: String,
        /// Seconds since it connected.
        age: u64,
        /// Bits a second from it, over the last few seconds.
        rx_rate: f64,
        /// Bits a second to it.
        tx_rate: f64,
        /// Packets from it.
        rx_packets: u64,
        /// Packets to it.
        tx_packets: u64,
        /// Genuine announces from it that hooks have let pass.
        announces: u64,
        /// Its packets that were dropped, by the reason. `hook` is for those that a hook dropped.
        dropped: BTreeMap<String, u64>,
        /// Of a peer over iroh: how it is reached now, in words.
        route: Option<String>,
        /// Of a peer by ticket: when that ends.
        expires: Option<u64>,
    }

    /// The answer to `/peer/link`.
    struct PeerLinked {
        /// Seconds until the ticket ends, by the node's clock.
        seconds_left: Option<u64>,
    }

    /// The output of `/peer/add`.
    struct PeerAdded {
        /// The interface's name.
        name: String,
        /// Whether the two are connected already. If not, the node keeps trying.
        connected: bool,
        /// Why they are not, if that is known.
        problem: Option<String>,
        /// When the ticket ends.
        expires: u64,
    }

    /// The output of `/peer/kick` and `/peer/ban`.
    struct PeersClosed {
        /// How many connections were closed.
        closed: u64,
    }

    /// Addresses that are shut out.
    struct BanInfo {
        /// Which.
        range: String,
        /// Since when.
        since: u64,
        /// Until when, unless it is for good.
        until: Option<u64>,
        /// Why.
        reason: String,
        /// The hook that made it, unless an operator did.
        hook: Option<String>,
        /// The connections and datagrams that it has turned away since the node started.
        refused: u64,
    }
}
