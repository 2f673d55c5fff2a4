// Uses every context, host function and action once. Each SDK has this same hook.
// To build it, put it in a project from `rns-ctl hook new tour --lang assemblyscript`.
import * as rns from "./sdk";
import { Announce, Interface, Link, Packet, Peer, Tick } from "./sdk";
import { DestinationType, PacketType, Verdict, hex, log, utf8 } from "./sdk";

rns.about("A tour of the SDK.", "trusted");

const maxHops = <u8>(
  rns.numberParam("max_hops", "32", 0, 255, "The most hops that a packet may have made.")
);
const greeting = rns.textParam("greeting", "hello", "What a reply starts with.");
const verbose = rns.flagParam("verbose", "yes", "Whether to log each incoming packet.");

const tooFar = new rns.Counter("too_far");
const seen = new rns.HostMap("seen");
const notes = new rns.HostMap("notes");
const friends = new rns.HostMap("friends");

if (greeting == "") rns.fail("the greeting is empty");
log(`started with max_hops=${maxHops}`);

export function on_pre_ingress(packet: Packet): Verdict {
  if (verbose) {
    log(
      `packet type=${packet.packetType} to=${packet.destinationType}/${hex(packet.destinationHash)}` +
        ` hops=${packet.hops} context=${packet.context} interface=${packet.interfaceId}` +
        ` len=${packet.bytes.length}/${packet.frameLen} payload=${packet.payload.length}` +
        ` hash=${hex(packet.hash)}`,
    );
    if (packet.hasSignal) log(`signal rssi=${packet.rssi} snr=${packet.snr}`);
  }
  servePeer(packet);
  seen.add(packet.destinationHash, 1);
  if (packet.hops > maxHops) {
    tooFar.add(1);
    return Verdict.Drop;
  }
  return packet.packetType == PacketType.Proof ? Verdict.Halt : Verdict.Continue;
}

function servePeer(packet: Packet): void {
  const peer = packet.interfaceId;
  const address = rns.interfaceAddress(peer);
  if (!address) return;
  const listener = rns.interfaceName(rns.interfaceListener(peer));
  log(`from ip=${address.ip} port=${address.port} listener=${listener}`);
  if (rns.equal(packet.payload, utf8("kick me"))) rns.kick(peer);
  if (rns.equal(packet.payload, utf8("ban us"))) rns.ban(address.ip, 24, 3600, "asked for it");
}

export function on_peer_connecting(peer: Peer): Verdict {
  const ip = peer.ip;
  const near = rns.countPeers(ip, ip.isV4 ? 24 : 128);
  log(`connecting ip=${ip} listener=${rns.interfaceName(peer.serverInterfaceId)} near=${near}`);
  return near < 2 ? Verdict.Continue : Verdict.Drop;
}

export function on_pre_egress(packet: Packet): Verdict {
  if (packet.packetType == PacketType.LinkRequest) return packet.setHops(7);
  const single = packet.destinationType == DestinationType.Single;
  if (packet.packetType != PacketType.Data || !single || packet.frameLen >= 500) {
    return Verdict.Continue;
  }
  const longer = filled(packet.frameLen + 1, "!".charCodeAt(0));
  longer.set(packet.bytes);
  return packet.replace(longer);
}

export function on_announce_received(announce: Announce): Verdict {
  log(
    `announce to=${hex(announce.destinationHash)} hops=${announce.hops}` +
      ` interface=${announce.interfaceId} identity=${hex(announce.identityHash)}` +
      ` name=${hex(announce.nameHash)} data=${hex(announce.appData)}`,
  );
  log(`shown to=${hex(announce.destinationHash)} name=${hex(utf8(announce.displayName))}`);
  rns.emitEvent("key", announce.publicKey);
  return Verdict.Continue;
}

export function on_link_established(link: Link): Verdict {
  log(
    `link id=${hex(link.linkId)} to=${hex(link.destinationHash)}` +
      ` interface=${link.interfaceId} state=${rns.linkState(link.linkId)}`,
  );
  return Verdict.Continue;
}

export function on_interface_up(event: Interface): Verdict {
  const id = event.interfaceId;
  log(
    `interface name=${rns.interfaceName(id)} mode=${rns.interfaceMode(id)}` +
      ` bitrate=${rns.interfaceBitrate(id)} announces=${rns.announceRate(id)}`,
  );
  return Verdict.Continue;
}

export function on_backbone_peer_penalty(peer: Peer): Verdict {
  if (peer.peerIpFamily != 4) return Verdict.Continue;
  log(
    `peer ip=${hex(peer.peerIp.subarray(0, 4))} port=${peer.peerPort}` +
      ` listener=${peer.serverInterfaceId} interface=${peer.peerInterfaceId}` +
      ` for=${peer.connectedForSecs} sent=${i32(peer.hadReceivedData)}` +
      ` level=${peer.penaltyLevel} barred=${peer.blacklistForSecs}`,
  );
  return Verdict.Continue;
}

