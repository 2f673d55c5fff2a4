//! The functions that a hook can import from the module `env`.

/// The module that host functions are imported from.
pub const MODULE: &str = "env";

/// A result that means: no such thing.
pub const NOT_FOUND: i32 = -1;
/// A result that means: not possible here, such as a reply outside a trigger.
pub const REFUSED: i32 = -2;
/// A result that means: a limit was reached.
pub const LIMIT_REACHED: i32 = -3;

/// The type of a host function's parameter or result.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Type {
    /// An address that the host reads from: an `i32`.
    In,
    /// An address that the host writes to: an `i32`.
    Out,
    /// An `i32`.
    I32,
    /// An `i64`.
    I64,
}

/// The most that a host function can change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    /// Nothing.
    None,
    /// What belongs to the hook: its log, maps, counters and reply.
    State,
    /// The node's traffic.
    Network,
}

/// Calls `$then!` with the table of host functions, so that each side derives its half from it.
///
/// A row is `/// doc`, `Variant name(parameter: Type, …) -> Type, Effect;`.
#[macro_export]
macro_rules! with_host_functions {
    ($then:ident) => {
        $then! {
            /// Writes a line to the hook's log.
            Log host_log(text: In, len: I32), State;
            /// 1 if the node has a path to the 16-byte destination, else 0.
            HasPath host_has_path(destination: In) -> I32, None;
            /// The hops to a destination, or -1.
            GetHops host_get_hops(destination: In) -> I32, None;
            /// Writes the 16-byte next hop to a destination and returns 1, or returns 0.
            GetNextHop host_get_next_hop(destination: In, out: Out) -> I32, None;
            /// 1 if the 16-byte identity is blackholed, else 0.
            IsBlackholed host_is_blackholed(identity: In) -> I32, None;
            /// Writes as much of an interface's name as fits and returns that length, or -1.
            GetInterfaceName host_get_interface_name(id: I64, out: Out, out_len: I32) -> I32, None;
            /// An interface's mode, or -1.
            GetInterfaceMode host_get_interface_mode(id: I64) -> I32, None;
            /// Writes the node's 16-byte transport identity and returns 1, or returns 0.
            GetTransportIdentity host_get_transport_identity(out: Out) -> I32, None;
            /// Announces sent on an interface per 1,000 seconds, or -1.
            GetAnnounceRate host_get_announce_rate(id: I64) -> I32, None;
            /// A link's state (0 pending, 1 handshake, 2 active, 3 stale, 4 closed), or -1.
            GetLinkState host_get_link_state(link_id: In) -> I32, None;
            /// Queues an encoded action: 0, or -1 if it is invalid, or -3 past a limit.
            InjectAction host_inject_action(action: In, len: I32) -> I32, Network;
            /// Sends an event to those who follow the log: 0, or -3 past a limit.
            EmitEvent host_emit_event(kind: In, kind_len: I32, payload: In, payload_len: I32) -> I32, State;
            /// An interface's speed in bits a second, or -1.
            GetInterfaceBitrate host_get_interface_bitrate(id: I64) -> I64, None;
            /// The id of the interface with this name, or -1.
            FindInterface host_find_interface(name: In, len: I32) -> I64, None;
            /// Writes the 32-byte hash of the packet at hand and returns 1, or returns 0.
            GetPacketHash host_get_packet_hash(out: Out) -> I32, None;
            /// Nanoseconds on a clock that never goes back.
            MonotonicNs host_monotonic_ns() -> I64, None;
            /// Nanoseconds since 1970.
            WallNs host_wall_ns() -> I64, None;
            /// Writes random bytes from the operating system.
            Random host_random(out: Out, len: I32), None;
            /// Appends to the reply to a trigger: 0, or -2 outside one, or -3 past the limit.
            Reply host_reply(data: In, len: I32) -> I32, State;
            /// Ends the call as a fault with this message. In start-up it refuses the load.
            Fail host_fail(text: In, len: I32), None;
            /// Writes as much of a parameter as fits and returns its whole length, or -1.
            GetParam host_get_param(name: In, name_len: I32, out: Out, out_len: I32) -> I32, None;
            /// A handle to the map with this name, or -3 past the limit.
            MapOpen host_map_open(name: In, len: I32) -> I32, State;
            /// Writes as much of a value as fits and returns its whole length, or -1.
            MapGet host_map_get(map: I32, key: In, key_len: I32, out: Out, out_len: I32) -> I32, None;
            /// Stores a value for `ttl_ms` (0: for ever): 0, or -2 on an operator's entry, or -3 if too long.
            MapSet host_map_set(map: I32, key: In, key_len: I32, value: In, value_len: I32, ttl_ms: I64) -> I32, State;
            /// Removes an entry: 0, or -1 if there is none, or -2 on an operator's entry.
            MapDelete host_map_delete(map: I32, key: In, key_len: I32) -> I32, State;
            /// Adds to a number and returns the sum. `ttl_ms` applies only to a new entry.
            MapAdd host_map_add(map: I32, key: In, key_len: I32, delta: I64, ttl_ms: I64) -> I64, State;
            /// A handle to the counter with this name, or -3 past the limit.
            CounterOpen host_counter_open(name: In, len: I32) -> I32, State;
            /// Adds to a counter.
            CounterAdd host_counter_add(counter: I32, amount: I64), State;
            /// Writes as many 8-byte ids as fit of the interfaces that are no peers, and returns their whole number.
            ListInterfaces host_list_interfaces(out: Out, out_len: I32) -> I32, None;
            /// The id of the listener or device that an interface is a peer or radio of, or -1.
            GetListener host_get_listener(id: I64) -> I64, None;
            /// Writes a peer's 16-byte IP address, IPv4 as `::ffff:a.b.c.d`, and returns its port; or -1.
            GetAddress host_get_address(id: I64, out: Out) -> I32, None;
            /// The connected peers whose 16-byte address has the same first `bits` bits.
            CountPeers host_count_peers(address: In, bits: I32) -> I32, None;
            /// 1 if the 16-byte IP address is banned, else 0.
            IsBanned host_is_banned(address: In) -> I32, None;
            /// What a radio last reported under this name, in hundredths; or the least `i64`.
            GetReading host_get_reading(id: I64, name: In, name_len: I32) -> I64, None;
            /// The microseconds that a packet of this length takes on an interface, or -1.
            GetAirtime host_get_airtime(id: I64, len: I32) -> I64, None;
            /// 1 if the node has asked for a path to the destination and waits for it, else 0.
            IsPathWanted host_is_path_wanted(destination: In) -> I32, None;
            /// Writes the 64-byte public key of a destination's identity and returns 1, or returns 0.
            RecallIdentity host_recall_identity(destination: In, out: Out) -> I32, None;
            /// Writes the 16-byte hash of the hook's own destination of this name and returns 1, or returns 0.
            GetOwnDestination host_get_own_destination(name: In, name_len: I32, out: Out) -> I32, None;
            /// Writes as much as fits of the node's troubles, a line each, and returns their whole length.
            GetTroubles host_get_troubles(out: Out, out_len: I32) -> I32, None;
            /// Closes a peer's connection: 0, or -1 if it is no peer, or -3 past a limit.
            Kick host_kick(id: I64) -> I32, Network;
            /// Bans the addresses that share `bits` bits with a 16-byte one: 0, or -1 if invalid, or -3 past a limit.
            Ban host_ban(address: In, bits: I32, seconds: I64, reason: In, reason_len: I32) -> I32, Network;
            /// Asks the mesh for a path: 0, or -3 past a limit.
            RequestPath host_request_path(destination: In) -> I32, Network;
            /// Encrypts up to 383 bytes for a destination and sends them: 0, or -1 if too long, or -3 past a limit.
            Send host_send(destination: In, data: In, len: I32) -> I32, Network;
            /// Announces the hook's own destination of this name: 0, or -1 if invalid, or -3 past a limit.
            Announce host_announce(name: In, name_len: I32, app_data: In, app_data_len: I32) -> I32, Network;
            /// Sends an LXMF message of up to 250 bytes in all: 0, or -1 if too long, or -3 past a limit.
            SendMessage host_send_message(destination: In, title: In, title_len: I32, text: In, text_len: I32) -> I32, Network;
        }
    };
}

