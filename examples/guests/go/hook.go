// Uses every context, host function and action once. Each SDK has this same hook.
// To build it, put it in a project from `rns-ctl hook new tour --lang go`.
package main

import (
	"strconv"
	"strings"
	"time"

	rns "rnshook"
)

var (
	maxHops  = rns.NumberParam("max_hops", "32", 0, 255, "The most hops that a packet may have made.")
	greeting = rns.TextParam("greeting", "hello", "What a reply starts with.")
	verbose  = rns.FlagParam("verbose", "yes", "Whether to log each incoming packet.")

	tooFar  = rns.NewCounter("too_far")
	seen    = rns.NewMap("seen")
	notes   = rns.NewMap("notes")
	friends = rns.NewMap("friends")
)

func main() { rns.Describe("A tour of the SDK.", "trusted") }

//go:wasmexport on_init
func start() int32 {
	if greeting == "" {
		rns.Fail("the greeting is empty")
	}
	rns.Log("started with max_hops=" + dec(maxHops))
	return 0
}

//go:wasmexport on_pre_ingress
func incoming(packet *rns.Packet) rns.Verdict {
	to := packet.DestinationHash()
	if verbose {
		hash := packet.Hash()
		rns.Log("packet type=" + dec(packet.PacketType()) +
			" to=" + dec(packet.DestinationType()) + "/" + hex(to) +
			" hops=" + dec(packet.Hops()) + " context=" + dec(packet.Context()) +
			" interface=" + dec(packet.InterfaceID()) +
			" len=" + dec(len(packet.Bytes())) + "/" + dec(packet.FrameLen()) +
			" payload=" + dec(len(packet.Payload())) + " hash=" + rns.Hex(hash[:]))
		if rssi, snr, ok := packet.Signal(); ok {
			rns.Log("signal rssi=" + dec(rssi) + " snr=" + dec(int(snr*100)))
		}
	}
	servePeer(packet)
	seen.Add(to[:], 1, 0)
	switch {
	case int64(packet.Hops()) > maxHops:
		tooFar.Add(1)
		return rns.Drop
	case packet.PacketType() == rns.PacketProof:
		return rns.Halt
	}
	return rns.Continue
}

func servePeer(packet *rns.Packet) {
	peer := packet.InterfaceID()
	ip, port, ok := peer.Address()
	if !ok {
		return
	}
	listener, _ := peer.Listener()
	rns.Log("from ip=" + ip.String() + " port=" + dec(port) + " listener=" + listener.Name())
	switch string(packet.Payload()) {
	case "kick me":
		rns.Kick(peer)
	case "ban us":
		rns.Ban(ip, 24, time.Hour, "asked for it")
	}
}

//go:wasmexport on_peer_connecting
func connecting(peer *rns.Peer) rns.Verdict {
	ip, prefix := peer.IP(), uint8(128)
	if ip.Is4() {
		prefix = 24
	}
	near := rns.CountPeers(ip, prefix)
	rns.Log("connecting ip=" + ip.String() + " listener=" + peer.ServerInterfaceID().Name() +
		" near=" + dec(near))
	if near < 2 {
		return rns.Continue
	}
	return rns.Drop
}

//go:wasmexport on_pre_egress
func outgoing(packet *rns.Packet) rns.Verdict {
	single := packet.DestinationType() == rns.DestinationSingle
	switch {
	case packet.PacketType() == rns.PacketLinkRequest:
		return packet.SetHops(7)
	case packet.PacketType() == rns.PacketData && single && packet.FrameLen() < 500:
		return packet.Replace(append(packet.Bytes(), '!'))
	}
	return rns.Continue
}

//go:wasmexport on_announce_received
func announced(announce *rns.Announce) rns.Verdict {
	name, key := announce.NameHash(), announce.PublicKey()
	rns.Log("announce to=" + hex(announce.DestinationHash()) + " hops=" + dec(announce.Hops()) +
		" interface=" + dec(announce.InterfaceID()) + " identity=" + hex(announce.IdentityHash()) +
		" name=" + rns.Hex(name[:]) + " data=" + rns.Hex(announce.AppData()))
	rns.Log("shown to=" + hex(announce.DestinationHash()) +
		" name=" + rns.Hex([]byte(announce.DisplayName())))
	rns.EmitEvent("key", key[:])
	return rns.Continue
}

//go:wasmexport on_link_established
func linked(link *rns.Link) rns.Verdict {
	rns.Log("link id=" + hex(link.LinkID()) + " to=" + hex(link.DestinationHash()) +
		" interface=" + dec(link.InterfaceID()) + " state=" + dec(rns.LinkState(link.LinkID())))
	return rns.Continue
}

//go:wasmexport on_interface_up
func cameUp(event *rns.Interface) rns.Verdict {
	id := event.InterfaceID()
	rns.Log("interface name=" + id.Name() + " mode=" + dec(id.Mode()) +
		" bitrate=" + dec(id.Bitrate()) + " announces=" + dec(id.AnnounceRate()))
	return rns.Continue
}

//go:wasmexport on_backbone_peer_penalty
func penalised(peer *rns.Peer) rns.Verdict {
	if ip := peer.PeerIP(); peer.PeerIPFamily() == 4 {
		rns.Log("peer ip=" + rns.Hex(ip[:4]) + " port=" + dec(peer.PeerPort()) +
			" listener=" + dec(peer.ServerInterfaceID()) + " interface=" + dec(peer.PeerInterfaceID()) +
			" for=" + dec(peer.ConnectedForSecs()) + " sent=" + bit(peer.HadReceivedData()) +
			" level=" + dec(peer.PenaltyLevel()) + " barred=" + dec(peer.BlacklistForSecs()))
	}
	return rns.Continue
}

