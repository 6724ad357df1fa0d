package fieldproto

import (
	"bytes"
	"encoding/binary"
)

// Figure 5: SFD (2), LEN (2), SEQ, FCF, PAYLOAD, CRC (2).
const (
	sfdByte   = 0xAA
	headerLen = 4 // SFD and LEN, which LEN does not count
	overhead  = 8 // all but PAYLOAD

	// maxFrame is the longest frame accepted, from SFD to CRC.
	maxFrame = 2048
)

var be = binary.BigEndian

type frame struct {
	seq     uint8
	command Command
	payload []byte
	crc     CRC
}

func (f frame) encode() []byte {
	size := overhead + len(f.payload)
	b := append(make([]byte, 0, size), sfdByte, sfdByte)
	b = be.AppendUint16(b, uint16(size-headerLen))
	b = append(b, f.seq, byte(f.command))
	b = append(b, f.payload...)
	return be.AppendUint16(b, f.crc.sum(b[headerLen:]))
}

// split takes apart a whole frame. The payload shares raw's memory.
func split(raw []byte, crc CRC) frame {
	return frame{seq: raw[4], command: Command(raw[5]), payload: raw[6 : len(raw)-2], crc: crc}
}

// A verdict is what scan makes of the start of the received bytes.
type verdict uint8

const (
	incomplete verdict = iota // may become a frame
	noise                     // cannot start a frame
	damaged                   // starts like a frame and is none
	sound
)

// scan judges the start of b, which is not empty, and returns how many bytes the
// verdict covers. With stale set no more bytes will follow, so nothing is
// incomplete.
//
// A damaged frame costs only its first byte: its SFD may have been noise or
// payload, with a real frame in what it seemed to cover.
func scan(b []byte, crc CRC, limit int, stale bool) (verdict, int, CRC) {
	switch start := bytes.IndexByte(b, sfdByte); {
	case start < 0:
		return noise, len(b), crc
	case start > 0:
		return noise, start, crc
	case len(b) == 1 && stale, len(b) > 1 && b[1] != sfdByte:
		return noise, 1, crc
	}
	size := overhead
	if len(b) >= headerLen {
		size = headerLen + int(be.Uint16(b[2:]))
	}
	switch {
	case size < overhead, size > limit, len(b) < size && stale:
		return damaged, 1, crc
	case len(b) < size:
		return incomplete, 0, crc
	}
	if found, ok := crc.match(b[:size]); ok {
		return sound, size, found
	}
	return damaged, 1, crc
}
