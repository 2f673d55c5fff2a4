// Code generated from the ABI by sdk/abi/tests/generated. DO NOT EDIT.
import { Encoder } from "../encoder";

/** Send a packet on one interface. */
export function injectSendOnInterface(interfaceId: u64, packet: Uint8Array): bool {
  const action = new Encoder(0);
  action.putId(interfaceId);
  action.putData(packet);
  return action.inject();
}

/** Send a packet on every interface. To exclude no interface, pass 0. */
export function injectBroadcastOnAllInterfaces(packet: Uint8Array, exclude: u64): bool {
  const action = new Encoder(1);
  action.putData(packet);
  action.putOptionalId(exclude);
  return action.inject();
}

/** Hand a packet to one of the node's own destinations. */
export function injectDeliverLocal(destination: Uint8Array, packet: Uint8Array, packetHash: Uint8Array, interfaceId: u64): bool {
  const action = new Encoder(2);
  action.putArray(destination, 16);
  action.putData(packet);
  action.putArray(packetHash, 32);
  action.putId(interfaceId);
  return action.inject();
}

/** Make the node remember an identity as announced. It makes no path. For no app data, pass null. */
export function injectAnnounceReceived(destination: Uint8Array, identity: Uint8Array, publicKey: Uint8Array, nameHash: Uint8Array, randomHash: Uint8Array, hops: u8, interfaceId: u64, appData: Uint8Array | null): bool {
  const action = new Encoder(3);
  action.putArray(destination, 16);
  action.putArray(identity, 16);
  action.putArray(publicKey, 64);
  action.putArray(nameHash, 10);
  action.putArray(randomHash, 10);
  action.putByte(hops);
  action.putId(interfaceId);
  action.putOptionalData(appData);
  return action.inject();
}

/** Report a path as updated. It does not change the path table. */
export function injectPathUpdated(destination: Uint8Array, hops: u8, nextHop: Uint8Array, interfaceId: u64): bool {
  const action = new Encoder(4);
  action.putArray(destination, 16);
  action.putByte(hops);
  action.putArray(nextHop, 16);
  action.putId(interfaceId);
  return action.inject();
}

/** Send a packet to the programs on the shared instance. To exclude no interface, pass 0. */
export function injectForwardToLocalClients(packet: Uint8Array, exclude: u64): bool {
  const action = new Encoder(5);
  action.putData(packet);
  action.putOptionalId(exclude);
  return action.inject();
}

/** Send a packet to all local programs, or on all other interfaces. To exclude no interface, pass 0. */
export function injectForwardPlainBroadcast(packet: Uint8Array, toLocal: bool, exclude: u64): bool {
  const action = new Encoder(6);
  action.putData(packet);
  action.putFlag(toLocal);
  action.putOptionalId(exclude);
  return action.inject();
}

/** Store an announce in the announce cache. */
export function injectCacheAnnounce(packetHash: Uint8Array, packet: Uint8Array): bool {
  const action = new Encoder(7);
  action.putArray(packetHash, 32);
  action.putData(packet);
  return action.inject();
}

/** Send data to a plain destination, as a request for a tunnel is sent. */
export function injectTunnelSynthesize(interfaceId: u64, data: Uint8Array, destination: Uint8Array): bool {
  const action = new Encoder(8);
  action.putId(interfaceId);
  action.putData(data);
  action.putArray(destination, 16);
  return action.inject();
}

/** Report a tunnel as established. The driver only logs it. */
export function injectTunnelEstablished(tunnelId: Uint8Array, interfaceId: u64): bool {
  const action = new Encoder(9);
  action.putArray(tunnelId, 32);
  action.putId(interfaceId);
  return action.inject();
}
