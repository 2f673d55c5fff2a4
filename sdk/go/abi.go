// Code generated from the ABI by sdk/abi/tests/generated. DO NOT EDIT.

package rnshook

import "structs"

const abiVersion = 1
const noAction = 255
const maxAction = 135
const limitReached = -3
const packetPoints = "PreIngress PreDispatch SendOnInterface BroadcastOnAllInterfaces DeliverLocal TunnelSynthesize PostIngress PostDispatch PreEgress"

// The values of [Verdict].
const (
	Continue Verdict = 0
	Drop     Verdict = 1
	Modify   Verdict = 2
	Halt     Verdict = 3
)

// The values of [Point].
const (
	PointPreIngress               Point = 0
	PointPreDispatch              Point = 1
	PointAnnounceReceived         Point = 2
	PointPathUpdated              Point = 3
	PointAnnounceRetransmit       Point = 4
	PointLinkRequestReceived      Point = 5
	PointLinkEstablished          Point = 6
	PointLinkClosed               Point = 7
	PointInterfaceUp              Point = 8
	PointInterfaceDown            Point = 9
	PointInterfaceConfigChanged   Point = 10
	PointBackbonePeerConnected    Point = 11
	PointBackbonePeerDisconnected Point = 12
	PointBackbonePeerIdleTimeout  Point = 13
	PointBackbonePeerWriteStall   Point = 14
	PointBackbonePeerPenalty      Point = 15
	PointSendOnInterface          Point = 16
	PointBroadcastOnAllInterfaces Point = 17
	PointDeliverLocal             Point = 18
	PointTunnelSynthesize         Point = 19
	PointTick                     Point = 20
	PointPostIngress              Point = 21
	PointPostDispatch             Point = 22
	PointPreEgress                Point = 23
	PointPeerConnecting           Point = 24
)

// The values of [PacketType].
const (
	PacketData        PacketType = 0
	PacketAnnounce    PacketType = 1
	PacketLinkRequest PacketType = 2
	PacketProof       PacketType = 3
)

// The values of [DestinationType].
const (
	DestinationSingle DestinationType = 0
	DestinationGroup  DestinationType = 1
	DestinationPlain  DestinationType = 2
	DestinationLink   DestinationType = 3
)

// Packet is what these exports take a pointer to. It is valid until they return.
//   - on_pre_ingress
//   - on_pre_dispatch
//   - on_send_on_interface
//   - on_broadcast_on_all_interfaces
//   - on_deliver_local
//   - on_tunnel_synthesize
//   - on_post_ingress
//   - on_post_dispatch
//   - on_pre_egress
type Packet struct {
	_   structs.HostLayout
	raw [96]byte
}

// contextType: Always 0.
func (c *Packet) contextType() uint32 {
	return uint32(number(c.raw[0:4]))
}

// Flags: The packet's first byte.
func (c *Packet) Flags() uint8 {
	return uint8(number(c.raw[4:5]))
}

// Hops: The hop count as it is on the wire.
func (c *Packet) Hops() uint8 {
	return uint8(number(c.raw[5:6]))
}

// DestinationHash: The destination, or the link id.
func (c *Packet) DestinationHash() [16]byte {
	return [16]byte(c.raw[8:24])
}

// Context: The packet's context byte.
func (c *Packet) Context() uint8 {
	return uint8(number(c.raw[24:25]))
}

// packetHash: Reticulum's hash of the whole packet.
func (c *Packet) packetHash() [32]byte {
	return [32]byte(c.raw[28:60])
}

// Rssi: How strongly a radio heard it, in dBm; 0 if it did not just come from one.
func (c *Packet) Rssi() int16 {
	return int16(number(c.raw[60:62]))
}

// Snr: Its signal-to-noise ratio in hundredths of a dB, if `rssi` is not 0.
func (c *Packet) Snr() int16 {
	return int16(number(c.raw[62:64]))
}

// InterfaceID: The interface it came in or goes out on; 0 for a broadcast.
func (c *Packet) InterfaceID() InterfaceID {
	return InterfaceID(number(c.raw[64:72]))
}

