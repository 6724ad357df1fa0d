package fieldproto

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

// The properties are seeded, so that a failure repeats. -rapid.seed=0 draws afresh.
func init() { _ = flag.Set("rapid.seed", "1") }

type deaf struct{}

func (deaf) receive(time.Time, frame)  {}
func (deaf) delivered(time.Time, bool) {}

// readFrames gives a stream to the frame reader in chunks, and then falls
// silent. It returns the frames found, and every byte that was traced.
func readFrames(stream []byte, chunk int) (frames []string, traced []byte) {
	l := &link{station: deaf{}, limit: maxFrame, Config: reliable}
	l.Counters = new(Counters)
	l.Trace = func(d Direction, b []byte) {
		if traced = append(traced, b...); d == Received {
			frames = append(frames, hex.EncodeToString(b))
		}
	}
	for piece := range slices.Chunk(stream, chunk) {
		if l.feed(never, piece); len(l.partial) >= maxFrame {
			panic("the reader holds more than a frame")
		}
	}
	l.parse(never, true)
	return frames, traced
}

func TestEveryFrameIsFoundAmongNoiseHoweverItIsChunked(t *testing.T) {
	tricky := rapid.SliceOfN(rapid.OneOf(rapid.SampledFrom([]byte{0xAA, 0xAA, 0x00, 0x04}), rapid.Byte()), 0, 40)
	rapid.Check(t, func(t *rapid.T) {
		var stream []byte
		var want []string
		for seq := range rapid.IntRange(1, 8).Draw(t, "frames") {
			want = append(want, framed(fmt.Sprintf("%02X 10 %X", seq, tricky.Draw(t, "payload"))))
			stream = slices.Concat(stream, tricky.Draw(t, "noise"), unhex(want[seq]))
		}
		if got, _ := readFrames(stream, rapid.IntRange(1, 64).Draw(t, "chunk")); !slices.Equal(got, want) {
			t.Fatalf("found %v, want %v", got, want)
		}
	})
}

func TestNoFrameSurvivesAFlippedBit(t *testing.T) {
	raw := unhex("AA AA 00 15 05 21 10 01 00 12 4B 00 00 00 00 01 10 01 00 02 00 01 09 42 C8")
	for bit := range 8 * len(raw) {
		hurt := bytes.Clone(raw)
		hurt[bit/8] ^= 1 << (bit % 8)
		if got, _ := readFrames(hurt, len(hurt)); got != nil {
			t.Errorf("bit %d: accepted %v", bit, got)
		}
	}
}

// A noisy stream drops or damages some of the frames written to it.
type noisy struct {
	net.Conn
	rand *rand.Rand
	loss float64
}

func (n noisy) Write(b []byte) (int, error) {
	out := bytes.Clone(b)
	if n.rand.Float64() < n.loss {
		if at := n.rand.IntN(len(out)); n.rand.IntN(2) == 0 {
			out[at] ^= 0x10
		} else {
			out = out[:at]
		}
	}
	_, err := n.Conn.Write(out)
	return len(b), err
}

// A tally counts how often each offset is written, and holds some confirms back.
type tally struct {
	recorder
	rand   *rand.Rand
	writes map[uint16]int
}

func (h *tally) ConfirmDelay(Command) time.Duration { return time.Duration(h.rand.IntN(500)) * ms }

func (h *tally) MapWrite(m Mapping) Code {
	h.writes[m.Offset]++
	return CodeOK
}

func (*tally) ReadTable(_, offset, _ uint16) ([]byte, Code) {
	return be.AppendUint16(nil, offset), CodeOK
}

