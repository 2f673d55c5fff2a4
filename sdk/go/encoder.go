package rnshook

// encoder writes one action for the host.
type encoder struct {
	bytes [maxAction]byte
	len   int
}

// An action holds its data's address as a number, and Go moves stacks. Storing the data here
// keeps it off the stack, and alive.
var held []byte

func newEncoder(tag uint8) (e encoder) {
	e.putByte(tag)
	return e
}

func (e *encoder) putNumber(value uint64, width int) {
	for i := range width {
		e.bytes[e.len+i] = byte(value >> (8 * i))
	}
	e.len += width
}

func (e *encoder) putByte(value uint8)   { e.putNumber(uint64(value), 1) }
func (e *encoder) putID(id InterfaceID)  { e.putNumber(uint64(id), 8) }
func (e *encoder) putArray(bytes []byte) { e.len += copy(e.bytes[e.len:], bytes) }

func (e *encoder) putFlag(flag bool) {
	if flag {
		e.putByte(1)
	} else {
		e.putByte(0)
	}
}

func (e *encoder) putOptionalID(id InterfaceID) {
	e.putID(id)
	e.putFlag(id != 0)
}

func (e *encoder) putData(data []byte) {
	held = data
	e.putNumber(uint64(address(data)), 4)
	e.putNumber(uint64(len(data)), 4)
}

func (e *encoder) putOptionalData(data []byte) {
	e.putFlag(data != nil)
	if data != nil {
		e.putData(data)
	}
}

func (e *encoder) inject() bool {
	status := hostInjectAction(start(e.bytes[:]), int32(e.len))
	held = nil
	return status == 0
}
