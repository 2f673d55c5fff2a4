use crate::protocol::Bytes;

inputs! {
    /// The input of `/inject`. Each action needs the fields that name it, and takes no others.
    struct Inject {
        /// `send`, `broadcast`, `deliver_local`, `announce_received`, `path_updated`,
        /// `forward_local`, `forward_plain`, `cache_announce`, `tunnel_synthesize` or
        /// `tunnel_established`.
        action: String,
        /// A whole packet; for `tunnel_synthesize` the payload. Not for `path_updated` and
        /// `tunnel_established`. For `announce_received`, an announce to take the fields from.
        data: Option<Bytes>,
        /// An interface's name or id, for `send`, `deliver_local`, `announce_received`,
        /// `path_updated` and the tunnel actions.
        interface: Option<String>,
        /// An interface to leave out of `broadcast`, `forward_local` or `forward_plain`.
        exclude: Option<String>,
        /// The destination of `path_updated` and `tunnel_synthesize`.
        destination: Option<String>,
        /// The next hop of `path_updated`.
        next_hop: Option<String>,
        /// The hops of `path_updated`.
        hops: Option<u8>,
        /// Whether `forward_plain` goes to local programs, rather than to all other interfaces.
        to_local: bool,
        /// The tunnel of `tunnel_established`.
        tunnel_id: Option<String>,
        /// With an id, a retry within a day gets the first answer and injects nothing.
        request_id: Option<String>,
    }
}
