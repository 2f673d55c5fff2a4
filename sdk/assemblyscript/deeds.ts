// The node's troubles, and what a hook can have it do. All of this needs the role `trusted`.
import { exactly, text, utf8 } from "./bytes";
import * as env from "./generated/env";
import { Ip } from "./peers";

/** One thing that is wrong with the node, or worth watching. */
export class Trouble {
  constructor(
    /**
     * `interface` for one that is down, `hook` for one that has stopped, `ban`, or `battery` for
     * each radio that has one. Later nodes may know more.
     */
    readonly kind: string,
    /** The interface's or hook's name, or the banned addresses. */
    readonly subject: string,
    /** The cause, the hook's status, the ban's reason, or the battery's percentage. */
    readonly detail: string,
  ) {}
}

/** The node's troubles, with the newest 32 of its bans. */
export function troubles(): Trouble[] {
  const bytes = new Uint8Array(env.host_get_troubles(0, 0));
  env.host_get_troubles(bytes.dataStart, bytes.length);
  const lines = text(bytes).split("\n");
  const all: Trouble[] = [];
  for (let i = 0; i < lines.length; i++) {
    const fields = lines[i].split("\t");
    if (fields.length >= 3) all.push(new Trouble(fields[0], fields[1], fields[2]));
  }
  return all;
}

/** Closes a peer's connection. */
export function kick(id: u64): bool {
  return env.host_kick(id) == 0;
}

/** Shuts a range of addresses out of every listener, for no longer than the hook's `longest_ban`. */
export function ban(ip: Ip, prefix: u8, seconds: i64, reason: string): bool {
  const why = utf8(reason);
  return env.host_ban(ip.bytes.dataStart, ip.bits(prefix), seconds, why.dataStart, why.length) == 0;
}

/** Asks the mesh for a path. */
export function requestPath(destination: Uint8Array): bool {
  return env.host_request_path(exactly(destination, 16)) == 0;
}

/** Sends up to 383 bytes. The node finds the path, and encrypts them. */
export function send(destination: Uint8Array, data: Uint8Array): bool {
  return env.host_send(exactly(destination, 16), data.dataStart, data.length) == 0;
}

/** Announces the hook's own destination with a name such as `myapp.status`, and up to 300 bytes. */
export function sendAnnounce(name: string, appData: Uint8Array): bool {
  const bytes = utf8(name);
  return env.host_announce(bytes.dataStart, bytes.length, appData.dataStart, appData.length) == 0;
}

/** The hash of the hook's own destination with this name. Its messages come from `lxmf.delivery`. */
export function ownDestination(name: string): Uint8Array | null {
  const bytes = utf8(name);
  const hash = new Uint8Array(16);
  const found = env.host_get_own_destination(bytes.dataStart, bytes.length, hash.dataStart);
  return found > 0 ? hash : null;
}

/** Sends an LXMF message, of up to 250 bytes with its title. The node tries for some hours. */
export function sendMessage(destination: Uint8Array, title: string, content: string): bool {
  const to = exactly(destination, 16);
  const head = utf8(title);
  const body = utf8(content);
  return env.host_send_message(to, head.dataStart, head.length, body.dataStart, body.length) == 0;
}
