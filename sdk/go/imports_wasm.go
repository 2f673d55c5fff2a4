// Code generated from the ABI by sdk/abi/tests/generated. DO NOT EDIT.

package rnshook

import "unsafe"

//go:wasmimport env host_log
//go:noescape
func hostLog(text unsafe.Pointer, len int32)

//go:wasmimport env host_has_path
//go:noescape
func hostHasPath(destination unsafe.Pointer) int32

//go:wasmimport env host_get_hops
//go:noescape
func hostGetHops(destination unsafe.Pointer) int32

//go:wasmimport env host_get_next_hop
//go:noescape
func hostGetNextHop(destination unsafe.Pointer, out unsafe.Pointer) int32

//go:wasmimport env host_is_blackholed
//go:noescape
func hostIsBlackholed(identity unsafe.Pointer) int32

//go:wasmimport env host_get_interface_name
//go:noescape
func hostGetInterfaceName(id int64, out unsafe.Pointer, outLen int32) int32

//go:wasmimport env host_get_interface_mode
//go:noescape
func hostGetInterfaceMode(id int64) int32

//go:wasmimport env host_get_transport_identity
//go:noescape
func hostGetTransportIdentity(out unsafe.Pointer) int32

//go:wasmimport env host_get_announce_rate
//go:noescape
func hostGetAnnounceRate(id int64) int32

//go:wasmimport env host_get_link_state
//go:noescape
func hostGetLinkState(linkID unsafe.Pointer) int32

//go:wasmimport env host_inject_action
//go:noescape
func hostInjectAction(action unsafe.Pointer, len int32) int32

//go:wasmimport env host_emit_event
//go:noescape
func hostEmitEvent(kind unsafe.Pointer, kindLen int32, payload unsafe.Pointer, payloadLen int32) int32

//go:wasmimport env host_get_interface_bitrate
//go:noescape
func hostGetInterfaceBitrate(id int64) int64

//go:wasmimport env host_find_interface
//go:noescape
func hostFindInterface(name unsafe.Pointer, len int32) int64

//go:wasmimport env host_get_packet_hash
//go:noescape
func hostGetPacketHash(out unsafe.Pointer) int32

//go:wasmimport env host_monotonic_ns
//go:noescape
func hostMonotonicNs() int64

//go:wasmimport env host_wall_ns
//go:noescape
func hostWallNs() int64

//go:wasmimport env host_random
//go:noescape
func hostRandom(out unsafe.Pointer, len int32)

//go:wasmimport env host_reply
//go:noescape
func hostReply(data unsafe.Pointer, len int32) int32

//go:wasmimport env host_fail
//go:noescape
func hostFail(text unsafe.Pointer, len int32)

//go:wasmimport env host_get_param
//go:noescape
func hostGetParam(name unsafe.Pointer, nameLen int32, out unsafe.Pointer, outLen int32) int32

//go:wasmimport env host_map_open
//go:noescape
func hostMapOpen(name unsafe.Pointer, len int32) int32

//go:wasmimport env host_map_get
//go:noescape
func hostMapGet(handle int32, key unsafe.Pointer, keyLen int32, out unsafe.Pointer, outLen int32) int32

//go:wasmimport env host_map_set
//go:noescape
func hostMapSet(handle int32, key unsafe.Pointer, keyLen int32, value unsafe.Pointer, valueLen int32, ttlMs int64) int32

//go:wasmimport env host_map_delete
//go:noescape
func hostMapDelete(handle int32, key unsafe.Pointer, keyLen int32) int32

//go:wasmimport env host_map_add
//go:noescape
func hostMapAdd(handle int32, key unsafe.Pointer, keyLen int32, delta int64, ttlMs int64) int64

//go:wasmimport env host_counter_open
//go:noescape
func hostCounterOpen(name unsafe.Pointer, len int32) int32

//go:wasmimport env host_counter_add
//go:noescape
func hostCounterAdd(counter int32, amount int64)

//go:wasmimport env host_list_interfaces
//go:noescape
func hostListInterfaces(out unsafe.Pointer, outLen int32) int32

//go:wasmimport env host_get_listener
//go:noescape
func hostGetListener(id int64) int64

//go:wasmimport env host_get_address
//go:noescape
func hostGetAddress(id int64, out unsafe.Pointer) int32

//go:wasmimport env host_count_peers
//go:noescape
func hostCountPeers(address unsafe.Pointer, bits int32) int32

//go:wasmimport env host_is_banned
//go:noescape
func hostIsBanned(address unsafe.Pointer) int32

//go:wasmimport env host_get_reading
//go:noescape
func hostGetReading(id int64, name unsafe.Pointer, nameLen int32) int64

//go:wasmimport env host_get_airtime
//go:noescape
func hostGetAirtime(id int64, len int32) int64

//go:wasmimport env host_is_path_wanted
//go:noescape
func hostIsPathWanted(destination unsafe.Pointer) int32

//go:wasmimport env host_recall_identity
//go:noescape
func hostRecallIdentity(destination unsafe.Pointer, out unsafe.Pointer) int32

//go:wasmimport env host_get_own_destination
//go:noescape
func hostGetOwnDestination(name unsafe.Pointer, nameLen int32, out unsafe.Pointer) int32

//go:wasmimport env host_get_troubles
//go:noescape
func hostGetTroubles(out unsafe.Pointer, outLen int32) int32

//go:wasmimport env host_kick
//go:noescape
func hostKick(id int64) int32

//go:wasmimport env host_ban
//go:noescape
func hostBan(address unsafe.Pointer, bits int32, seconds int64, reason unsafe.Pointer, reasonLen int32) int32

//go:wasmimport env host_request_path
//go:noescape
func hostRequestPath(destination unsafe.Pointer) int32

//go:wasmimport env host_send
//go:noescape
func hostSend(destination unsafe.Pointer, data unsafe.Pointer, len int32) int32

//go:wasmimport env host_announce
//go:noescape
func hostAnnounce(name unsafe.Pointer, nameLen int32, appData unsafe.Pointer, appDataLen int32) int32

//go:wasmimport env host_send_message
//go:noescape
func hostSendMessage(destination unsafe.Pointer, title unsafe.Pointer, titleLen int32, text unsafe.Pointer, textLen int32) int32
