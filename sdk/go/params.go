package rnshook

import (
	"strconv"
	"strings"
)

// The lines of the custom section that list the parameters.
var declared []string

// TextParam declares a parameter that is any text, and returns its value. Call it, and the others
// like it, for a package-level variable. The fallback is written as an operator would write it.
func TextParam(name, fallback, help string) string {
	declared = append(declared, "param="+name+"\t"+fallback+"\t"+help)
	length := hostGetParam(textStart(name), size(name), nil, 0)
	if length < 0 {
		return fallback
	}
	value := make([]byte, length)
	hostGetParam(textStart(name), size(name), start(value), length)
	return strings.TrimSpace(string(value))
}

// NumberParam declares a parameter that is a whole number, and returns its value. One outside the
// bounds refuses the load.
func NumberParam(name, fallback string, least, most int64, help string) int64 {
	value, err := strconv.ParseInt(TextParam(name, fallback, help), 10, 64)
	if err != nil || value < least || value > most {
		bounds := strconv.FormatInt(least, 10) + " to " + strconv.FormatInt(most, 10)
		Fail("the parameter `" + name + "` must be a whole number from " + bounds)
	}
	return value
}

// FlagParam declares a parameter that is yes or no, and returns its value.
func FlagParam(name, fallback, help string) bool {
	switch strings.ToLower(TextParam(name, fallback, help)) {
	case "yes", "true", "on", "1":
		return true
	case "no", "false", "off", "0":
	default:
		Fail("the parameter `" + name + "` must be yes or no")
	}
	return false
}
