package rnshook

import "unsafe"

// Verdict is what a hook decides: [Continue], [Drop], [Modify], [Halt], or what [Packet.Replace]
// returns.
type Verdict uint32

// Point is a place in the node's pipeline where hooks attach.
type Point uint32

// PacketType is the kind of a packet.
type PacketType uint8

// DestinationType is the kind of destination that a packet is for.
type DestinationType uint8

// Bytes is the packet, header included; of one that is cut, its start. The hook may change them
// and return [Modify]. They are valid until it returns.
func (c *Packet) Bytes() []byte { return inArena(c.dataOffset(), c.dataLen()) }

// Payload is the part of [Packet.Bytes] that follows the header.
func (c *Packet) Payload() []byte { return c.Bytes()[c.payloadOffset():] }

// IsCut reports whether the packet is too long for the arena. Then it cannot be modified.
func (c *Packet) IsCut() bool { return c.FrameLen() > c.dataLen() }

// IsIncoming reports whether the packet is at PreIngress or PostIngress.
func (c *Packet) IsIncoming() bool { return c.Action() == noAction }

// Hash is Reticulum's hash of the packet as it came. The host computes it only when asked.
func (c *Packet) Hash() (hash [32]byte) {
	hostGetPacketHash(start(hash[:]))
	return hash
}

// SetHops changes the hop count in the packet's bytes, and returns the verdict that makes that count.
func (c *Packet) SetHops(hops uint8) Verdict {
	c.Bytes()[1] = hops
	return Modify
}

var replacement = hookResult{verdict: uint32(Modify)}

// Replace puts another packet in this one's place. Return the result at once.
func (c *Packet) Replace(packet []byte) Verdict {
	room := arena()[c.dataOffset():]
	if copy(room, packet) < len(packet) {
		Fail("the replacement is longer than the arena")
	}
	replacement.modifiedDataOffset = address(room)
	replacement.modifiedDataLen = uint32(len(packet))
	return Verdict(uintptr(unsafe.Pointer(&replacement)))
}

// AppData is the announce's app data. It is valid until the hook returns.
func (c *Announce) AppData() []byte { return inArena(c.appDataOffset(), c.appDataLen()) }

// Payload is the trigger's payload. It is valid until the hook returns.
func (c *Tick) Payload() []byte { return inArena(c.payloadOffset(), c.payloadLen()) }

// Label is the labels of the caller's ticket, with "/" between. Only the first is the issuer's word.
func (c *Tick) Label() string { return string(inArena(c.labelOffset(), c.labelLen())) }