func TestOnALossyLineNothingIsDoneTwiceOrConfirmedWrongly(t *testing.T) {
	for seed := range uint64(12) {
		bubble(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			loss := []float64{0.02, 0.1, 0.4}[seed%3]
			source := func(n uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, n)) }
			ours, theirs := net.Pipe()
			h, limits := &tally{rand: source(0), writes: map[uint16]int{}}, Limits{SimOp: 1 + int(seed%4)}
			serving := startErr(t, func() error { return Serve(t.Context(), noisy{theirs, source(1), loss}, basic, limits, h) })
			c := NewClient(noisy{ours, source(2), loss}, basic)
			c.SetLimits(limits)

			outcomes := make([]error, 60)
			var callers sync.WaitGroup
			for caller := range 6 {
				callers.Go(func() {
					for i := uint16(caller); int(i) < len(outcomes); i += 6 {
						outcomes[i] = c.MapWrite(t.Context(), Mapping{Offset: i})
						if data, err := c.ReadTable(t.Context(), 0, i, 2); err == nil && be.Uint16(data) != i {
							t.Errorf("read %d got the data of read %d", i, be.Uint16(data))
						}
					}
				})
			}
			callers.Wait()
			c.Close()
			serving.fails(ErrClosed)

			confirmed := 0
			for i, err := range outcomes {
				if n := h.writes[uint16(i)]; n > 1 || err == nil && n == 0 || errors.Is(err, ErrNotSent) && n > 0 {
					t.Errorf("write %d was executed %d times, and ended with %v", i, n, err)
				}
				if err == nil {
					confirmed++
				}
			}
			if loss < 0.05 && confirmed < len(outcomes) {
				t.Errorf("only %d writes got through a nearly clean line", confirmed)
			}
		})
	}
}

var seedFrames = []string{
	"AAAA000401002E3E", "AAAA000401F0C121", "AAAA00083100A01201009078", "AAAA000B031001000000001007C377",
	"AAAA000A041110010000083C7FEA", "AAAA00150521100100124B00000000011001000200010942C8", "AAAA0009322200100100014A5E",
}

func FuzzFrameReader(f *testing.F) {
	for _, frame := range seedFrames {
		f.Add(unhex("AAAA0010"+frame+"AA"+frame), uint8(3))
	}
	f.Fuzz(func(t *testing.T, stream []byte, chunk uint8) {
		frames, traced := readFrames(stream, int(chunk)+1)
		if !bytes.Equal(traced, stream) {
			t.Fatalf("traced % X", traced)
		}
		if whole, _ := readFrames(stream, len(stream)+1); !slices.Equal(frames, whole) {
			t.Fatalf("found %v in chunks and %v at once", frames, whole)
		}
		for _, frame := range frames {
			if frame != framed(frame[8:len(frame)-4]) {
				t.Fatalf("accepted %s", frame)
			}
		}
	})
}

// FuzzPayload gives both ends a sound frame with any contents.
func FuzzPayload(f *testing.F) {
	for _, frame := range seedFrames {
		raw := unhex(frame)
		f.Add(raw[5], raw[6:len(raw)-2])
	}
	f.Fuzz(func(t *testing.T, fcf byte, payload []byte) {
		frame := framed(fmt.Sprintf("01 %02X %X", fcf, payload[:min(len(payload), 2040)]))
		e, _ := Explain(unhex(frame))
		var covered []byte
		for _, field := range e.Fields {
			covered = append(covered, field.Bytes...)
		}
		equal(t, "explained bytes", hex.EncodeToString(covered), frame)

		synctest.Test(t, func(t *testing.T) {
			c, module := scripted(t, reliable)
			r := startRead(t.Context(), t, c)
			module.send(frame)
			if r.finished() && (Command(fcf) != CmdReadTable || payload[1] != 7) {
				t.Errorf("the read ended with %v, %v", r.value, r.err)
			}

			gateway, serving := served(t, reliable, Limits{}, &tally{rand: rand.New(rand.NewPCG(0, 0)), writes: map[uint16]int{}})
			gateway.send(frame)
			time.Sleep(time.Second)
			confirm := gateway.drain()
			if _, known := layouts[Command(fcf)]; known && Command(fcf) != cmdAck {
				if e, err := ExplainTraced(Received, confirm); err != nil || e.Command != Command(fcf) {
					t.Errorf("confirmed with % X: %v", confirm, err)
				}
			}
			gateway.conn.Close()
			serving.fails(ErrClosed, io.EOF)
		})
	})
}
