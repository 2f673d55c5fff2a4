package rnshook

// Describe does its work when the hook is run natively; the node never runs main.
func Describe(about, role string) {}
