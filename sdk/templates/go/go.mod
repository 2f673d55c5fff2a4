module hook

go 1.24

require rnshook v0.0.0

replace rnshook => ./sdk
