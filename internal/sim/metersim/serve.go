package metersim

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"lampgate/internal/clock"
)

// A Framing is how requests are wrapped.
type Framing uint8

// The framings.
const (
	RTU Framing = iota
	TCP
)

// Dial returns a connection in memory that speaks RTU. It is served until it is closed.
func (b *Bus) Dial(context.Context) (io.ReadWriteCloser, error) { return b.Pipe(RTU), nil }

// Pipe is [Bus.Dial] for either framing.
func (b *Bus) Pipe(f Framing) net.Conn {
	near, far := net.Pipe()
	go func() { _ = b.Serve(context.Background(), far, f) }() // it ends with a hang-up
	return near
}

// Listen serves each connection to l until ctx ends, and closes l.
func (b *Bus) Listen(ctx context.Context, l net.Listener, f Framing) error {
	var served sync.WaitGroup
	defer served.Wait()
	serving, stop := context.WithCancel(ctx)
	defer stop()
	context.AfterFunc(serving, func() { l.Close() })
	for {
		conn, err := l.Accept()
		if err != nil {
			return unlessEnded(ctx, err)
		}
		served.Go(func() { _ = b.Serve(serving, conn, f) }) // one client's trouble is its own
	}
}

func unlessEnded(ctx context.Context, err error) error {
	select {
	case <-ctx.Done():
		return nil
	default:
		return err
	}
}

// maxReplies bounds those that wait for their time, on one connection.
const maxReplies = 64

// Serve answers on conn until it fails or ctx ends, and closes it.
func (b *Bus) Serve(ctx context.Context, conn io.ReadWriteCloser, f Framing) error {
	var replies sync.WaitGroup
	defer replies.Wait()
	serving, stop := context.WithCancel(ctx)
	defer stop()
	context.AfterFunc(serving, func() { conn.Close() })

	slots := make(chan struct{}, maxReplies)
	send := func(reply []byte, at time.Time) {
		slots <- struct{}{}
		replies.Go(func() {
			if clock.Sleep(serving, time.Until(at)) {
				_, _ = conn.Write(reply) // the next read fails too
			}
			<-slots
		})
	}
	cut := cutRTU
	if f == TCP {
		cut = cutTCP
	}
	var pending []byte
	for buf := make([]byte, 512); ; {
		n, err := conn.Read(buf)
		if err == nil && b.Echo {
			_, err = conn.Write(buf[:n])
		}
		for pending = append(pending, buf[:n]...); err == nil; {
			var r *framed
			if r, pending, err = cut(pending); r == nil {
				break
			}
			if reply, at := b.answer(r.unit, r.pdu, r.wrap); reply != nil {
				send(reply, at)
			}
		}
		if err != nil {
			return unlessEnded(ctx, err)
		}
	}
}

// A framed is a request, and the way to wrap its reply.
type framed struct {
	unit uint8
	pdu  []byte
	wrap func(pdu []byte) []byte
}

const longestFrame = 256

// cutRTU takes the first request off b, with any noise before it. It goes by
// the CRC, since a pty does not keep the silences.
func cutRTU(b []byte) (*framed, []byte, error) {
	for start := 0; start+4 <= len(b); start++ {
		frame := b[start:]
		switch function := frame[1]; {
		case function >= 1 && function <= writeSingle:
			frame = frame[:min(8, len(frame))]
			if len(frame) < 8 {
				continue
			}
		case function == writeMultiple && len(frame) > 6 && len(frame) >= 9+int(frame[6]):
			frame = frame[:9+int(frame[6])]
		case function == writeMultiple, start > 0:
			continue
		}
		if body := frame[:len(frame)-2]; bytes.Equal(Seal(body), frame) {
			wrap := func(pdu []byte) []byte { return Seal(slices.Concat(body[:1], pdu)) }
			return &framed{body[0], body[1:], wrap}, b[start+len(frame):], nil
		}
	}
	return nil, b[max(0, len(b)-longestFrame):], nil
}

// Seal returns an RTU frame with its CRC, worked out as in 8.9 of the S6-300's manual.
func Seal(body []byte) []byte {
	crc := uint16(0xFFFF)
	for _, b := range body {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ crc&1*0xA001
		}
	}
	return binary.LittleEndian.AppendUint16(slices.Clip(body), crc)
}

func cutTCP(b []byte) (*framed, []byte, error) {
	if len(b) < 6 {
		return nil, b, nil
	}
	end := 6 + int(binary.BigEndian.Uint16(b[4:]))
	switch {
	case b[2] != 0 || b[3] != 0 || end < 8 || end > 6+longestFrame:
		return nil, nil, errors.New("the client does not speak Modbus TCP")
	case len(b) < end:
		return nil, b, nil
	}
	wrap := func(pdu []byte) []byte { return slices.Concat(b[:4], []byte{0, byte(1 + len(pdu)), b[6]}, pdu) }
	return &framed{b[6], b[7:end], wrap}, b[end:], nil
}
