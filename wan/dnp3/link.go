package dnp3

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/sigurn/crc16"
)

const (
	start0, start1 = 0x05, 0x64

	headerSize   = 10  // with its CRC
	blockSize    = 16  // data bytes between CRCs
	lengthBase   = 5   // the length byte counts control and addresses too
	maxFrameData = 250 // which makes a frame of 292 bytes

	// MaxAddress is the highest address of a station. Those above it are
	// reserved, or broadcasts.
	MaxAddress = 0xFFEF
)

// The link control byte.
const (
	linkDIR      = 0x80 // sent by a master
	linkPRM      = 0x40 // begins a transaction
	linkFCB      = 0x20 // alternates on confirmed frames
	linkFCV      = 0x10 // FCB is in use
	linkFunction = 0x0F

	// With PRM.
	linkReset         = 0
	linkTest          = 2
	linkConfirmedData = 3
	linkData          = 4
	linkRequestStatus = 9

	// Without PRM.
	linkAck          = 0
	linkNack         = 1
	linkStatus       = 11
	linkNotSupported = 15
)

// ErrBadFrame is wrapped by the errors that report damaged input.
var ErrBadFrame = errors.New("bad DNP3 frame")

var (
	le       = binary.LittleEndian
	crcTable = crc16.MakeTable(crc16.CRC16_DNP)
)

// A Frame is a link layer frame.
type Frame struct {
	Control             byte
	Destination, Source uint16
	Data                []byte // 250 bytes at most
}

// Append appends the frame as it is on the wire.
func (f Frame) Append(dst []byte) []byte {
	header := [headerSize - 2]byte{start0, start1, byte(lengthBase + len(f.Data)), f.Control}
	le.PutUint16(header[4:], f.Destination)
	le.PutUint16(header[6:], f.Source)
	dst = appendBlock(dst, header[:])
	for block := range slices.Chunk(f.Data, blockSize) {
		dst = appendBlock(dst, block)
	}
	return dst
}

func appendBlock(dst, block []byte) []byte {
	return le.AppendUint16(append(dst, block...), crc16.Checksum(block, crcTable))
}

// ReadFrame reads the next frame from r, whose buffer must hold 292 bytes.
//
// After an error that wraps [ErrBadFrame], r has moved on to where a frame may
// start, and reading can go on. Any other error is r's own.
func ReadFrame(r *bufio.Reader) (Frame, error) {
	f, size, err := peekFrame(r)
	if errors.Is(err, ErrBadFrame) {
		// A good frame may start inside the bad one, so its length is not trusted.
		rest, _ := r.Peek(r.Buffered())
		for size = 1; size < len(rest) && rest[size] != start0; {
			size++
		}
	}
	_, _ = r.Discard(size) // these bytes are in the buffer
	return f, err
}

func peekFrame(r *bufio.Reader) (f Frame, size int, err error) {
	b, err := r.Peek(headerSize)
	if err != nil {
		return Frame{}, 0, err
	}
	if b[0] != start0 || b[1] != start1 {
		return Frame{}, 0, fmt.Errorf("%w: it starts with % X, not 05 64", ErrBadFrame, b[:2])
	}
	if err := checkBlock(b, 0); err != nil {
		return Frame{}, 0, err
	}
	left := int(b[2]) - lengthBase
	if left < 0 {
		return Frame{}, 0, fmt.Errorf("%w: its length is %d, and the least is %d", ErrBadFrame, b[2], lengthBase)
	}
	f = Frame{Control: b[3], Destination: le.Uint16(b[4:]), Source: le.Uint16(b[6:])}
	f.Data = slices.Grow(f.Data, left)

	// Checking block by block finds a frame that was cut short as soon as the
	// next begins, without waiting for all the bytes that its header promised.
	for size = headerSize; left > 0; left -= blockSize {
		n := min(left, blockSize)
		if b, err = r.Peek(size + n + 2); err != nil {
			return Frame{}, 0, err
		}
		if err := checkBlock(b, size); err != nil {
			return Frame{}, 0, err
		}
		f.Data = append(f.Data, b[size:size+n]...)
		size = len(b)
	}
	return f, size, nil
}

// checkBlock checks the block that runs from an offset to the CRC that ends b.
func checkBlock(b []byte, from int) error {
	at := len(b) - 2
	if want := crc16.Checksum(b[from:at], crcTable); le.Uint16(b[at:]) != want {
		return fmt.Errorf("%w: the CRC at byte %d is % X, and should be % X", ErrBadFrame, at, b[at:], le.AppendUint16(nil, want))
	}
	return nil
}

// A secondary is the end of a link that answers the other's transactions.
type secondary struct {
	wasReset bool
	fcb      byte // of the next new confirmed frame
}

// noAnswer is the function with which unconfirmed data is answered.
const noAnswer = 0xFF

// receive returns the function that answers a primary frame, and whether the
// frame's data is new.
func (s *secondary) receive(control byte) (answer byte, deliver bool) {
	function := control & linkFunction
	counted := function == linkTest || function == linkConfirmedData
	if counted != (control&linkFCV != 0) {
		return noAnswer, false
	}
	switch function {
	case linkData:
		return noAnswer, true
	case linkRequestStatus:
		return linkStatus, false
	case linkReset:
		*s = secondary{wasReset: true, fcb: linkFCB}
		return linkAck, false
	case linkTest, linkConfirmedData:
		if !s.wasReset {
			return linkNack, false
		}
		if control&linkFCB != s.fcb {
			return linkAck, false // a repeat: our acknowledgement was lost
		}
		s.fcb ^= linkFCB
		return linkAck, function == linkConfirmedData
	}
	return linkNotSupported, false
}
