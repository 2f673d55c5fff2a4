// Package rnshook is for writing rnshook hooks in Go.
//
//	//go:wasmexport on_pre_ingress
//	func limitHops(packet *rnshook.Packet) rnshook.Verdict {
//		if packet.Hops() > 32 {
//			return rnshook.Drop
//		}
//		return rnshook.Continue
//	}
//
//	func main() { rnshook.Describe("Drops packets that have come too far.", "") }
//
// The node never runs main. Run natively, it prints the module's custom section:
//
//	GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -o hook.wasm
//	go run . >> hook.wasm
//
// Each export takes a pointer to its point's context: [Packet], [Announce], [Link], [Interface],
// [Peer] or [Tick]. The compiler cannot check that it is the right one.
//
// The Inject functions have the driver carry out an action once the call has ended without a
// fault. They need the role trusted, and return false if the action is invalid or past a limit.
// The same holds for [Kick], [Ban], [RequestPath], [Send], [SendAnnounce] and [SendMessage].
//
// The package uses no reflection, goroutines or cgo, so as to suit TinyGo. It is tested only with
// standard Go; TinyGo is untested.
package rnshook
