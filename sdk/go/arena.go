package rnshook

import "unsafe"

// The host writes each context here. Its elements are words so that it is aligned.
var arenaWords [1024]uint64

func arena() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&arenaWords)), unsafe.Sizeof(arenaWords))
}

// The capacity ends with the bytes, so that appending to them makes a copy.
func inArena(offset, length uint32) []byte {
	return arena()[offset : offset+length : offset+length]
}

//go:wasmexport __rns_abi_version
func exportVersion() int32 { return abiVersion }

//go:wasmexport __rns_arena
func exportArena() uint32 { return address(arena()) }

//go:wasmexport __rns_arena_len
func exportArenaLen() int32 { return size(arena()) }

func start(bytes []byte) unsafe.Pointer    { return unsafe.Pointer(unsafe.SliceData(bytes)) }
func textStart(text string) unsafe.Pointer { return unsafe.Pointer(unsafe.StringData(text)) }
func address(bytes []byte) uint32          { return uint32(uintptr(start(bytes))) }
func size[T string | []byte](run T) int32  { return int32(len(run)) }

// number reads little-endian bytes.
func number(bytes []byte) (value uint64) {
	for i, b := range bytes {
		value |= uint64(b) << (8 * i)
	}
	return value
}
