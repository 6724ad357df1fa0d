package fieldproto

import "fmt"

// ProtocolVersion is what a module of this edition answers to get version.
const ProtocolVersion uint32 = 0xA0120100

// A Command is the FCF of a frame (table 2). A confirm has that of its request.
type Command uint8

// The seven commands.
const (
	CmdGetVersion Command = 0x00
	CmdReset      Command = 0xFF
	CmdReadTable  Command = 0x10
	CmdWriteTable Command = 0x11
	CmdMapRead    Command = 0x20
	CmdMapWrite   Command = 0x21
	CmdMapStatus  Command = 0x22

	cmdAck Command = 0xF0
)

func (c Command) String() string {
	if l, ok := layouts[c]; ok {
		return l.name
	}
	return fmt.Sprintf("private command 0x%02X", uint8(c))
}

// A Mapping pairs the start of one of the module's buffers with a part of a
// device's table (6.3).
type Mapping struct {
	Buffer uint16
	Device uint64
	Table  uint16
	Offset uint16
	Size   uint16
}

// A MapStatus is the state of a mapping buffer (table 8).
type MapStatus struct {
	Code Code   // CodeOK when idle, CodeBufferBusy, or why the last mapping failed
	Size uint16 // the bytes that the last mapping moved, if Code is CodeOK
}

// A param is one field of a payload.
type param struct {
	name string
	size int // 0: the rest of the payload
}

// A shape is the fields of one payload, in order.
type shape []param

var (
	pVersion = param{"VERSION", 4}
	pErr     = param{"ERR", 1}
	pHandle  = param{"HANDLE", 1}
	pID      = param{"ID", 2}
	pOffset  = param{"OFFSET", 2}
	pSize    = param{"SIZE", 2}
	pBuf     = param{"BUF", 2}
	pSrc     = param{"SRC", 8}
	pDst     = param{"DST", 8}
	pData    = param{"DATA", 0}
)

// layouts is section 6 as data. One codec reads and writes every payload by it.
var layouts = map[Command]struct {
	name             string
	request, confirm shape
}{
	CmdGetVersion: {"get version", nil, shape{pVersion}},                                                // 6.2.1
	CmdReset:      {"reset", nil, shape{pErr}},                                                          // 6.2.2
	CmdReadTable:  {"read table", shape{pID, pOffset, pSize, pHandle}, shape{pErr, pHandle, pData}},     // 6.2.3
	CmdWriteTable: {"write table", shape{pID, pOffset, pHandle, pData}, shape{pErr, pHandle}},           // 6.2.4
	CmdMapRead:    {"map read", shape{pBuf, pSrc, pID, pOffset, pSize, pHandle}, shape{pErr, pHandle}},  // 6.3.2
	CmdMapWrite:   {"map write", shape{pBuf, pDst, pID, pOffset, pSize, pHandle}, shape{pErr, pHandle}}, // 6.3.3
	CmdMapStatus:  {"map status", shape{pBuf}, shape{pErr, pBuf, pSize}},                                // 6.3.4
	cmdAck:        {"ACK", nil, nil},                                                                    // 5.1.1
}

// Frame bytes around the data of a read's confirm and of a write's request.
const (
	readOverhead  = overhead + 2
	writeOverhead = overhead + 5
)

// A message is a request or a confirm. Its shape says which fields count.
type message struct {
	Mapping
	command Command
	version uint32
	code    Code
	handle  uint8
	data    []byte
}

func (s shape) encode(m *message) []byte {
	b := make([]byte, 0, 17+len(m.data))
	for _, p := range s {
		switch p {
		case pVersion:
			b = be.AppendUint32(b, m.version)
		case pErr:
			b = append(b, m.code.onWire())
		case pHandle:
			b = append(b, m.handle)
		case pID:
			b = be.AppendUint16(b, m.Table)
		case pOffset:
			b = be.AppendUint16(b, m.Offset)
		case pSize:
			b = be.AppendUint16(b, m.Size)
		case pBuf:
			b = be.AppendUint16(b, m.Buffer)
		case pSrc, pDst:
			b = be.AppendUint64(b, m.Device)
		case pData:
			b = append(b, m.data...)
		}
	}
	return b
}

// decode reports whether f's payload has the shape, and returns as much of it as
// it could read. The data shares the payload's memory.
func (s shape) decode(f frame) (message, bool) {
	m, b := message{command: f.command}, f.payload
	for _, p := range s {
		if len(b) < p.size {
			return m, false
		}
		switch p {
		case pVersion:
			m.version = be.Uint32(b)
		case pErr:
			m.code = Code(b[0])
		case pHandle:
			m.handle = b[0]
		case pID:
			m.Table = be.Uint16(b)
		case pOffset:
			m.Offset = be.Uint16(b)
		case pSize:
			m.Size = be.Uint16(b)
		case pBuf:
			m.Buffer = be.Uint16(b)
		case pSrc, pDst:
			m.Device = be.Uint64(b)
		case pData:
			m.data, b = b, nil
		}
		b = b[p.size:]
	}
	return m, len(b) == 0
}

// onWire keeps a user's code above 255 from being cut down to another, such as
// success.
func (c Code) onWire() byte {
	if c > 0xFF {
		return byte(CodeMalformed)
	}
	return byte(c)
}
