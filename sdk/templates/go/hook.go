package main

import (
	"strconv"

	"rnshook"
)

var (
	maxHops = rnshook.NumberParam("max_hops", "32", 0, 255, "The most hops that a packet may have made.")
	dropped = rnshook.NewCounter("too_far")
)

//go:wasmexport on_pre_ingress
func limitHops(packet *rnshook.Packet) rnshook.Verdict {
	if int64(packet.Hops()) <= maxHops {
		return rnshook.Continue
	}
	dropped.Add(1)
	destination, hops := packet.DestinationHash(), strconv.Itoa(int(packet.Hops()))
	rnshook.Log("dropped a packet for " + rnshook.Hex(destination[:]) + " after " + hops + " hops")
	return rnshook.Drop
}

func main() { rnshook.Describe("Drops packets that have come too far.", "") }
