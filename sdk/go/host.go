package rnshook

import "time"

// Log writes a line of up to 1,024 bytes to the hook's log.
func Log(line string) { hostLog(textStart(line), size(line)) }

// Hex shows bytes in hexadecimal. Unlike encoding/hex, it does not link package fmt.
func Hex(bytes []byte) string {
	const digits = "0123456789abcdef"
	text := make([]byte, 0, 2*len(bytes))
	for _, b := range bytes {
		text = append(text, digits[b>>4], digits[b&15])
	}
	return string(text)
}

// EmitEvent sends up to 1,024 bytes to those who follow the log, and reports whether they were taken.
func EmitEvent(kind string, payload []byte) bool {
	return hostEmitEvent(textStart(kind), size(kind), start(payload), size(payload)) == 0
}

// Reply appends to the reply to a trigger, which holds 16 KiB, and reports whether it was taken.
func Reply(bytes []byte) bool { return hostReply(start(bytes), size(bytes)) == 0 }

// Fail ends the call as a fault. In start-up it refuses the load.
func Fail(reason string) {
	hostFail(textStart(reason), size(reason))
	panic(reason)
}

// HasPath reports whether the node has a path to a destination.
func HasPath(destination [16]byte) bool { return hostHasPath(start(destination[:])) > 0 }

// HopsTo is the hops to a destination, or -1.
func HopsTo(destination [16]byte) int { return int(hostGetHops(start(destination[:]))) }

// NextHop is the next hop to a destination.
func NextHop(destination [16]byte) (hop [16]byte, ok bool) {
	ok = hostGetNextHop(start(destination[:]), start(hop[:])) > 0
	return hop, ok
}

// IsPathWanted reports whether the node has asked for a path to a destination, and waits for it.
func IsPathWanted(destination [16]byte) bool { return hostIsPathWanted(start(destination[:])) > 0 }

// RecallIdentity is the public key of a destination's identity.
func RecallIdentity(destination [16]byte) (key [64]byte, ok bool) {
	ok = hostRecallIdentity(start(destination[:]), start(key[:])) > 0
	return key, ok
}

// IsBlackholed reports whether an identity is blackholed.
func IsBlackholed(identity [16]byte) bool { return hostIsBlackholed(start(identity[:])) > 0 }

// TransportIdentity is the node's transport identity.
func TransportIdentity() (identity [16]byte, ok bool) {
	ok = hostGetTransportIdentity(start(identity[:])) > 0
	return identity, ok
}

// LinkState is 0 for a pending link, 1 in its handshake, 2 active, 3 stale, 4 closed, or else -1.
func LinkState(link [16]byte) int { return int(hostGetLinkState(start(link[:]))) }

// Now is the time on a clock that never goes back, from some moment since the node started.
func Now() time.Duration { return time.Duration(hostMonotonicNs()) }

// WallClock is the time of day.
func WallClock() time.Time { return time.Unix(0, hostWallNs()) }

// Random fills out with random bytes from the operating system.
func Random(out []byte) { hostRandom(start(out), size(out)) }

// InterfaceID names one of the node's interfaces. Each peer of a listener is an interface of its own.
type InterfaceID uint64

// FindInterface is the interface with this name, if it is up.
func FindInterface(name string) (InterfaceID, bool) {
	id := hostFindInterface(textStart(name), size(name))
	return InterfaceID(max(id, 0)), id >= 0
}

// Name is the interface's name; empty if there is no such interface.
func (id InterfaceID) Name() string {
	var name [256]byte
	length := hostGetInterfaceName(int64(id), start(name[:]), size(name[:]))
	return string(name[:max(length, 0)])
}

// Mode is the interface's mode by Reticulum's numbers, or -1.
func (id InterfaceID) Mode() int { return int(hostGetInterfaceMode(int64(id))) }

// Bitrate is the interface's speed in bits a second, or -1.
func (id InterfaceID) Bitrate() int64 { return hostGetInterfaceBitrate(int64(id)) }

// AnnounceRate is the announces sent on the interface per 1,000 seconds, or -1.
func (id InterfaceID) AnnounceRate() int { return int(hostGetAnnounceRate(int64(id))) }
