// Code generated from the ABI by sdk/abi/tests/generated. DO NOT EDIT.
/** Writes a line to the hook's log. */
export declare function host_log(text: usize, len: i32): void;
/** 1 if the node has a path to the 16-byte destination, else 0. */
export declare function host_has_path(destination: usize): i32;
/** The hops to a destination, or -1. */
export declare function host_get_hops(destination: usize): i32;
/** Writes the 16-byte next hop to a destination and returns 1, or returns 0. */
export declare function host_get_next_hop(destination: usize, out: usize): i32;
/** 1 if the 16-byte identity is blackholed, else 0. */
export declare function host_is_blackholed(identity: usize): i32;
/** Writes as much of an interface's name as fits and returns that length, or -1. */
export declare function host_get_interface_name(id: i64, out: usize, out_len: i32): i32;
/** An interface's mode, or -1. */
export declare function host_get_interface_mode(id: i64): i32;
/** Writes the node's 16-byte transport identity and returns 1, or returns 0. */
export declare function host_get_transport_identity(out: usize): i32;
/** Announces sent on an interface per 1,000 seconds, or -1. */
export declare function host_get_announce_rate(id: i64): i32;
/** A link's state (0 pending, 1 handshake, 2 active, 3 stale, 4 closed), or -1. */
export declare function host_get_link_state(link_id: usize): i32;
/** Queues an encoded action: 0, or -1 if it is invalid, or -3 past a limit. */
export declare function host_inject_action(action: usize, len: i32): i32;
/** Sends an event to those who follow the log: 0, or -3 past a limit. */
export declare function host_emit_event(kind: usize, kind_len: i32, payload: usize, payload_len: i32): i32;
/** An interface's speed in bits a second, or -1. */
export declare function host_get_interface_bitrate(id: i64): i64;
/** The id of the interface with this name, or -1. */
export declare function host_find_interface(name: usize, len: i32): i64;
/** Writes the 32-byte hash of the packet at hand and returns 1, or returns 0. */
export declare function host_get_packet_hash(out: usize): i32;
/** Nanoseconds on a clock that never goes back. */
export declare function host_monotonic_ns(): i64;
/** Nanoseconds since 1970. */
export declare function host_wall_ns(): i64;
/** Writes random bytes from the operating system. */
export declare function host_random(out: usize, len: i32): void;
/** Appends to the reply to a trigger: 0, or -2 outside one, or -3 past the limit. */
export declare function host_reply(data: usize, len: i32): i32;
/** Ends the call as a fault with this message. In start-up it refuses the load. */
export declare function host_fail(text: usize, len: i32): void;
/** Writes as much of a parameter as fits and returns its whole length, or -1. */
export declare function host_get_param(name: usize, name_len: i32, out: usize, out_len: i32): i32;
/** A handle to the map with this name, or -3 past the limit. */
export declare function host_map_open(name: usize, len: i32): i32;
/** Writes as much of a value as fits and returns its whole length, or -1. */
export declare function host_map_get(map: i32, key: usize, key_len: i32, out: usize, out_len: i32): i32;
/** Stores a value for `ttl_ms` (0: for ever): 0, or -2 on an operator's entry, or -3 if too long. */
export declare function host_map_set(map: i32, key: usize, key_len: i32, value: usize, value_len: i32, ttl_ms: i64): i32;
/** Removes an entry: 0, or -1 if there is none, or -2 on an operator's entry. */
export declare function host_map_delete(map: i32, key: usize, key_len: i32): i32;
/** Adds to a number and returns the sum. `ttl_ms` applies only to a new entry. */
export declare function host_map_add(map: i32, key: usize, key_len: i32, delta: i64, ttl_ms: i64): i64;
/** A handle to the counter with this name, or -3 past the limit. */
export declare function host_counter_open(name: usize, len: i32): i32;
/** Adds to a counter. */
export declare function host_counter_add(counter: i32, amount: i64): void;
