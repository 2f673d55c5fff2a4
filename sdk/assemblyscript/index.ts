// Write rnshook hooks in AssemblyScript.
//
//     import { Packet, Verdict } from "./sdk";
//
//     export function on_pre_ingress(packet: Packet): Verdict {
//       return packet.hops > 32 ? Verdict.Drop : Verdict.Continue;
//     }
//
//     asc hook.ts sdk/exports.ts --transform ./sdk/manifest.mjs --exportStart _initialize -O -o hook.wasm
//
// Top-level statements run once in each instance; there, `fail` refuses the load. The `inject`
// functions need the role `trusted`, and return false if the action is invalid or past a limit.
// The same holds for `kick`, `ban`, `requestPath`, `send`, `sendAnnounce` and `sendMessage`.
export { equal, hex, text, utf8 } from "./bytes";
export { Announce, Interface, Link, Packet, Peer, Tick } from "./context";
export * from "./deeds";
export { DestinationType, PacketType, Point, Verdict } from "./generated/abi";
export * from "./generated/actions";
export * from "./host";
export * from "./params";
export * from "./peers";
export * from "./state";
