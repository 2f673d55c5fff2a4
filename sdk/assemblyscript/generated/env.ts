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
/** Writes as many 8-byte ids as fit of the interfaces that are no peers, and returns their whole number. */
export declare function host_list_interfaces(out: usize, out_len: i32): i32;
/** The id of the listener or device that an interface is a peer or radio of, or -1. */
export declare function host_get_listener(id: i64): i64;
/** Writes a peer's 16-byte IP address, IPv4 as `::ffff:a.b.c.d`, and returns its port; or -1. */
export declare function host_get_address(id: i64, out: usize): i32;
/** The connected peers whose 16-byte address has the same first `bits` bits. */
export declare function host_count_peers(address: usize, bits: i32): i32;
/** 1 if the 16-byte IP address is banned, else 0. */
export declare function host_is_banned(address: usize): i32;
/** What a radio last reported under this name, in hundredths; or the least `i64`. */
export declare function host_get_reading(id: i64, name: usize, name_len: i32): i64;
/** The microseconds that a packet of this length takes on an interface, or -1. */
export declare function host_get_airtime(id: i64, len: i32): i64;
/** 1 if the node has asked for a path to the destination and waits for it, else 0. */
export declare function host_is_path_wanted(destination: usize): i32;
/** Writes the 64-byte public key of a destination's identity and returns 1, or returns 0. */
export declare function host_recall_identity(destination: usize, out: usize): i32;
/** Writes the 16-byte hash of the hook's own destination of this name and returns 1, or returns 0. */
export declare function host_get_own_destination(name: usize, name_len: i32, out: usize): i32;
/** Writes as much as fits of the node's troubles, a line each, and returns their whole length. */
export declare function host_get_troubles(out: usize, out_len: i32): i32;
/** Closes a peer's connection: 0, or -1 if it is no peer, or -3 past a limit. */
export declare function host_kick(id: i64): i32;
/** Bans the addresses that share `bits` bits with a 16-byte one: 0, or -1 if invalid, or -3 past a limit. */
export declare function host_ban(address: usize, bits: i32, seconds: i64, reason: usize, reason_len: i32): i32;
/** Asks the mesh for a path: 0, or -3 past a limit. */
export declare function host_request_path(destination: usize): i32;
/** Encrypts up to 383 bytes for a destination and sends them: 0, or -1 if too long, or -3 past a limit. */
export declare function host_send(destination: usize, data: usize, len: i32): i32;
/** Announces the hook's own destination of this name: 0, or -1 if invalid, or -3 past a limit. */
export declare function host_announce(name: usize, name_len: i32, app_data: usize, app_data_len: i32): i32;
/** Sends an LXMF message of up to 250 bytes in all: 0, or -1 if too long, or -3 past a limit. */
export declare function host_send_message(destination: usize, title: usize, title_len: i32, text: usize, text_len: i32): i32;