// dataOffset: Where the packet's bytes start.
func (c *Packet) dataOffset() uint32 {
	return uint32(number(c.raw[72:76]))
}

// dataLen: How many of its bytes are in the arena.
func (c *Packet) dataLen() uint32 {
	return uint32(number(c.raw[76:80]))
}

// Point: The point.
func (c *Packet) Point() Point {
	return Point(number(c.raw[80:84]))
}

// FrameLen: Its true length; more than `data_len` if it was cut.
func (c *Packet) FrameLen() uint32 {
	return uint32(number(c.raw[84:88]))
}

// payloadOffset: Where the payload starts within the packet's bytes.
func (c *Packet) payloadOffset() uint32 {
	return uint32(number(c.raw[88:92]))
}

// PacketType: The packet type.
func (c *Packet) PacketType() PacketType {
	return PacketType(number(c.raw[92:93]))
}

// DestinationType: The destination type.
func (c *Packet) DestinationType() DestinationType {
	return DestinationType(number(c.raw[93:94]))
}

// Action: The tag of the action being dispatched; 255 at ingress.
func (c *Packet) Action() uint8 {
	return uint8(number(c.raw[94:95]))
}

// Interface is what these exports take a pointer to. It is valid until they return.
//   - on_interface_up
//   - on_interface_down
//   - on_interface_config_changed
type Interface struct {
	_   structs.HostLayout
	raw [24]byte
}

// contextType: Always 1.
func (c *Interface) contextType() uint32 {
	return uint32(number(c.raw[0:4]))
}

// InterfaceID: The interface.
func (c *Interface) InterfaceID() InterfaceID {
	return InterfaceID(number(c.raw[8:16]))
}

// Point: The point.
func (c *Interface) Point() Point {
	return Point(number(c.raw[16:20]))
}

// Tick is what these exports take a pointer to. It is valid until they return.
//   - on_tick
type Tick struct {
	_   structs.HostLayout
	raw [32]byte
}

// contextType: Always 2.
func (c *Tick) contextType() uint32 {
	return uint32(number(c.raw[0:4]))
}

// Point: The point.
func (c *Tick) Point() Point {
	return Point(number(c.raw[4:8]))
}

// Triggered: True for a trigger, false for the node's tick.
func (c *Tick) Triggered() bool {
	return number(c.raw[8:12]) != 0
}

// payloadOffset: Where the trigger's payload starts.
func (c *Tick) payloadOffset() uint32 {
	return uint32(number(c.raw[12:16]))
}

// payloadLen: The payload's length.
func (c *Tick) payloadLen() uint32 {
	return uint32(number(c.raw[16:20]))
}

// labelOffset: Where the label of the caller's ticket starts.
func (c *Tick) labelOffset() uint32 {
	return uint32(number(c.raw[20:24]))
}

// labelLen: The label's length.
func (c *Tick) labelLen() uint32 {
	return uint32(number(c.raw[24:28]))
}

// Announce is what these exports take a pointer to. It is valid until they return.
//   - on_announce_received
//   - on_path_updated
//   - on_announce_retransmit
type Announce struct {
	_   structs.HostLayout
	raw [144]byte
}

// contextType: Always 3.
func (c *Announce) contextType() uint32 {
	return uint32(number(c.raw[0:4]))
}

// Hops: Hops from this node to the destination.
func (c *Announce) Hops() uint8 {
	return uint8(number(c.raw[4:5]))
}

// DestinationHash: The destination.
func (c *Announce) DestinationHash() [16]byte {
	return [16]byte(c.raw[8:24])
}

// InterfaceID: The interface; 0 if there is no single one.
func (c *Announce) InterfaceID() InterfaceID {
	return InterfaceID(number(c.raw[24:32]))
}

// Point: The point.
func (c *Announce) Point() Point {
	return Point(number(c.raw[32:36]))
}

// Verified: True if the fields below are filled in, which they are at `AnnounceReceived`.
func (c *Announce) Verified() bool {
	return number(c.raw[36:40]) != 0
}

