// What a hook is given at each kind of point. A context is valid until the hook returns, and each
// array that it hands out is a copy. The plain fields are in generated/abi.ts.
import { ARENA, ARENA_LEN } from "./arena";
import { copyOf } from "./bytes";
import * as abi from "./generated/abi";
import { HookResult, Verdict } from "./generated/abi";
import { host_get_packet_hash } from "./generated/env";
import { displayName } from "./names";
import { Ip } from "./peers";

const RESULT = memory.data(offsetof<HookResult>(), 4);

/** A packet that is coming in or going out. */
@unmanaged
export class Packet extends abi.PacketContext {
  /** Its bytes, header included. Of one that is cut, this is the start. */
  get bytes(): Uint8Array {
    return copyOf(ARENA + this.dataOffset, this.dataLen);
  }

  /** What follows its header. */
  get payload(): Uint8Array {
    return copyOf(ARENA + this.dataOffset + this.payloadOffset, this.dataLen - this.payloadOffset);
  }

  /** Whether it is too long for the arena. Then it cannot be modified. */
  get isCut(): bool {
    return this.frameLen > this.dataLen;
  }

  /** Whether it is at `PreIngress` or `PostIngress`. */
  get isIncoming(): bool {
    return this.action == abi.NO_ACTION;
  }

  /** Whether a radio has just heard it. Only then do `rssi` and `snr` say anything. */
  get hasSignal(): bool {
    return this.rssi != 0;
  }

  /** Reticulum's hash of it as it came. The host computes this only when asked. */
  get hash(): Uint8Array {
    const hash = new Uint8Array(32);
    host_get_packet_hash(hash.dataStart);
    return hash;
  }

  /** Changes the hop count in its bytes, and returns the verdict that makes that count. */
  setHops(hops: u8): Verdict {
    store<u8>(ARENA + this.dataOffset + 1, hops);
    return Verdict.Modify;
  }

  /** Puts another packet in its place. Return the result at once. */
  replace(packet: Uint8Array): Verdict {
    if (packet.length > ARENA_LEN - <i32>this.dataOffset) {
      throw new RangeError("the replacement is longer than the arena");
    }
    const result = changetype<HookResult>(RESULT);
    result.verdict = Verdict.Modify;
    result.modifiedDataOffset = <u32>ARENA + this.dataOffset;
    result.modifiedDataLen = packet.length;
    memory.copy(result.modifiedDataOffset, packet.dataStart, packet.length);
    return <Verdict>RESULT;
  }
}

/** An announce, or a change of path. */
@unmanaged
export class Announce extends abi.AnnounceContext {
  /** Its app data. */
  get appData(): Uint8Array {
    return copyOf(ARENA + this.appDataOffset, this.appDataLen);
  }

  /**
   * The name that an LXMF client or a NomadNet node gives itself, without spaces or control bytes
   * at its ends; or empty. Anybody can give any name.
   */
  get displayName(): string {
    return displayName(this.nameHash, this.appData);
  }
}

/** The node's tick, about once a second, or a trigger. */
@unmanaged
export class Tick extends abi.TickContext {
  /** The trigger's payload. */
  get payload(): Uint8Array {
    return copyOf(ARENA + this.payloadOffset, this.payloadLen);
  }

  /** The labels of the caller's ticket, with `/` between. Only the first is the issuer's word. */
  get label(): string {
    return String.UTF8.decodeUnsafe(ARENA + this.labelOffset, this.labelLen);
  }
}

/** A link that was asked for, came up or ended. */
@unmanaged
export class Link extends abi.LinkContext {}

/** An interface that came up, went down or was changed. */
@unmanaged
export class Interface extends abi.InterfaceContext {}

/** A peer of a listener. */
@unmanaged
export class Peer extends abi.BackbonePeerContext {
  /** Its address. */
  get ip(): Ip {
    const own = this.peerIp;
    return this.peerIpFamily == 4 ? Ip.v4(own[0], own[1], own[2], own[3]) : new Ip(own);
  }
}
