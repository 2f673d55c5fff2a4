package rnshook

import (
	"math"
	"time"
)

// Map is keys and values that the host keeps through reloads and faults, and that operators can
// read and set. A key has up to 64 bytes and a value 128. A full map evicts its least recently
// used entry. A ttl of 0 means for ever.
type Map struct{ handle int32 }

// NewMap is the map with this name. A hook may have 8.
func NewMap(name string) Map {
	handle := hostMapOpen(textStart(name), size(name))
	if handle == limitReached {
		Fail("a hook may have 8 maps")
	}
	return Map{handle}
}

// Get is a copy of a key's value.
func (m Map) Get(key []byte) ([]byte, bool) {
	var value [128]byte
	length := m.fetch(key, value[:])
	if length < 0 {
		return nil, false
	}
	return append([]byte{}, value[:min(length, len(value))]...), true
}

// Has reports whether the map has this key.
func (m Map) Has(key []byte) bool { return m.fetch(key, nil) >= 0 }

// Number is a value of 8 bytes as a number, and else 0.
func (m Map) Number(key []byte) int64 {
	var value [8]byte
	if m.fetch(key, value[:]) != len(value) {
		return 0
	}
	return int64(number(value[:]))
}

// Set stores a value. It returns false if that is too long, or an operator set the key.
func (m Map) Set(key, value []byte, ttl time.Duration) bool {
	return hostMapSet(m.handle, start(key), size(key), start(value), size(value), millis(ttl)) == 0
}

// Delete removes an entry. It returns false if there is none, or an operator set it.
func (m Map) Delete(key []byte) bool { return hostMapDelete(m.handle, start(key), size(key)) == 0 }

// Add adds to a number and returns the sum. The ttl counts from the first addition.
func (m Map) Add(key []byte, delta int64, ttl time.Duration) int64 {
	return hostMapAdd(m.handle, start(key), size(key), delta, millis(ttl))
}

func (m Map) fetch(key, out []byte) int {
	return int(hostMapGet(m.handle, start(key), size(key), start(out), size(out)))
}

// Counter is a total that appears in the node's stats.
type Counter struct{ handle int32 }

// NewCounter is the counter with this name. A hook may have 256; any more count nothing.
func NewCounter(name string) Counter { return Counter{hostCounterOpen(textStart(name), size(name))} }

// Add adds to the counter.
func (c Counter) Add(amount uint64) {
	if c.handle >= 0 {
		hostCounterAdd(c.handle, int64(min(amount, math.MaxInt64)))
	}
}

// Only 0 may come out as 0, which means for ever.
func millis(ttl time.Duration) int64 {
	if ttl == 0 {
		return 0
	}
	return max(ttl.Milliseconds(), 1)
}
