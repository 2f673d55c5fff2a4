// Peers, their addresses, and radios.
import { equal, exactly, utf8 } from "./bytes";
import * as env from "./generated/env";

/** An IP address. A prefix that goes with one is as in CIDR: at most 32 for IPv4, 128 for IPv6. */
export class Ip {
  /** From 16 bytes; IPv4 is held as `::ffff:a.b.c.d`. */
  constructor(readonly bytes: Uint8Array) {
    exactly(bytes, 16);
  }

  /** The address a.b.c.d. */
  static v4(a: u8, b: u8, c: u8, d: u8): Ip {
    const bytes = new Uint8Array(16);
    const end: u8[] = [0xff, 0xff, a, b, c, d];
    bytes.set(end, 10);
    return new Ip(bytes);
  }

  /** Whether it is an IPv4 address. */
  get isV4(): bool {
    return equal(this.bytes.subarray(0, 12), Ip.v4(0, 0, 0, 0).bytes.subarray(0, 12));
  }

  /** How many of its 128 bits a prefix covers. */
  bits(prefix: u8): i32 {
    return i32(prefix) + (this.isV4 ? 96 : 0);
  }

  /** As it is usually written. */
  toString(): string {
    if (this.isV4) return this.bytes.subarray(12).join(".");
    const groups: string[] = [];
    // `::` stands for the longest run of two or more groups of zero.
    let gap = -1;
    let longest = 1;
    for (let i = 0, run = 0; i < 8; i++) {
      const group = (i32(this.bytes[2 * i]) << 8) | this.bytes[2 * i + 1];
      groups.push(group.toString(16));
      run = group == 0 ? run + 1 : 0;
      if (run > longest) {
        gap = i + 1 - run;
        longest = run;
      }
    }
    if (gap < 0) return groups.join(":");
    return `${groups.slice(0, gap).join(":")}::${groups.slice(gap + longest).join(":")}`;
  }
}

/** Where a peer connects from. */
export class Address {
  constructor(
    readonly ip: Ip,
    readonly port: u16,
  ) {}
}

/** The first 64 of the interfaces that run and are no peers: those of the config, and radios. */
export function interfaces(): Uint64Array {
  const ids = new Uint64Array(64);
  return ids.subarray(0, env.host_list_interfaces(ids.dataStart, ids.byteLength));
}

/** The listener that an interface is a peer of, or the device that it is a radio of; or -1. */
export function interfaceListener(id: u64): i64 {
  return env.host_get_listener(id);
}

/** An interface's address, if it is a listener's peer that has one. */
export function interfaceAddress(id: u64): Address | null {
  const bytes = new Uint8Array(16);
  const port = env.host_get_address(id, bytes.dataStart);
  return port < 0 ? null : new Address(new Ip(bytes), u16(port));
}

/**
 * What a radio last reported, or NaN: `rssi`, `noise_floor` and `interference` in dBm; `snr` in dB;
 * `quality`, `airtime_short`, `airtime_long`, `channel_load_short`, `channel_load_long` and
 * `battery` in percent; `charging`, 0 or 1; and `temperature` in degrees Celsius.
 */
export function interfaceReading(id: u64, name: string): f64 {
  const bytes = utf8(name);
  const hundredths = env.host_get_reading(id, bytes.dataStart, bytes.length);
  return hundredths == i64.MIN_VALUE ? NaN : f64(hundredths) / 100;
}

/** The microseconds that a packet takes on an interface, or -1. For LoRa, with the preamble. */
export function airtimeUs(id: u64, length: i32): i64 {
  return env.host_get_airtime(id, length);
}

/** The connected peers whose address shares its first `prefix` bits with this one. */
export function countPeers(ip: Ip, prefix: u8): i32 {
  return env.host_count_peers(ip.bytes.dataStart, ip.bits(prefix));
}

/** Whether an address is banned. */
export function isBanned(ip: Ip): bool {
  return env.host_is_banned(ip.bytes.dataStart) > 0;
}
