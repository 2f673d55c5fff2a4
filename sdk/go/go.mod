module rnshook

go 1.24
