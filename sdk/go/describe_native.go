//go:build !wasm

package rnshook

import (
	"encoding/binary"
	"os"
	"strings"
)

// Describe says what the hook does and, unless role is empty, which role it asks for. Call it from
// main. Go's linker writes no custom sections, so this prints one to append to the module.
func Describe(about, role string) {
	lines := append([]string{"about=" + about}, declared...)
	if role != "" {
		lines = append(lines, "role="+role)
	}
	for _, point := range strings.Fields(packetPoints) {
		lines = append(lines, "lazy_hash="+point)
	}
	const name, customSection = "rnshook", 0
	content := append([]byte{byte(len(name))}, name...)
	for _, line := range lines {
		content = append(content, strings.ReplaceAll(line, "\n", " ")+"\n"...)
	}
	head := binary.AppendUvarint([]byte{customSection}, uint64(len(content)))
	if _, err := os.Stdout.Write(append(head, content...)); err != nil {
		panic(err)
	}
}
