// What the host keeps for a hook through reloads and faults.
import { copyOf, utf8 } from "./bytes";
import * as env from "./generated/env";
import { fail } from "./host";

const MAX_VALUE = 128;
const VALUE = memory.data(MAX_VALUE, 8);

/**
 * Keys and values that operators can read and set too. A hook may have 8 maps. A key has up to 64
 * bytes and a value 128. A full map evicts its least recently used entry.
 */
export class HostMap {
  private handle: i32;

  constructor(name: string) {
    const bytes = utf8(name);
    this.handle = env.host_map_open(bytes.dataStart, bytes.length);
    if (this.handle < 0) fail("a hook may have 8 maps");
  }

  /** The value of a key. */
  get(key: Uint8Array): Uint8Array | null {
    const length = this.fetch(key);
    return length < 0 ? null : copyOf(VALUE, min(length, MAX_VALUE));
  }

  /** Whether it has this key. */
  has(key: Uint8Array): bool {
    return this.fetch(key) >= 0;
  }

  /** A value of 8 bytes as a number, and else 0. */
  number(key: Uint8Array): i64 {
    return this.fetch(key) == 8 ? load<i64>(VALUE) : 0;
  }

  /** Stores a value for `ttlMs`, or with 0 for ever. False if it is too long, or an operator's. */
  set(key: Uint8Array, value: Uint8Array, ttlMs: i64 = 0): bool {
    const at = value.dataStart;
    return env.host_map_set(this.handle, key.dataStart, key.length, at, value.length, ttlMs) == 0;
  }

  /** Removes an entry. False if there is none, or an operator set it. */
  delete(key: Uint8Array): bool {
    return env.host_map_delete(this.handle, key.dataStart, key.length) == 0;
  }

  /** Adds to a number and returns the sum. `ttlMs` counts from the first addition. */
  add(key: Uint8Array, delta: i64, ttlMs: i64 = 0): i64 {
    return env.host_map_add(this.handle, key.dataStart, key.length, delta, ttlMs);
  }

  private fetch(key: Uint8Array): i32 {
    return env.host_map_get(this.handle, key.dataStart, key.length, VALUE, MAX_VALUE);
  }
}

/** A total that appears in the node's stats. A hook may have 256; any more count nothing. */
export class Counter {
  private handle: i32;

  constructor(name: string) {
    const bytes = utf8(name);
    this.handle = env.host_counter_open(bytes.dataStart, bytes.length);
  }

  /** Adds to it. */
  add(amount: u32): void {
    if (this.handle >= 0) env.host_counter_add(this.handle, amount);
  }
}
