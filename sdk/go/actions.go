// Code generated from the ABI by sdk/abi/tests/generated. DO NOT EDIT.

package rnshook

// InjectSendOnInterface: Send a packet on one interface.
func InjectSendOnInterface(interfaceID InterfaceID, packet []byte) bool {
	action := newEncoder(0)
	action.putID(interfaceID)
	action.putData(packet)
	return action.inject()
}

// InjectBroadcastOnAllInterfaces: Send a packet on every interface. To exclude no interface, pass 0.
func InjectBroadcastOnAllInterfaces(packet []byte, exclude InterfaceID) bool {
	action := newEncoder(1)
	action.putData(packet)
	action.putOptionalID(exclude)
	return action.inject()
}

// InjectDeliverLocal: Hand a packet to one of the node's own destinations.
func InjectDeliverLocal(destination [16]byte, packet []byte, packetHash [32]byte, interfaceID InterfaceID) bool {
	action := newEncoder(2)
	action.putArray(destination[:])
	action.putData(packet)
	action.putArray(packetHash[:])
	action.putID(interfaceID)
	return action.inject()
}

// InjectAnnounceReceived: Make the node remember an identity as announced. It makes no path. For no app data, pass nil.
func InjectAnnounceReceived(destination [16]byte, identity [16]byte, publicKey [64]byte, nameHash [10]byte, randomHash [10]byte, hops uint8, interfaceID InterfaceID, appData []byte) bool {
	action := newEncoder(3)
	action.putArray(destination[:])
	action.putArray(identity[:])
	action.putArray(publicKey[:])
	action.putArray(nameHash[:])
	action.putArray(randomHash[:])
	action.putByte(hops)
	action.putID(interfaceID)
	action.putOptionalData(appData)
	return action.inject()
}

// InjectPathUpdated: Report a path as updated. It does not change the path table.
func InjectPathUpdated(destination [16]byte, hops uint8, nextHop [16]byte, interfaceID InterfaceID) bool {
	action := newEncoder(4)
	action.putArray(destination[:])
	action.putByte(hops)
	action.putArray(nextHop[:])
	action.putID(interfaceID)
	return action.inject()
}

// InjectForwardToLocalClients: Send a packet to the programs on the shared instance. To exclude no interface, pass 0.
func InjectForwardToLocalClients(packet []byte, exclude InterfaceID) bool {
	action := newEncoder(5)
	action.putData(packet)
	action.putOptionalID(exclude)
	return action.inject()
}

// InjectForwardPlainBroadcast: Send a packet to all local programs, or on all other interfaces. To exclude no interface, pass 0.
func InjectForwardPlainBroadcast(packet []byte, toLocal bool, exclude InterfaceID) bool {
	action := newEncoder(6)
	action.putData(packet)
	action.putFlag(toLocal)
	action.putOptionalID(exclude)
	return action.inject()
}

// InjectCacheAnnounce: Store an announce in the announce cache.
func InjectCacheAnnounce(packetHash [32]byte, packet []byte) bool {
	action := newEncoder(7)
	action.putArray(packetHash[:])
	action.putData(packet)
	return action.inject()
}

// InjectTunnelSynthesize: Send data to a plain destination, as a request for a tunnel is sent.
func InjectTunnelSynthesize(interfaceID InterfaceID, data []byte, destination [16]byte) bool {
	action := newEncoder(8)
	action.putID(interfaceID)
	action.putData(data)
	action.putArray(destination[:])
	return action.inject()
}

// InjectTunnelEstablished: Report a tunnel as established. The driver only logs it.
func InjectTunnelEstablished(tunnelID [32]byte, interfaceID InterfaceID) bool {
	action := newEncoder(9)
	action.putArray(tunnelID[:])
	action.putID(interfaceID)
	return action.inject()
}
