// What a hook can ask of the node. A number that the node does not have is -1.
import { exactly, text, utf8 } from "./bytes";
import * as env from "./generated/env";

/** Writes a line of up to 1,024 bytes to the hook's log. */
export function log(line: string): void {
  const bytes = utf8(line);
  env.host_log(bytes.dataStart, bytes.length);
}

/** Sends an event of up to 1,024 bytes to those who follow the log. Returns whether it was taken. */
export function emitEvent(kind: string, payload: Uint8Array): bool {
  const name = utf8(kind);
  return env.host_emit_event(name.dataStart, name.length, payload.dataStart, payload.length) == 0;
}

/** Appends to the reply to a trigger, which holds 16 KiB. Returns whether it was taken. */
export function reply(bytes: Uint8Array): bool {
  return env.host_reply(bytes.dataStart, bytes.length) == 0;
}

/** Ends the call as a fault. In start-up it refuses the load. */
export function fail(reason: string): void {
  const bytes = utf8(reason);
  env.host_fail(bytes.dataStart, bytes.length);
}

/** Whether the node has a path to a destination. */
export function hasPath(destination: Uint8Array): bool {
  return env.host_has_path(exactly(destination, 16)) > 0;
}

/** Hops to a destination. */
export function hopsTo(destination: Uint8Array): i32 {
  return env.host_get_hops(exactly(destination, 16));
}

/** The next hop to a destination. */
export function nextHop(destination: Uint8Array): Uint8Array | null {
  const hop = new Uint8Array(16);
  return env.host_get_next_hop(exactly(destination, 16), hop.dataStart) > 0 ? hop : null;
}

/** Whether the node has asked for a path to a destination, and waits for it. */
export function isPathWanted(destination: Uint8Array): bool {
  return env.host_is_path_wanted(exactly(destination, 16)) > 0;
}

/** The public key of a destination's identity. */
export function recallIdentity(destination: Uint8Array): Uint8Array | null {
  const key = new Uint8Array(64);
  return env.host_recall_identity(exactly(destination, 16), key.dataStart) > 0 ? key : null;
}

/** Whether an identity is blackholed. */
export function isBlackholed(identity: Uint8Array): bool {
  return env.host_is_blackholed(exactly(identity, 16)) > 0;
}

/** The node's transport identity. */
export function transportIdentity(): Uint8Array | null {
  const identity = new Uint8Array(16);
  return env.host_get_transport_identity(identity.dataStart) > 0 ? identity : null;
}

/** A link's state: 0 pending, 1 handshake, 2 active, 3 stale, 4 closed. */
export function linkState(link: Uint8Array): i32 {
  return env.host_get_link_state(exactly(link, 16));
}

/** The id of the interface with this name. */
export function findInterface(name: string): i64 {
  const bytes = utf8(name);
  return env.host_find_interface(bytes.dataStart, bytes.length);
}

/** An interface's name; empty if there is no such interface. */
export function interfaceName(id: u64): string {
  const name = new Uint8Array(256);
  const length = env.host_get_interface_name(id, name.dataStart, name.length);
  return text(name.subarray(0, max(length, 0)));
}

/** An interface's mode, by Reticulum's numbers. */
export function interfaceMode(id: u64): i32 {
  return env.host_get_interface_mode(id);
}

/** An interface's speed in bits a second. */
export function interfaceBitrate(id: u64): i64 {
  return env.host_get_interface_bitrate(id);
}

/** Announces sent on an interface per 1,000 seconds. */
export function announceRate(id: u64): i32 {
  return env.host_get_announce_rate(id);
}

/** Nanoseconds on a clock that never goes back. */
export function nowNs(): i64 {
  return env.host_monotonic_ns();
}

/** Nanoseconds since 1970. */
export function wallNs(): i64 {
  return env.host_wall_ns();
}

/** Random bytes from the operating system. */
export function random(length: i32): Uint8Array {
  const bytes = new Uint8Array(length);
  env.host_random(bytes.dataStart, length);
  return bytes;
}
