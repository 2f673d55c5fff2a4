package rnshook

import (
	"math"
	"strconv"
	"time"
)

// IP is an IP address; IPv4 is held as ::ffff:a.b.c.d. A prefix that goes with one is as in CIDR:
// at most 32 for IPv4, and 128 for IPv6. It is no netip.Addr, so that only a hook that wants that
// package links it: netip.AddrFrom16(ip).Unmap() converts one.
type IP [16]byte

// IPv4 is the address a.b.c.d.
func IPv4(a, b, c, d byte) IP { return IP{10: 0xff, 0xff, a, b, c, d} }

// Is4 reports whether it is an IPv4 address.
func (ip IP) Is4() bool { return ip == IPv4(ip[12], ip[13], ip[14], ip[15]) }

// String is the address as it is usually written.
func (ip IP) String() string {
	if ip.Is4() {
		part := func(i int) string { return strconv.Itoa(int(ip[i])) }
		return part(12) + "." + part(13) + "." + part(14) + "." + part(15)
	}
	group := func(i int) uint64 { return uint64(ip[2*i])<<8 | uint64(ip[2*i+1]) }
	join := func(from, to int) (text string) {
		for i := from; i < to; i++ {
			if i > from {
				text += ":"
			}
			text += strconv.FormatUint(group(i), 16)
		}
		return text
	}
	// "::" stands for the longest run of two or more groups of zero.
	gap, longest, run := -1, 1, 0
	for i := range 8 {
		if run++; group(i) != 0 {
			run = 0
		}
		if run > longest {
			gap, longest = i+1-run, run
		}
	}
	if gap < 0 {
		return join(0, 8)
	}
	return join(0, gap) + "::" + join(gap+longest, 8)
}

func (ip IP) bits(prefix uint8) int32 {
	if ip.Is4() {
		return 96 + int32(prefix)
	}
	return int32(prefix)
}

// CountPeers is the connected peers whose address shares its first prefix bits with this one.
func CountPeers(ip IP, prefix uint8) int { return int(hostCountPeers(start(ip[:]), ip.bits(prefix))) }

// IsBanned reports whether an address is banned.
func IsBanned(ip IP) bool { return hostIsBanned(start(ip[:])) > 0 }

// Interfaces is the first 64 of the interfaces that run and are no peers: those of the config, and
// radios.
func Interfaces() []InterfaceID {
	var room [64 * 8]byte
	ids := make([]InterfaceID, min(hostListInterfaces(start(room[:]), size(room[:])), 64))
	for i := range ids {
		ids[i] = InterfaceID(number(room[8*i : 8*i+8]))
	}
	return ids
}

// Listener is the listener that the interface is a peer of, or the device that it is a radio of.
func (id InterfaceID) Listener() (InterfaceID, bool) {
	listener := hostGetListener(int64(id))
	return InterfaceID(max(listener, 0)), listener >= 0
}

// Address is the interface's address, if it is a listener's peer that has one.
func (id InterfaceID) Address() (ip IP, port uint16, ok bool) {
	found := hostGetAddress(int64(id), start(ip[:]))
	return ip, uint16(max(found, 0)), found >= 0
}

// Reading is what a radio last reported: rssi, noise_floor and interference in dBm; snr in dB;
// quality, airtime_short, airtime_long, channel_load_short, channel_load_long and battery in
// percent; charging, 0 or 1; and temperature in degrees Celsius.
func (id InterfaceID) Reading(name string) (float64, bool) {
	hundredths := hostGetReading(int64(id), textStart(name), size(name))
	if hundredths == math.MinInt64 {
		return 0, false
	}
	return float64(hundredths) / 100, true
}

// Airtime is how long a packet of this length takes on the interface. For LoRa, that includes the
// preamble.
func (id InterfaceID) Airtime(length int) (time.Duration, bool) {
	micros := hostGetAirtime(int64(id), int32(length))
	return time.Duration(max(micros, 0)) * time.Microsecond, micros >= 0
}