macro_rules! declare {
    (@result) => { None };
    (@result $ty:ident) => { Some(Type::$ty) };
    ($(#[doc = $doc:literal] $variant:ident $name:ident($($param:ident: $ty:ident),*) $(-> $result:ident)?, $effect:ident;)*) => {
        /// A function that the host provides.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Function { $(#[doc = $doc] $variant,)* }

        impl Function {
            /// Every host function.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// The name it is imported by.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => stringify!($name),)* }
            }

            /// Its parameters' names and types.
            pub const fn params(self) -> &'static [(&'static str, Type)] {
                match self { $(Self::$variant => &[$((stringify!($param), Type::$ty)),*],)* }
            }

            /// Its result's type, if it has one.
            pub const fn result(self) -> Option<Type> {
                match self { $(Self::$variant => declare!(@result $($result)?),)* }
            }

            /// The most that it can change.
            pub const fn effect(self) -> Effect {
                match self { $(Self::$variant => Effect::$effect,)* }
            }

            /// What it does, in a sentence.
            pub const fn doc(self) -> &'static str {
                match self { $(Self::$variant => $doc.trim_ascii(),)* }
            }
        }
    };
}
with_host_functions!(declare);

impl Function {
    /// The function imported by this name.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|function| function.name() == name)
    }
}
