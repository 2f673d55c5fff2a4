package rnshook

import (
	"unicode/utf8"
	"unsafe"
)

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

// Signal is how strongly a radio heard the packet, in dBm, and its signal-to-noise ratio in dB. It
// is known at PreIngress and PostIngress.
func (c *Packet) Signal() (rssi int, snr float64, ok bool) {
	return int(c.Rssi()), float64(c.Snr()) / 100, c.Rssi() != 0
}

// IP is the peer's address.
func (c *Peer) IP() IP {
	ip := c.PeerIP()
	if c.PeerIPFamily() == 4 {
		return IPv4(ip[0], ip[1], ip[2], ip[3])
	}
	return ip
}

// DisplayName is the name that an LXMF client or a NomadNet node gives itself, without spaces or
// control bytes at its ends; or empty. Anybody can give any name.
func (c *Announce) DisplayName() string {
	app, name := c.NameHash(), c.AppData()
	switch {
	case string(app[:]) == nomadNetNode:
	case string(app[:]) != lxmfDelivery:
		return ""
	// Since LXMF 0.5, the name is the first item of a list.
	case len(name) >= 1 && name[0] > 0x90 && name[0] <= 0x9f:
		name = unpack(name[1:])
	case len(name) >= 3 && name[0] == 0xdc:
		name = unpack(name[3:])
	}
	for len(name) > 0 && name[0] <= ' ' {
		name = name[1:]
	}
	for len(name) > 0 && name[len(name)-1] <= ' ' {
		name = name[:len(name)-1]
	}
	if !utf8.Valid(name) {
		return ""
	}
	return string(name)
}

// unpack is the bytes or the string at the start of some MessagePack.
func unpack(item []byte) []byte {
	var head, length int
	switch {
	case len(item) >= 1 && item[0]>>5 == 5:
		head, length = 1, int(item[0]&0x1f)
	case len(item) >= 2 && (item[0] == 0xc4 || item[0] == 0xd9):
		head, length = 2, int(item[1])
	case len(item) >= 3 && (item[0] == 0xc5 || item[0] == 0xda):
		head, length = 3, int(item[1])<<8|int(item[2])
	}
	if head+length > len(item) {
		return nil
	}
	return item[head : head+length]
}

// The hashes of lxmf.delivery and nomadnetwork.node.
const (
	lxmfDelivery = "\x6e\xc6\x0b\xc3\x18\xe2\xc0\xf0\xd9\x08"
	nomadNetNode = "\x21\x3e\x63\x11\xbc\xec\x54\xab\x4f\xde"
)
