// Code generated from the ABI by sdk/abi/tests/generated. DO NOT EDIT.
import { copyOf } from "../bytes";

export const ABI_VERSION = 1;
export const NO_ACTION: u8 = 255;
export const MAX_ACTION = 135;

export enum Verdict {
  Continue = 0,
  Drop = 1,
  Modify = 2,
  Halt = 3,
}

export enum Point {
  PreIngress = 0,
  PreDispatch = 1,
  AnnounceReceived = 2,
  PathUpdated = 3,
  AnnounceRetransmit = 4,
  LinkRequestReceived = 5,
  LinkEstablished = 6,
  LinkClosed = 7,
  InterfaceUp = 8,
  InterfaceDown = 9,
  InterfaceConfigChanged = 10,
  BackbonePeerConnected = 11,
  BackbonePeerDisconnected = 12,
  BackbonePeerIdleTimeout = 13,
  BackbonePeerWriteStall = 14,
  BackbonePeerPenalty = 15,
  SendOnInterface = 16,
  BroadcastOnAllInterfaces = 17,
  DeliverLocal = 18,
  TunnelSynthesize = 19,
  Tick = 20,
  PostIngress = 21,
  PostDispatch = 22,
  PreEgress = 23,
  PeerConnecting = 24,
}

export enum PacketType {
  Data = 0,
  Announce = 1,
  LinkRequest = 2,
  Proof = 3,
}

export enum DestinationType {
  Single = 0,
  Group = 1,
  Plain = 2,
  Link = 3,
}

@unmanaged
export class PacketContext {
  /** Always 0. */
  protected get contextType(): u32 {
    return load<u32>(changetype<usize>(this), 0);
  }
  /** The packet's first byte. */
  get flags(): u8 {
    return load<u8>(changetype<usize>(this), 4);
  }
  /** The hop count as it is on the wire. */
  get hops(): u8 {
    return load<u8>(changetype<usize>(this), 5);
  }
  /** The destination, or the link id. */
  get destinationHash(): Uint8Array {
    return copyOf(changetype<usize>(this) + 8, 16);
  }
  /** The packet's context byte. */
  get context(): u8 {
    return load<u8>(changetype<usize>(this), 24);
  }
  /** Reticulum's hash of the whole packet. */
  protected get packetHash(): Uint8Array {
    return copyOf(changetype<usize>(this) + 28, 32);
  }
  /** How strongly a radio heard it, in dBm; 0 if it did not just come from one. */
  get rssi(): i16 {
    return load<i16>(changetype<usize>(this), 60);
  }
  /** Its signal-to-noise ratio in hundredths of a dB, if `rssi` is not 0. */
  get snr(): i16 {
    return load<i16>(changetype<usize>(this), 62);
  }
  /** The interface it came in or goes out on; 0 for a broadcast. */
  get interfaceId(): u64 {
    return load<u64>(changetype<usize>(this), 64);
  }
  /** Where the packet's bytes start. */
  protected get dataOffset(): u32 {
    return load<u32>(changetype<usize>(this), 72);
  }
  /** How many of its bytes are in the arena. */
  protected get dataLen(): u32 {
    return load<u32>(changetype<usize>(this), 76);
  }
  /** The point. */
  get point(): Point {
    return load<u32>(changetype<usize>(this), 80);
  }
  /** Its true length; more than `data_len` if it was cut. */
  get frameLen(): u32 {
    return load<u32>(changetype<usize>(this), 84);
  }
  /** Where the payload starts within the packet's bytes. */
  protected get payloadOffset(): u32 {
    return load<u32>(changetype<usize>(this), 88);
  }
  /** The packet type. */
  get packetType(): PacketType {
    return load<u8>(changetype<usize>(this), 92);
  }
  /** The destination type. */
  get destinationType(): DestinationType {
    return load<u8>(changetype<usize>(this), 93);
  }
  /** The tag of the action being dispatched; 255 at ingress. */
  get action(): u8 {
    return load<u8>(changetype<usize>(this), 94);
  }
}

@unmanaged
export class InterfaceContext {
  /** Always 1. */
  protected get contextType(): u32 {
    return load<u32>(changetype<usize>(this), 0);
  }
  /** The interface. */
  get interfaceId(): u64 {
    return load<u64>(changetype<usize>(this), 8);
  }
  /** The point. */
  get point(): Point {
    return load<u32>(changetype<usize>(this), 16);
  }
}

