package dnp3

import (
	"bufio"
	"bytes"
	"errors"
	"log/slog"
	"testing"
	"time"
)

func FuzzLink(f *testing.F) {
	f.Add(unhex(integrityPoll))
	f.Add(unhex("05 64 FF" + integrityPoll + "05"))
	f.Fuzz(func(t *testing.T, noise []byte) {
		_, _ = Explain(noise) // must not panic

		// Whatever came first, the reader finds its way back to good frames.
		poll := unhex(integrityPoll)
		input := append(bytes.Clone(noise), bytes.Repeat(poll, 3)...)
		var last []byte
		for r := bufio.NewReader(bytes.NewReader(input)); ; {
			frame, err := ReadFrame(r)
			if errors.Is(err, ErrBadFrame) {
				continue
			} else if err != nil {
				break
			}
			if last = frame.Append(nil); !bytes.Contains(input, last) {
				t.Fatalf("read % X, which was never sent", last)
			}
		}
		if !bytes.Equal(last, poll) {
			t.Fatalf("the last frame was % X", last)
		}
	})
}

// pieces cuts b into runs that each start with their length.
func pieces(b []byte) (out [][]byte) {
	for len(b) > 0 {
		n := min(int(b[0]), maxFrameData, len(b)-1)
		out, b = append(out, b[1:1+n]), b[1+n:]
	}
	return out
}

func FuzzTransport(f *testing.F) {
	f.Add(unhex("02 40 0A 02 01 0B 02 82 0C"))
	f.Fuzz(func(t *testing.T, b []byte) {
		var tr Transport
		for _, segment := range pieces(b) {
			if tr.Receive(segment); len(tr.joined) > MaxFragment {
				t.Fatalf("%d bytes are held", len(tr.joined))
			}
		}
		if got := tr.Receive(unhex("C0 0A")); !bytes.Equal(got, unhex("0A")) {
			t.Fatalf("a whole segment then gave % X", got)
		}
	})
}

func FuzzObjects(f *testing.F) {
	for _, seed := range []string{class0, pairD, set80 + "00", "01 01 00 00 09 FF 01", "1E 05 07 01 01 00 00 C0 7F"} {
		f.Add(unhex(seed))
	}
	f.Fuzz(func(t *testing.T, objects []byte) {
		_, _ = Explain(new(Transport).Append(nil, append(unhex("C0 81 00 00"), objects...))) // must not panic
		points, err := ParsePoints(objects)
		if err != nil {
			return
		}
		again, err := ParsePoints(AppendPoints(nil, points))
		if err != nil || len(again) != len(points) {
			t.Fatalf("%d points came back as %d: %v", len(points), len(again), err)
		}
		for i, p := range points {
			if q := again[i]; q.Object != p.Object || q.Index != p.Index || !q.Time.Equal(p.Time) {
				t.Fatalf("%v came back as %v", p, q)
			}
		}
	})
}

func FuzzSession(f *testing.F) {
	f.Add(unhex("02 D0 00 08 C0 01 3C 02 06 3C 01 06 02 C0 00 0C C1 03" + set80 + "00 0C C2 04" + set80 + "00"))
	f.Add(unhex("08 C0 02 50 01 00 07 07 00 07 C1 01 1E 00 17 01 01 05 C2 15 3C 02 06 06 C3 01 20 00 07 01"))
	f.Fuzz(func(t *testing.T, b []byte) {
		queue := &memoryQueue{limit: 3, records: make(map[uint64][]byte)}
		queue.add(unhex(pairD))
		queue.add(unhex(eventA))
		var out []byte
		s := newSession(newStation(Outstation{Address: 4, Master: 3, Device: newPlant(), Events: [3]Queue{queue}}),
			&Options{ConfirmTimeout: defaultTimeout, SelectTimeout: defaultTimeout, Logger: slog.New(slog.DiscardHandler)},
			func(frames []byte) { out = append(out, frames...) })
		now := time.Unix(1, 0)
		request := func(fragment []byte, wait time.Duration) {
			s.receive(now, Frame{Control: 0xC4, Data: append([]byte{0xC0}, fragment...)})
			s.advance(now)
			now = now.Add(wait)
			if next := s.advance(now); due(next, now) {
				t.Fatal("the session asks to be woken at once, for ever")
			}
		}
		for _, fragment := range pieces(b) {
			request(fragment, time.Duration(len(fragment)%4)*900*time.Millisecond)
		}
		request(unhex("C9 01 3C 01 06"), maxHold)

		answered := false
		for _, raw := range joinAll(out) {
			fragment, err := ParseFragment(raw)
			if err == nil {
				_, err = ParsePoints(fragment.Objects)
			}
			if err != nil {
				t.Fatalf("sent % X: %v", raw, err)
			}
			if !fragment.Unsolicited {
				answered = fragment.Seq == 9 && bytes.Equal(fragment.Objects, unhex(class0))
			}
		}
		if !answered {
			t.Fatal("the last poll was not answered")
		}
	})
}
