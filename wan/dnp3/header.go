package dnp3

import (
	"errors"
	"fmt"
)

// Qualifier codes.
const (
	range8    = 0x00
	range16   = 0x01
	all       = 0x06
	count8    = 0x07
	count16   = 0x08
	indexed8  = 0x17
	indexed16 = 0x28
)

var errUnknownObject = errors.New("unknown object")

// A header is an object header with the bytes that follow it.
type header struct {
	Object
	qualifier    byte
	first, count int
	head, body   []byte // the header's own bytes; the indices and objects
	prefix, size int    // the length of an index and of an object in body
}

func (h header) ranged() bool  { return h.qualifier == range8 || h.qualifier == range16 }
func (h header) counted() bool { return h.qualifier == count8 || h.qualifier == count16 }

// item returns the bytes of the i-th index and object.
func (h header) item(i int) []byte {
	n := h.prefix + h.size
	return h.body[i*n : (i+1)*n]
}

func (h header) index(i int) uint16 {
	if h.prefix == 0 {
		return uint16(h.first + i)
	}
	return uint16(uintLE(h.item(i)[:h.prefix]))
}

// point decodes the i-th object of a header that was parsed with values.
func (h header) point(i int) Point {
	p := Point{Object: h.Object, Index: h.index(i)}
	if l := layouts[h.Object]; l.value == packedBit {
		p.Value = float64(h.body[i/8] >> (i % 8) & 1)
	} else {
		l.parse(&p, h.item(i)[h.prefix:])
	}
	return p
}

func uintLE(b []byte) int {
	if len(b) == 1 {
		return int(b[0])
	}
	return int(le.Uint16(b))
}

// hasValues reports whether the headers of f are followed by objects, rather
// than only naming them.
func (f Function) hasValues() bool {
	return f >= Write && f <= DirectOperateNoAck || f.isResponse()
}

// parseHeaders splits a fragment's objects. With an error it returns the
// headers that came before it.
func parseHeaders(b []byte, values bool) ([]header, error) {
	var headers []header
	for len(b) > 0 {
		h, err := parseHeader(b, values)
		if err != nil {
			return headers, err
		}
		headers = append(headers, h)
		b = b[len(h.head)+len(h.body):]
	}
	return headers, nil
}

func parseHeader(b []byte, values bool) (header, error) {
	if len(b) < 3 {
		return header{}, errors.New("an object header is cut short")
	}
	h := header{Object: Object{b[0], b[1]}, qualifier: b[2]}
	var width int // of the range field
	switch h.qualifier {
	case all:
	case count8:
		width = 1
	case range8, count16:
		width = 2
	case range16:
		width = 4
	case indexed8:
		width, h.prefix = 1, 1
	case indexed16:
		width, h.prefix = 2, 2
	default:
		return header{}, fmt.Errorf("%v has the unknown qualifier %02X", h.Object, h.qualifier)
	}
	if len(b) < 3+width {
		return header{}, fmt.Errorf("the range of %v is cut short", h.Object)
	}
	h.head, b = b[:3+width], b[3+width:]

	switch field := h.head[3:]; {
	case h.ranged():
		first, last := uintLE(field[:width/2]), uintLE(field[width/2:])
		if last < first {
			return header{}, fmt.Errorf("the range of %v runs backwards, from %d to %d", h.Object, first, last)
		}
		h.first, h.count = first, last-first+1
	case width > 0:
		h.count = uintLE(field)
	}

	length := h.count * h.prefix
	if values && h.qualifier != all {
		l, ok := layouts[h.Object]
		switch {
		case !ok:
			return header{}, fmt.Errorf("%w %v", errUnknownObject, h.Object)
		case l.value == packedBit && h.prefix > 0:
			return header{}, fmt.Errorf("the packed bits of %v cannot have indices", h.Object)
		case l.value == packedBit:
			length = (h.count + 7) / 8
		default:
			h.size = l.size()
			length += h.count * h.size
		}
	}
	if len(b) < length {
		return header{}, fmt.Errorf("%d of %v take %d bytes, and %d are left", h.count, h.Object, length, len(b))
	}
	h.body = b[:length]
	return h, nil
}

// ParsePoints decodes the objects of a response, a command or a record.
func ParsePoints(objects []byte) ([]Point, error) {
	headers, err := parseHeaders(objects, true)
	if err != nil {
		return nil, err
	}
	var points []Point
	for _, h := range headers {
		for i := range h.count {
			points = append(points, h.point(i))
		}
	}
	return points, nil
}

// AppendPoints appends points with their object headers, in the order given.
// Events and commands go with two-byte indices (qualifier 28), and the rest as
// ranges (00 or 01). It panics on an object that this package does not know.
func AppendPoints(dst []byte, points []Point) []byte {
	for len(points) > 0 {
		n := runLength(points)
		dst, points = appendRun(dst, points[:n]), points[n:]
	}
	return dst
}

// runLength counts the leading points that can share a header.
func runLength(points []Point) int {
	first := points[0]
	indexed := first.isEvent() || first.isCommand()
	n := 1
	for n < min(len(points), 0xFFFF) && points[n].Object == first.Object && (indexed || int(points[n].Index) == int(first.Index)+n) {
		n++
	}
	return n
}

func appendRun(dst []byte, run []Point) []byte {
	first, last := run[0], run[len(run)-1]
	l, ok := layouts[first.Object]
	if !ok {
		panic("dnp3: cannot encode " + first.Object.String())
	}
	indexed := first.isEvent() || first.isCommand()
	dst = append(dst, first.Group, first.Variation)
	switch {
	case indexed:
		dst = le.AppendUint16(append(dst, indexed16), uint16(len(run)))
	case last.Index <= 0xFF:
		dst = append(dst, range8, byte(first.Index), byte(last.Index))
	default:
		dst = le.AppendUint16(le.AppendUint16(append(dst, range16), first.Index), last.Index)
	}
	for i, p := range run {
		switch {
		case l.value == packedBit:
			if i%8 == 0 {
				dst = append(dst, 0)
			}
			dst[len(dst)-1] |= bitIf(p.Value != 0, 1<<(i%8))
		case indexed:
			dst = l.append(le.AppendUint16(dst, p.Index), p)
		default:
			dst = l.append(dst, p)
		}
	}
	return dst
}
