// Bytes, which the protocol carries as base64 and people write as they do for `rns-ctl map`.

/** @param {Uint8Array} bytes */
export function toBase64(bytes) {
  let text = "";
  for (let start = 0; start < bytes.length; start += 8192) {
    text += String.fromCharCode(...bytes.subarray(start, start + 8192));
  }
  return btoa(text);
}

/** @param {string} text */
export function encodeText(text) {
  return toBase64(new TextEncoder().encode(text));
}

/**
 * Text as it is, and anything else in hexadecimal.
 * @param {string} base64
 */
export function decodeText(base64) {
  const bytes = fromBase64(base64);
  return asText(bytes) ?? `hex:${toHex(bytes)}`;
}

/**
 * A key or value of a map, as base64. A hash is its bytes, a whole number is 8 bytes, and anything
 * else is text, unless `hex:`, `int:` or `text:` stands before it.
 * @param {string} written
 */
export function readDatum(written) {
  const [, kind, rest = ""] = /^(?:(hex|int|text):)?(.*)$/s.exec(written) ?? [];
  const hash = /^<*([\da-f]{20}|[\da-f]{32}|[\da-f]{64})>*$/i.exec(rest)?.[1];
  const isNumber = /^[+-]?\d+$/.test(rest) && BigInt.asIntN(64, BigInt(rest)) === BigInt(rest);
  if (kind === "hex") return toBase64(fromHex(rest.replace(/^\s*0x|[\s:]/g, "")));
  if (!kind && hash) return toBase64(fromHex(hash));
  if (kind === "int" && !isNumber) throw new Error(`“${rest}” is not a whole number.`);
  if (kind === "text" || !isNumber) return encodeText(rest);
  const number = new DataView(new ArrayBuffer(8));
  number.setBigInt64(0, BigInt(rest), true);
  return toBase64(new Uint8Array(number.buffer));
}

/**
 * The plainest form that `readDatum` reads back.
 * @param {string} base64
 */
export function showDatum(base64) {
  const bytes = fromBase64(base64);
  const text = asText(bytes)?.includes("\n") ? undefined : asText(bytes);
  const number = bytes.length === 8 ? new DataView(bytes.buffer).getBigInt64(0, true) : undefined;
  const plain = text === undefined || /^(hex|int):/.test(text) ? undefined : text;
  const forms = [plain, text && `text:${text}`, number?.toString(), toHex(bytes)];
  const form = forms.find((own) => own !== undefined && readDatum(own) === base64);
  return form ?? `hex:${toHex(bytes)}`;
}

/** @param {string} base64 */
function fromBase64(base64) {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

/** @param {Uint8Array} bytes */
function asText(bytes) {
  try {
    const text = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
    return /[^\P{Cc}\n]/u.test(text) ? undefined : text;
  } catch {
    return undefined;
  }
}

/** @param {Uint8Array} bytes */
function toHex(bytes) {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** @param {string} digits */
function fromHex(digits) {
  if (!/^([\da-f]{2})*$/i.test(digits)) {
    throw new Error(`“${digits}” is not an even number of hexadecimal digits.`);
  }
  return Uint8Array.from(digits.match(/../g) ?? [], (pair) => parseInt(pair, 16));
}