// IdentityHash: The hash of the identity that signed the announce.
func (c *Announce) IdentityHash() [16]byte {
	return [16]byte(c.raw[40:56])
}

// NameHash: The hash of the application name and aspects.
func (c *Announce) NameHash() [10]byte {
	return [10]byte(c.raw[56:66])
}

// PublicKey: The identity's encryption key, then its signing key.
func (c *Announce) PublicKey() [64]byte {
	return [64]byte(c.raw[72:136])
}

// appDataOffset: Where the app data starts.
func (c *Announce) appDataOffset() uint32 {
	return uint32(number(c.raw[136:140]))
}

// appDataLen: The app data's length.
func (c *Announce) appDataLen() uint32 {
	return uint32(number(c.raw[140:144]))
}

// Link is what these exports take a pointer to. It is valid until they return.
//   - on_link_request_received
//   - on_link_established
//   - on_link_closed
type Link struct {
	_   structs.HostLayout
	raw [56]byte
}

// contextType: Always 4.
func (c *Link) contextType() uint32 {
	return uint32(number(c.raw[0:4]))
}

// LinkID: The link.
func (c *Link) LinkID() [16]byte {
	return [16]byte(c.raw[8:24])
}

// InterfaceID: The interface towards the side that asked for the link; 0 if unknown.
func (c *Link) InterfaceID() InterfaceID {
	return InterfaceID(number(c.raw[24:32]))
}

// Point: The point.
func (c *Link) Point() Point {
	return Point(number(c.raw[32:36]))
}

// DestinationHash: The destination that the link was asked of; zeros if unknown.
func (c *Link) DestinationHash() [16]byte {
	return [16]byte(c.raw[40:56])
}

// Peer is what these exports take a pointer to. It is valid until they return.
//   - on_backbone_peer_connected
//   - on_backbone_peer_disconnected
//   - on_backbone_peer_idle_timeout
//   - on_backbone_peer_write_stall
//   - on_backbone_peer_penalty
//   - on_peer_connecting
type Peer struct {
	_   structs.HostLayout
	raw [72]byte
}

// contextType: Always 5.
func (c *Peer) contextType() uint32 {
	return uint32(number(c.raw[0:4]))
}

// PeerIPFamily: 4 or 6.
func (c *Peer) PeerIPFamily() uint8 {
	return uint8(number(c.raw[4:5]))
}

// PeerPort: The peer's port.
func (c *Peer) PeerPort() uint16 {
	return uint16(number(c.raw[5:7]))
}

// HadReceivedData: True if the peer sent anything.
func (c *Peer) HadReceivedData() bool {
	return number(c.raw[7:8]) != 0
}

// ServerInterfaceID: The listener.
func (c *Peer) ServerInterfaceID() InterfaceID {
	return InterfaceID(number(c.raw[8:16]))
}

// PeerInterfaceID: The peer's own interface; 0 if it has none.
func (c *Peer) PeerInterfaceID() InterfaceID {
	return InterfaceID(number(c.raw[16:24]))
}

// ConnectedForSecs: How long it was connected.
func (c *Peer) ConnectedForSecs() uint64 {
	return uint64(number(c.raw[24:32]))
}

// PenaltyLevel: The level of its penalty.
func (c *Peer) PenaltyLevel() uint8 {
	return uint8(number(c.raw[32:33]))
}

// BlacklistForSecs: How long its address is barred.
func (c *Peer) BlacklistForSecs() uint64 {
	return uint64(number(c.raw[40:48]))
}

// PeerIP: Its address; IPv4 takes the first four bytes.
func (c *Peer) PeerIP() [16]byte {
	return [16]byte(c.raw[48:64])
}

// Point: The point.
func (c *Peer) Point() Point {
	return Point(number(c.raw[64:68]))
}

type hookResult struct {
	_ structs.HostLayout

	verdict uint32

	modifiedDataOffset uint32

	modifiedDataLen uint32

	injectActionsOffset uint32

	injectActionsCount uint32

	logOffset uint32

	logLen uint32
}
