// Code generated from the ABI by sdk/abi/tests/generated. DO NOT EDIT.

//go:build !wasm

package rnshook

import "unsafe"

// Outside WebAssembly there is no node, and nothing is found.

func hostLog(text unsafe.Pointer, len int32) {
}

func hostHasPath(destination unsafe.Pointer) int32 {
	return -1
}

func hostGetHops(destination unsafe.Pointer) int32 {
	return -1
}

func hostGetNextHop(destination unsafe.Pointer, out unsafe.Pointer) int32 {
	return -1
}

func hostIsBlackholed(identity unsafe.Pointer) int32 {
	return -1
}

func hostGetInterfaceName(id int64, out unsafe.Pointer, outLen int32) int32 {
	return -1
}

func hostGetInterfaceMode(id int64) int32 {
	return -1
}

func hostGetTransportIdentity(out unsafe.Pointer) int32 {
	return -1
}

func hostGetAnnounceRate(id int64) int32 {
	return -1
}

func hostGetLinkState(linkID unsafe.Pointer) int32 {
	return -1
}

func hostInjectAction(action unsafe.Pointer, len int32) int32 {
	return -1
}

func hostEmitEvent(kind unsafe.Pointer, kindLen int32, payload unsafe.Pointer, payloadLen int32) int32 {
	return -1
}

func hostGetInterfaceBitrate(id int64) int64 {
	return -1
}

func hostFindInterface(name unsafe.Pointer, len int32) int64 {
	return -1
}

func hostGetPacketHash(out unsafe.Pointer) int32 {
	return -1
}

func hostMonotonicNs() int64 {
	return -1
}

func hostWallNs() int64 {
	return -1
}

func hostRandom(out unsafe.Pointer, len int32) {
}

func hostReply(data unsafe.Pointer, len int32) int32 {
	return -1
}

func hostFail(text unsafe.Pointer, len int32) {
}

func hostGetParam(name unsafe.Pointer, nameLen int32, out unsafe.Pointer, outLen int32) int32 {
	return -1
}

func hostMapOpen(name unsafe.Pointer, len int32) int32 {
	return -1
}

func hostMapGet(handle int32, key unsafe.Pointer, keyLen int32, out unsafe.Pointer, outLen int32) int32 {
	return -1
}

func hostMapSet(handle int32, key unsafe.Pointer, keyLen int32, value unsafe.Pointer, valueLen int32, ttlMs int64) int32 {
	return -1
}

func hostMapDelete(handle int32, key unsafe.Pointer, keyLen int32) int32 {
	return -1
}

func hostMapAdd(handle int32, key unsafe.Pointer, keyLen int32, delta int64, ttlMs int64) int64 {
	return -1
}

func hostCounterOpen(name unsafe.Pointer, len int32) int32 {
	return -1
}

func hostCounterAdd(counter int32, amount int64) {
}

func hostListInterfaces(out unsafe.Pointer, outLen int32) int32 {
	return -1
}

func hostGetListener(id int64) int64 {
	return -1
}

func hostGetAddress(id int64, out unsafe.Pointer) int32 {
	return -1
}

func hostCountPeers(address unsafe.Pointer, bits int32) int32 {
	return -1
}

func hostIsBanned(address unsafe.Pointer) int32 {
	return -1
}

func hostGetReading(id int64, name unsafe.Pointer, nameLen int32) int64 {
	return -1
}

func hostGetAirtime(id int64, len int32) int64 {
	return -1
}

func hostIsPathWanted(destination unsafe.Pointer) int32 {
	return -1
}

func hostRecallIdentity(destination unsafe.Pointer, out unsafe.Pointer) int32 {
	return -1
}

func hostGetOwnDestination(name unsafe.Pointer, nameLen int32, out unsafe.Pointer) int32 {
	return -1
}

func hostGetTroubles(out unsafe.Pointer, outLen int32) int32 {
	return -1
}

func hostKick(id int64) int32 {
	return -1
}

func hostBan(address unsafe.Pointer, bits int32, seconds int64, reason unsafe.Pointer, reasonLen int32) int32 {
	return -1
}

func hostRequestPath(destination unsafe.Pointer) int32 {
	return -1
}

func hostSend(destination unsafe.Pointer, data unsafe.Pointer, len int32) int32 {
	return -1
}

func hostAnnounce(name unsafe.Pointer, nameLen int32, appData unsafe.Pointer, appDataLen int32) int32 {
	return -1
}

func hostSendMessage(destination unsafe.Pointer, title unsafe.Pointer, titleLen int32, text unsafe.Pointer, textLen int32) int32 {
	return -1
}
