// What a hook says of itself. manifest.mjs reads these calls from the source, so each must be a
// top-level statement or a top-level constant's value, with plain string literals. A default is
// written as an operator would write it. A value that does not suit refuses the load.
import { text, utf8 } from "./bytes";
import { host_get_param } from "./generated/env";
import { fail } from "./host";

/** Says what the hook does, and perhaps which role it asks for. */
export function about(text: string, role: string = ""): void {}

/** Declares a parameter that is any text, and returns its value. */
export function textParam(name: string, fallback: string, help: string): string {
  const key = utf8(name);
  const length = host_get_param(key.dataStart, key.length, 0, 0);
  if (length < 0) return fallback;
  const value = new Uint8Array(length);
  host_get_param(key.dataStart, key.length, value.dataStart, length);
  return text(value).trim();
}

/** Declares a parameter that is a whole number, and returns its value. */
export function numberParam(
  name: string,
  fallback: string,
  least: i64,
  most: i64,
  help: string,
): i64 {
  const given = textParam(name, fallback, help);
  const sign: i64 = given.startsWith("-") ? -1 : 1;
  const first = sign < 0 || given.startsWith("+") ? 1 : 0;
  let value: i64 = 0;
  let valid = given.length > first;
  for (let i = first; valid && i < given.length; i++) {
    const digit = given.charCodeAt(i) - 48;
    const next = value * 10 + sign * digit;
    valid = digit >= 0 && digit <= 9 && next / 10 == value;
    value = next;
  }
  if (!valid || value < least || value > most) {
    fail(`the parameter \`${name}\` must be a whole number from ${least} to ${most}`);
  }
  return value;
}

/** Declares a parameter that is yes or no, and returns its value. */
export function flagParam(name: string, fallback: string, help: string): bool {
  const given = textParam(name, fallback, help).toLowerCase();
  const found = ["no", "yes", "false", "true", "off", "on", "0", "1"].indexOf(given);
  if (found < 0) fail(`the parameter \`${name}\` must be yes or no`);
  return found % 2 == 1;
}
