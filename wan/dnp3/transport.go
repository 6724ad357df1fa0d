package dnp3

import "bytes"

// MaxFragment is the size of the longest fragment that is sent or accepted.
const MaxFragment = 2048

// The transport header.
const (
	segmentFIN = 0x80
	segmentFIR = 0x40
	segmentSeq = 0x3F
)

// A Transport cuts fragments into frames and joins them again, for one end of
// one pair of addresses.
type Transport struct {
	Local, Remote uint16
	Master        bool // this end is the master

	sent     byte   // sequence number of the next segment out
	previous []byte // the last segment of the fragment being joined, or nil
	joined   []byte
}

// Append appends the frames that carry a fragment, as unconfirmed user data.
func (t *Transport) Append(dst, fragment []byte) []byte {
	frame := Frame{Control: linkPRM | linkData, Destination: t.Remote, Source: t.Local}
	if t.Master {
		frame.Control |= linkDIR
	}
	var segment [maxFrameData]byte
	for flags := byte(segmentFIR); len(fragment) > 0; flags = 0 {
		n := copy(segment[1:], fragment)
		if fragment = fragment[n:]; len(fragment) == 0 {
			flags |= segmentFIN
		}
		segment[0] = flags | t.sent
		t.sent = (t.sent + 1) & segmentSeq
		frame.Data = segment[:1+n]
		dst = frame.Append(dst)
	}
	return dst
}

// Receive takes a frame's data, and returns the fragment that it completes, or
// nil. A fragment with a segment missing, or over [MaxFragment], is dropped.
func (t *Transport) Receive(segment []byte) []byte {
	if len(segment) == 0 {
		return nil
	}
	header := segment[0]
	switch {
	case header&segmentFIR != 0:
		t.joined = nil
	case t.previous == nil, bytes.Equal(segment, t.previous):
		return nil
	case header&segmentSeq != (t.previous[0]+1)&segmentSeq, len(t.joined)+len(segment)-1 > MaxFragment:
		t.previous, t.joined = nil, nil
		return nil
	}
	t.joined = append(t.joined, segment[1:]...)
	if header&segmentFIN == 0 {
		t.previous = append(t.previous[:0], segment...)
		return nil
	}
	fragment := t.joined
	t.previous, t.joined = nil, nil
	return fragment
}