@unmanaged
export class TickContext {
  /** Always 2. */
  protected get contextType(): u32 {
    return load<u32>(changetype<usize>(this), 0);
  }
  /** The point. */
  get point(): Point {
    return load<u32>(changetype<usize>(this), 4);
  }
  /** True for a trigger, false for the node's tick. */
  get triggered(): bool {
    return load<u32>(changetype<usize>(this), 8) != 0;
  }
  /** Where the trigger's payload starts. */
  protected get payloadOffset(): u32 {
    return load<u32>(changetype<usize>(this), 12);
  }
  /** The payload's length. */
  protected get payloadLen(): u32 {
    return load<u32>(changetype<usize>(this), 16);
  }
  /** Where the label of the caller's ticket starts. */
  protected get labelOffset(): u32 {
    return load<u32>(changetype<usize>(this), 20);
  }
  /** The label's length. */
  protected get labelLen(): u32 {
    return load<u32>(changetype<usize>(this), 24);
  }
}

@unmanaged
export class AnnounceContext {
  /** Always 3. */
  protected get contextType(): u32 {
    return load<u32>(changetype<usize>(this), 0);
  }
  /** Hops from this node to the destination. */
  get hops(): u8 {
    return load<u8>(changetype<usize>(this), 4);
  }
  /** The destination. */
  get destinationHash(): Uint8Array {
    return copyOf(changetype<usize>(this) + 8, 16);
  }
  /** The interface; 0 if there is no single one. */
  get interfaceId(): u64 {
    return load<u64>(changetype<usize>(this), 24);
  }
  /** The point. */
  get point(): Point {
    return load<u32>(changetype<usize>(this), 32);
  }
  /** True if the fields below are filled in, which they are at `AnnounceReceived`. */
  get verified(): bool {
    return load<u32>(changetype<usize>(this), 36) != 0;
  }
  /** The hash of the identity that signed the announce. */
  get identityHash(): Uint8Array {
    return copyOf(changetype<usize>(this) + 40, 16);
  }
  /** The hash of the application name and aspects. */
  get nameHash(): Uint8Array {
    return copyOf(changetype<usize>(this) + 56, 10);
  }
  /** The identity's encryption key, then its signing key. */
  get publicKey(): Uint8Array {
    return copyOf(changetype<usize>(this) + 72, 64);
  }
  /** Where the app data starts. */
  protected get appDataOffset(): u32 {
    return load<u32>(changetype<usize>(this), 136);
  }
  /** The app data's length. */
  protected get appDataLen(): u32 {
    return load<u32>(changetype<usize>(this), 140);
  }
}

@unmanaged
export class LinkContext {
  /** Always 4. */
  protected get contextType(): u32 {
    return load<u32>(changetype<usize>(this), 0);
  }
  /** The link. */
  get linkId(): Uint8Array {
    return copyOf(changetype<usize>(this) + 8, 16);
  }
  /** The interface towards the side that asked for the link; 0 if unknown. */
  get interfaceId(): u64 {
    return load<u64>(changetype<usize>(this), 24);
  }
  /** The point. */
  get point(): Point {
    return load<u32>(changetype<usize>(this), 32);
  }
  /** The destination that the link was asked of; zeros if unknown. */
  get destinationHash(): Uint8Array {
    return copyOf(changetype<usize>(this) + 40, 16);
  }
}

@unmanaged
export class BackbonePeerContext {
  /** Always 5. */
  protected get contextType(): u32 {
    return load<u32>(changetype<usize>(this), 0);
  }
  /** 4 or 6. */
  get peerIpFamily(): u8 {
    return load<u8>(changetype<usize>(this), 4);
  }
  /** The peer's port. */
  get peerPort(): u16 {
    return load<u16>(changetype<usize>(this), 5);
  }
  /** True if the peer sent anything. */
  get hadReceivedData(): bool {
    return load<u8>(changetype<usize>(this), 7) != 0;
  }
  /** The listener. */
  get serverInterfaceId(): u64 {
    return load<u64>(changetype<usize>(this), 8);
  }
  /** The peer's own interface; 0 if it has none. */
  get peerInterfaceId(): u64 {
    return load<u64>(changetype<usize>(this), 16);
  }
  /** How long it was connected. */
  get connectedForSecs(): u64 {
    return load<u64>(changetype<usize>(this), 24);
  }
  /** The level of its penalty. */
  get penaltyLevel(): u8 {
    return load<u8>(changetype<usize>(this), 32);
  }
  /** How long its address is barred. */
  get blacklistForSecs(): u64 {
    return load<u64>(changetype<usize>(this), 40);
  }
  /** Its address; IPv4 takes the first four bytes. */
  get peerIp(): Uint8Array {
    return copyOf(changetype<usize>(this) + 48, 16);
  }
  /** The point. */
  get point(): Point {
    return load<u32>(changetype<usize>(this), 64);
  }
}

@unmanaged
export class HookResult {
  verdict: u32;
  modifiedDataOffset: u32;
  modifiedDataLen: u32;
  injectActionsOffset: u32;
  injectActionsCount: u32;
  logOffset: u32;
  logLen: u32;
}