//go:wasmexport on_tick
func ticked(tick *rns.Tick) rns.Verdict {
	if !tick.Triggered() {
		return rns.Continue
	}
	switch string(tick.Payload()) {
	case "fail":
		rns.Fail("asked to fail")
	case "tour":
		lookUp([16]byte(filled(0x11)))
		lookUp([16]byte(filled(0xdd)))
		readNode()
		keepNotes()
		survey()
		greetFriend()
		injectEach()
	}
	rns.Reply([]byte(greeting + " " + tick.Label() + ": "))
	rns.Reply(tick.Payload())
	return rns.Continue
}

func lookUp(hash [16]byte) {
	via := ""
	if hop, ok := rns.NextHop(hash); ok {
		via = hex(hop)
	}
	rns.Log("lookup path=" + bit(rns.HasPath(hash)) + " hops=" + dec(rns.HopsTo(hash)) +
		" via=" + via + " blackholed=" + bit(rns.IsBlackholed(hash)))
}

func readNode() {
	identity, _ := rns.TransportIdentity()
	var random [16]byte
	rns.Random(random[:])
	rns.Log("node identity=" + hex(identity) + " now=" + dec(rns.Now()) +
		" wall=" + dec(rns.WallClock().UnixNano()) + " random=" + hex(random))
}

func keepNotes() {
	kept, gone, sum := []byte("kept"), []byte("gone"), []byte("sum")
	notes.Set(kept, []byte("for an hour"), time.Hour)
	notes.Set(gone, []byte("soon"), 0)
	notes.Add(sum, 5_000_000_000, 0)
	notes.Add(sum, -1, 0)
	value, _ := notes.Get(kept)
	rns.Log("notes kept=" + rns.Hex(value) + " sum=" + dec(notes.Number(sum)) +
		" deleted=" + bit(notes.Delete(gone)) + " again=" + bit(notes.Delete(gone)) +
		" gone=" + bit(!notes.Has(gone)) +
		" pinned=" + bit(!notes.Set([]byte("pinned"), []byte("by the hook"), 0)))
}

func survey() {
	for _, id := range rns.Interfaces() {
		micros, parent := int64(-1), int64(-1)
		if airtime, ok := id.Airtime(100); ok {
			micros = airtime.Microseconds()
		}
		if listener, ok := id.Listener(); ok {
			parent = int64(listener)
		}
		rns.Log("own name=" + id.Name() + " airtime=" + dec(micros) + " listener=" + dec(parent))
		if snr, ok := id.Reading("snr"); ok {
			rns.Log("radio snr=" + dec(int(snr*100)))
		}
	}
	for _, trouble := range rns.Troubles() {
		rns.Log("trouble " + trouble.Kind + "|" + trouble.Subject + "|" + trouble.Detail)
	}
	rns.Log("banned=" + bit(rns.IsBanned(rns.IPv4(127, 0, 5, 200))))
}

func greetFriend() {
	value, _ := friends.Get([]byte("best"))
	if len(value) != 16 {
		return
	}
	friend, stranger, recalled := [16]byte(value), [16]byte(filled(0x77)), ""
	if key, ok := rns.RecallIdentity(friend); ok {
		recalled = rns.Hex(key[:])
	}
	own, _ := rns.OwnDestination("tour.status")
	rns.Log("friend key=" + recalled + " wanted=" + bit(rns.IsPathWanted(stranger)) + " own=" + hex(own))
	taken := count(
		rns.RequestPath(stranger),
		rns.Send(friend, []byte("a packet")),
		rns.SendAnnounce("tour.status", []byte("touring")),
		rns.SendMessage(friend, "A title", "A text"),
		rns.Send(friend, make([]byte, 384)),
	)
	rns.Log("asked " + dec(taken) + " of 5")
}

func injectEach() {
	id, ok := rns.FindInterface("Sample TCP")
	if !ok {
		return
	}
	packet := []byte("\x08\x00" + strings.Repeat("p", 18))
	announce := []byte("\x01\x00" + strings.Repeat("a", 18))
	to, hash := [16]byte(filled(1)), [32]byte(filled(2))
	taken := count(
		rns.InjectSendOnInterface(id, packet),
		rns.InjectBroadcastOnAllInterfaces(packet, id),
		rns.InjectDeliverLocal(to, packet, hash, id),
		rns.InjectAnnounceReceived(to, [16]byte(filled(3)), [64]byte(filled(4)),
			[10]byte(filled(5)), [10]byte(filled(6)), 7, id, []byte("app")),
		rns.InjectPathUpdated(to, 8, [16]byte(filled(9)), id),
		rns.InjectForwardToLocalClients(packet, 0),
		rns.InjectForwardPlainBroadcast(packet, true, 0),
		rns.InjectCacheAnnounce(hash, announce),
		rns.InjectTunnelSynthesize(id, []byte("tunnel"), to),
		rns.InjectTunnelEstablished([32]byte(filled(10)), id),
		rns.InjectSendOnInterface(id, []byte("no packet")),
	)
	rns.Log("injected " + dec(taken) + " of 11")
}

func count(results ...bool) (taken int) {
	for _, ok := range results {
		if ok {
			taken++
		}
	}
	return taken
}

// These stand in for package fmt, which would make the module larger and slower to load.

func dec[T ~int | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64](number T) string {
	return strconv.FormatInt(int64(number), 10)
}

func hex(hash [16]byte) string { return rns.Hex(hash[:]) }

func bit(flag bool) string {
	if flag {
		return "1"
	}
	return "0"
}

func filled(value byte) []byte { return []byte(strings.Repeat(string([]byte{value}), 64)) }
