package rnshook

import "time"

// All of this file needs the role trusted. None of it is a method: with reflection the linker keeps
// unused methods, and a hook would import what its role does not allow.

// Trouble is one thing that is wrong with the node, or worth watching.
type Trouble struct {
	// Kind is "interface" for one that is down, "hook" for one that has stopped, "ban", or
	// "battery" for each radio that has one. Later nodes may know more.
	Kind string
	// Subject is the interface's or hook's name, or the banned addresses.
	Subject string
	// Detail is the cause, the hook's status, the ban's reason, or the battery's percentage.
	Detail string
}

// Troubles is the node's troubles, with the newest 32 of its bans. It needs the role trusted.
func Troubles() (troubles []Trouble) {
	lines := make([]byte, hostGetTroubles(nil, 0))
	hostGetTroubles(start(lines), size(lines))
	var fields []string
	from := 0
	for i, b := range lines {
		if b == '\t' || b == '\n' {
			fields, from = append(fields, string(lines[from:i])), i+1
		}
		if b == '\n' {
			troubles, fields = append(troubles, Trouble{fields[0], fields[1], fields[2]}), fields[:0]
		}
	}
	return troubles
}

// Kick closes a peer's connection.
func Kick(peer InterfaceID) bool { return hostKick(int64(peer)) == 0 }

// Ban shuts a range of addresses out of every listener, for no longer than the hook's longest_ban.
func Ban(ip IP, prefix uint8, span time.Duration, reason string) bool {
	seconds := int64(span / time.Second)
	return hostBan(start(ip[:]), ip.bits(prefix), seconds, textStart(reason), size(reason)) == 0
}

// RequestPath asks the mesh for a path.
func RequestPath(destination [16]byte) bool { return hostRequestPath(start(destination[:])) == 0 }

// Send sends up to 383 bytes. The node finds the path, and encrypts them.
func Send(destination [16]byte, data []byte) bool {
	return hostSend(start(destination[:]), start(data), size(data)) == 0
}

// SendAnnounce announces the hook's own destination with a name such as "myapp.status", and up to
// 300 bytes.
func SendAnnounce(name string, appData []byte) bool {
	return hostAnnounce(textStart(name), size(name), start(appData), size(appData)) == 0
}

// OwnDestination is the hash of the hook's own destination with this name. Its messages come from
// "lxmf.delivery". It needs the role trusted.
func OwnDestination(name string) (hash [16]byte, ok bool) {
	ok = hostGetOwnDestination(textStart(name), size(name), start(hash[:])) > 0
	return hash, ok
}

// SendMessage sends an LXMF message, of up to 250 bytes with its title. The node tries for some hours.
func SendMessage(destination [16]byte, title, text string) bool {
	to := start(destination[:])
	return hostSendMessage(to, textStart(title), size(title), textStart(text), size(text)) == 0
}
