import { Counter, Packet, Verdict, about, hex, log, numberParam } from "./sdk";

about("Drops packets that have come too far.");

const maxHops = numberParam("max_hops", "32", 0, 255, "The most hops that a packet may have made.");
const dropped = new Counter("too_far");

export function on_pre_ingress(packet: Packet): Verdict {
  if (<i64>packet.hops <= maxHops) return Verdict.Continue;
  dropped.add(1);
  log(`dropped a packet for ${hex(packet.destinationHash)} after ${packet.hops} hops`);
  return Verdict.Drop;
}
