/** A string's bytes in UTF-8. */
export function utf8(text: string): Uint8Array {
  return Uint8Array.wrap(String.UTF8.encode(text));
}

/** The string that these bytes are in UTF-8. */
export function text(bytes: Uint8Array): string {
  return String.UTF8.decodeUnsafe(bytes.dataStart, bytes.length);
}

/** Bytes in hexadecimal; empty for null. */
export function hex(bytes: Uint8Array | null): string {
  if (!bytes) return "";
  const digits = new Uint8Array(2 * bytes.length);
  for (let i = 0; i < digits.length; i++) {
    const digit = (bytes[i >> 1] >> (i & 1 ? 0 : 4)) & 15;
    digits[i] = "0123456789abcdef".charCodeAt(digit);
  }
  return text(digits);
}

/** Whether two arrays hold the same bytes. */
export function equal(a: Uint8Array, b: Uint8Array): bool {
  return a.length == b.length && memory.compare(a.dataStart, b.dataStart, a.length) == 0;
}

export function copyOf(address: usize, length: i32): Uint8Array {
  const bytes = new Uint8Array(length);
  memory.copy(bytes.dataStart, address, length);
  return bytes;
}

/** The address of an array that the host will read `length` bytes of. */
export function exactly(bytes: Uint8Array, length: i32): usize {
  if (bytes.length != length) throw new RangeError(`${bytes.length} bytes in place of ${length}`);
  return bytes.dataStart;
}
