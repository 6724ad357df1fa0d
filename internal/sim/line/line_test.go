package line_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/sim/line"
)

func pipe(t *testing.T, l *line.Line) (near, far net.Conn) {
	t.Helper()
	near, far, err := l.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	return near, far
}

func TestBytesTakeTenBitsEachInBothDirectionsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := pipe(t, line.New(line.Config{Baud: 9600}))
		start := time.Now()
		_, _ = near.Write(make([]byte, 480))
		_, _ = near.Write(make([]byte, 480))
		_, _ = far.Write(make([]byte, 960))
		if n, _ := far.Read(make([]byte, 99)); n != 16 || time.Since(start) != time.Second/60 {
			t.Errorf("the first %d bytes came after %v", n, time.Since(start))
		}
		_, _ = io.ReadFull(far, make([]byte, 944))
		_, _ = io.ReadFull(near, make([]byte, 960))
		if took := time.Since(start); took != time.Second {
			t.Errorf("960 bytes each way took %v", took)
		}
	})
}

func TestFaultsFollowTheirChancesAndTheSeed(t *testing.T) {
	send := func(seed uint64) ([]byte, line.Stats) {
		l := line.New(line.Config{Seed: seed, Faults: line.Faults{Loss: 0.1, Corrupt: 0.1, Repeat: 0.1, Noise: 0.1}})
		near, far := pipe(t, l)
		go func() {
			for range 2000 {
				_, _ = near.Write([]byte("a frame."))
			}
			near.Close()
		}()
		got, _ := io.ReadAll(far)
		return got, l.Stats()
	}
	got, s := send(1)
	for _, n := range []int{s.Lost, s.Corrupted, s.Repeated, s.Noisy} {
		if n < 140 || n > 240 {
			t.Errorf("a tenth of 2000 frames: %+v", s)
		}
	}
	sound, most := bytes.Count(got, []byte("a frame.")), s.Frames-s.Lost-s.Corrupted+s.Repeated
	if sound > most || sound < most-s.Repeated/4 {
		t.Errorf("%d sound frames arrived; %+v", sound, s)
	}
	same, _ := send(1)
	other, _ := send(2)
	if !bytes.Equal(got, same) || bytes.Equal(got, other) {
		t.Error("the faults do not follow the seed")
	}
}

func TestSilenceSwallowsAndUnpluggingHangsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := line.New(line.Config{})
		near, far := pipe(t, l)
		l.Silence(time.Second)
		_, _ = near.Write([]byte("lost"))
		_ = far.SetReadDeadline(time.Now().Add(time.Minute))
		if _, err := far.Read(make([]byte, 9)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("read in a silence: %v", err)
		}
		time.AfterFunc(time.Second, l.Unplug)
		if _, err := near.Read(make([]byte, 9)); !errors.Is(err, line.ErrUnplugged) {
			t.Errorf("read while unplugged: %v", err)
		}
		if _, _, err := l.Pipe(); !errors.Is(err, line.ErrUnplugged) {
			t.Errorf("pipe while unplugged: %v", err)
		}
		l.Plug()
		pipe(t, l)
	})
}
