// Finds the display name in an announce.
import { hex, text } from "./bytes";

// The hashes of `lxmf.delivery` and `nomadnetwork.node`.
const LXMF_DELIVERY = "6ec60bc318e2c0f0d908";
const NOMADNET_NODE = "213e6311bcec54ab4fde";

export function displayName(nameHash: Uint8Array, appData: Uint8Array): string {
  const app = hex(nameHash);
  let name = appData;
  if (app == LXMF_DELIVERY) {
    // Since LXMF 0.5, the name is the first item of a list.
    if (name.length >= 1 && name[0] > 0x90 && name[0] <= 0x9f) name = unpack(name.subarray(1));
    else if (name.length >= 3 && name[0] == 0xdc) name = unpack(name.subarray(3));
  } else if (app != NOMADNET_NODE) {
    return "";
  }
  let start = 0;
  let end = name.length;
  while (start < end && name[start] <= 0x20) start++;
  while (start < end && name[end - 1] <= 0x20) end--;
  name = name.subarray(start, end);
  return isUtf8(name) ? text(name) : "";
}

/** The bytes or the string at the start of some MessagePack; else empty. */
function unpack(item: Uint8Array): Uint8Array {
  let head = 0;
  let length = 0;
  if (item.length >= 1 && item[0] >> 5 == 5) {
    head = 1;
    length = item[0] & 0x1f;
  } else if (item.length >= 2 && (item[0] == 0xc4 || item[0] == 0xd9)) {
    head = 2;
    length = item[1];
  } else if (item.length >= 3 && (item[0] == 0xc5 || item[0] == 0xda)) {
    head = 3;
    length = (i32(item[1]) << 8) | item[2];
  }
  return item.subarray(head, head + length <= item.length ? head + length : head);
}

/** The standard library decodes without checking. */
function isUtf8(bytes: Uint8Array): bool {
  for (let i = 0; i < bytes.length;) {
    let point = i32(bytes[i++]);
    if (point < 0x80) continue;
    let more = point >= 0xf0 ? 3 : point >= 0xe0 ? 2 : 1;
    const least = more == 3 ? 0x10000 : more == 2 ? 0x800 : 0x80;
    if (point < 0xc0 || point > 0xf4 || more > bytes.length - i) return false;
    for (point &= 0x3f >> more; more > 0; more--) {
      if (bytes[i] >> 6 != 2) return false;
      point = (point << 6) | (bytes[i++] & 0x3f);
    }
    if (point < least || point > 0x10ffff || (point >= 0xd800 && point < 0xe000)) return false;
  }
  return true;
}