export function on_tick(tick: Tick): Verdict {
  if (!tick.triggered) return Verdict.Continue;
  if (rns.text(tick.payload) == "fail") rns.fail("asked to fail");
  if (rns.equal(tick.payload, utf8("tour"))) {
    lookUp(filled(16, 0x11));
    lookUp(filled(16, 0xdd));
    readNode();
    keepNotes();
    survey();
    greetFriend();
    injectEach();
  }
  rns.reply(utf8(`${greeting} ${tick.label}: `));
  rns.reply(tick.payload);
  return Verdict.Continue;
}

function lookUp(hash: Uint8Array): void {
  log(
    `lookup path=${i32(rns.hasPath(hash))} hops=${rns.hopsTo(hash)}` +
      ` via=${hex(rns.nextHop(hash))} blackholed=${i32(rns.isBlackholed(hash))}`,
  );
}

function readNode(): void {
  log(
    `node identity=${hex(rns.transportIdentity())} now=${rns.nowNs()}` +
      ` wall=${rns.wallNs()} random=${hex(rns.random(16))}`,
  );
}

function keepNotes(): void {
  const gone = utf8("gone");
  notes.set(utf8("kept"), utf8("for an hour"), 3_600_000);
  notes.set(gone, utf8("soon"));
  notes.add(utf8("sum"), 5_000_000_000);
  notes.add(utf8("sum"), -1);
  log(
    `notes kept=${hex(notes.get(utf8("kept")))} sum=${notes.number(utf8("sum"))}` +
      ` deleted=${i32(notes.delete(gone))} again=${i32(notes.delete(gone))}` +
      ` gone=${i32(!notes.has(gone))} pinned=${i32(!notes.set(utf8("pinned"), utf8("by the hook")))}`,
  );
}

function survey(): void {
  rns.interfaces().forEach((id) => {
    log(
      `own name=${rns.interfaceName(id)} airtime=${rns.airtimeUs(id, 100)}` +
        ` listener=${rns.interfaceListener(id)}`,
    );
    const snr = rns.interfaceReading(id, "snr");
    if (!isNaN(snr)) log(`radio snr=${i32(snr * 100)}`);
  });
  rns.troubles().forEach((trouble) => {
    log(`trouble ${trouble.kind}|${trouble.subject}|${trouble.detail}`);
  });
  log(`banned=${i32(rns.isBanned(rns.Ip.v4(127, 0, 5, 200)))}`);
}

function greetFriend(): void {
  const friend = friends.get(utf8("best"));
  if (!friend || friend.length != 16) return;
  const stranger = filled(16, 0x77);
  log(
    `friend key=${hex(rns.recallIdentity(friend))} wanted=${i32(rns.isPathWanted(stranger))}` +
      ` own=${hex(rns.ownDestination("tour.status"))}`,
  );
  const taken: bool[] = [
    rns.requestPath(stranger),
    rns.send(friend, utf8("a packet")),
    rns.sendAnnounce("tour.status", utf8("touring")),
    rns.sendMessage(friend, "A title", "A text"),
    rns.send(friend, new Uint8Array(384)),
  ];
  log(`asked ${taken.filter((ok) => ok).length} of 5`);
}

function injectEach(): void {
  const id = rns.findInterface("Sample TCP");
  if (id < 0) return;
  const packet = utf8("\x08\x00" + "p".repeat(18));
  const announce = utf8("\x01\x00" + "a".repeat(18));
  const to = filled(16, 1);
  const hash = filled(32, 2);
  const key = filled(64, 4);
  const app = utf8("app");
  const taken: bool[] = [
    rns.injectSendOnInterface(id, packet),
    rns.injectBroadcastOnAllInterfaces(packet, id),
    rns.injectDeliverLocal(to, packet, hash, id),
    rns.injectAnnounceReceived(to, filled(16, 3), key, filled(10, 5), filled(10, 6), 7, id, app),
    rns.injectPathUpdated(to, 8, filled(16, 9), id),
    rns.injectForwardToLocalClients(packet, 0),
    rns.injectForwardPlainBroadcast(packet, true, 0),
    rns.injectCacheAnnounce(hash, announce),
    rns.injectTunnelSynthesize(id, utf8("tunnel"), to),
    rns.injectTunnelEstablished(filled(32, 10), id),
    rns.injectSendOnInterface(id, utf8("no packet")),
  ];
  log(`injected ${taken.filter((ok) => ok).length} of 11`);
}

function filled(length: i32, byte: i32): Uint8Array {
  return new Uint8Array(length).fill(byte);
}
