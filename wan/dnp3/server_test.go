package dnp3

import (
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestOutstationsShareAConnectionAndKeepTheirOwnState(t *testing.T) {
	withSession(t, func(r *rig) {
		r.wire.Remote = 5
		r.exchange("D0 00", "")
		r.exchange("C0 01 3C 01 06", "C0 81 80 00"+class0)
		r.wire.Remote = 4
		r.exchange("C0 01 3C 01 06", "C0 81 00 00"+class0)
	})
}

func TestFramesBetweenOtherAddressesAreIgnoredAndCounted(t *testing.T) {
	withSession(t, func(r *rig) {
		for _, stranger := range []Transport{{Local: 9, Remote: 4}, {Local: 3, Remote: 6}, {Local: 3, Remote: 0xFFFF}} {
			stranger.Master = true
			r.write(stranger.Append(nil, unhex("C0 05"+set80+"00")))
		}
		r.expect("")
		r.wantOperated(0)
		if got := r.server.Status(); got.Misdirected != 3 || got.Frames != 2 {
			r.Errorf("got %+v", got)
		}
	})
}

func TestNewConnectionReplacesAHalfOpenOne(t *testing.T) {
	withSession(t, func(r *rig) {
		r.disableUnsolicited()
		r.raise(1, eventA)
		deaf, far := net.Pipe() // never read, so the outstation's write blocks
		r.listener.conns <- far
		synctest.Wait()

		start := time.Now()
		r.connect()
		r.expect("F2 82 00 00" + eventA)
		if _, err := deaf.Write([]byte{0}); err == nil || time.Since(start) > 0 {
			r.Errorf("after %v a write to the old connection gave %v", time.Since(start), err)
		}
	})
}

func TestMasterThatStopsReadingIsDropped(t *testing.T) {
	withRig(t, func(r *rig) {
		_, far := net.Pipe()
		r.listener.conns <- far
		time.Sleep(writeTimeout + time.Second)
		if got := r.server.Status(); got.Connected || got.Connections != 2 {
			r.Errorf("got %+v", got)
		}
	})
}

func TestPanicEndsOnlyItsConnection(t *testing.T) {
	withSession(t, func(r *rig) {
		r.plant.points[0].Variation = 99
		r.exchange("C0 01 3C 01 06", "")
		r.plant.points[0].Variation = 3
		r.connect()
		r.exchange("C0 01 3C 01 06", "C0 81 00 00"+class0)
	})
}

func TestNewServerNamesWhatIsWrong(t *testing.T) {
	device := newPlant()
	for want, outstations := range map[string][]Outstation{
		"two outstations":       {{Address: 4, Device: device}, {Address: 4, Device: device}},
		"addresses end at":      {{Address: 0xFFFF, Device: device}},
		"address of its master": {{Address: 4, Master: 4, Device: device}},
		"no device":             {{Address: 4}},
	} {
		if _, err := NewServer(Options{}, outstations...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
