package fieldproto

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// read is the frame of startRead.
func read(seq, handle int) string {
	return framed(fmt.Sprintf("%02X 10 0100 0000 0002 %02X", seq, handle))
}

// readConfirm gives each handle data of its own.
func readConfirm(handle int) string {
	return framed(fmt.Sprintf("%02X 10 00 %02[1]X DD%02[1]X", handle))
}

func wantData(t *testing.T, r *future[[]byte], handle byte) {
	t.Helper()
	equal(t, "data", fmt.Sprintf("%X", r.ok()), fmt.Sprintf("DD%02X", handle))
}

func (r *future[T]) refused(want Code) {
	r.t.Helper()
	_, err := r.result()
	if e, ok := errors.AsType[*Error](err); !ok || e.Code != want {
		r.t.Fatalf("error = %v, want code 0x%02X", err, uint16(want))
	}
}

func TestNothingButAcksFollowsAnUnacknowledgedFrame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, basic)
		c.SetLimits(Limits{SimOp: 4})
		startRead(t.Context(), t, c)
		startRead(t.Context(), t, c)
		p.expect(read(1, 7))
		p.send(ack("01"))
		p.expect(read(2, 8))
	})
}

func TestAConfirmStandsInForALostAck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, basic)
		r := startRead(t.Context(), t, c)
		p.send(readConfirm(7))
		wantData(t, r, 7)
		p.expect(read(1, 7), ack("07"))
		p.expectAfter(time.Minute)
	})
}

func TestSimOpBoundsTheCommandsInProgressAndConfirmsComeInAnyOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, reliable)
		var reads []*future[[]byte]
		for range 4 {
			reads = append(reads, startRead(t.Context(), t, c))
		}
		p.expect(read(1, 7)) // one, until the module has said more
		c.SetLimits(Limits{SimOp: 3})
		p.expect(read(2, 8), read(3, 9))
		p.send(readConfirm(9))
		p.expect(read(4, 10))
		reads[0].blocked()
		p.send(readConfirm(8), readConfirm(10), readConfirm(7))
		for i, r := range reads {
			wantData(t, r, byte(7+i))
		}
	})
}

func TestMaxLenBoundsEveryWholeFrame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, reliable)
		for maxLen, want := range map[int]int{0: 32, 32: 32, 100: 100, 65535: 1024} {
			c.SetLimits(Limits{SimOp: 8, MaxLen: maxLen})
			equal(t, "a read's confirm", c.MaxRead()+10, want)
			startErr(t, func() error { return c.WriteTable(t.Context(), 0x1001, 0, make([]byte, c.MaxWrite())) })
			equal(t, "a write's frame", len(p.drain()), want)

			startErr(t, func() error { return c.WriteTable(t.Context(), 0x1001, 0, make([]byte, c.MaxWrite()+1)) }).fails(ErrNotSent)
			startErr(t, func() error { return c.WriteTable(t.Context(), 0x1001, 0, nil) }).fails(ErrNotSent)
			start(t, func() ([]byte, error) { return c.ReadTable(t.Context(), 0x1001, 0, uint16(c.MaxRead()+1)) }).fails(ErrNotSent)
			p.expect()
		}
	})
}

func TestAFailureOfCommunicationFailsTheCommandsBehindIt(t *testing.T) {
	for _, c := range []struct {
		name    string
		cfg     Config
		timeout time.Duration // the module's
		after   time.Duration
		want    error
	}{
		{"no ACK", basic, 0, 1200 * ms, ErrNoAck},
		{"no confirm", reliable, 0, 10 * time.Second, ErrTimeout},
		{"a configured time-out", Config{Stream: Reliable, CRC: CRCFFFF, Timing: Timing{SessionTimeout: time.Second}}, 0, time.Second, ErrTimeout},
		{"the module's time-out", reliable, 15 * time.Second, 15 * time.Second, ErrTimeout},
	} {
		bubble(t, c.name, func(t *testing.T) {
			client, _ := scripted(t, c.cfg)
			client.SetLimits(Limits{SessionTimeout: c.timeout})
			first, second := startRead(t.Context(), t, client), startRead(t.Context(), t, client)
			time.Sleep(c.after - ms)
			first.blocked()
			time.Sleep(ms)
			first.fails(c.want)
			second.fails(c.want, ErrNotSent)
			equal(t, "Err", client.Err(), nil)
		})
	}
}

func TestALateConfirmAnswersNoOtherCommand(t *testing.T) {
	bubble(t, "by handle, even when the handles have gone round", func(t *testing.T) {
		cfg, counters := counted(reliable)
		c, p := scripted(t, cfg)
		late := startRead(t.Context(), t, c)
		time.Sleep(10 * time.Second)
		late.fails(ErrTimeout)
		for handle := 8; handle < 256+7; handle++ {
			r := startRead(t.Context(), t, c)
			p.send(readConfirm(handle % 256))
			r.ok()
		}
		next := startRead(t.Context(), t, c)
		p.send(readConfirm(7))
		next.blocked()
		p.send(readConfirm(8))
		wantData(t, next, 8)
		equal(t, "time-outs and strays", [2]uint64{counters.Timeouts.Load(), counters.Strays.Load()}, [2]uint64{1, 1})
	})
	for _, arrives := range []bool{true, false} {
		bubble(t, fmt.Sprint("by buffer, arriving: ", arrives), func(t *testing.T) {
			c, p := scripted(t, reliable)
			startStatus(t.Context(), t, c, 0x1001)
			time.Sleep(10 * time.Second)
			p.drain()
			next := startStatus(t.Context(), t, c, 0x1001)
			if arrives {
				p.expect()
				p.send(framed("40 22 00 1001 0001"))
				p.expect(framed("02 22 1001"))
			} else {
				p.expectAfter(10*time.Second, framed("02 22 1001"))
			}
			next.blocked()
		})
	}
}

func TestConfirmsThatFitNoCommandAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg, counters := counted(reliable)
		c, p := scripted(t, cfg)
		r := startRead(t.Context(), t, c)
		p.send(readConfirm(8), framed("40 11 00 07"), framed("41 10 00"), framed("42 7E 00 07"), framed("43 22 00 1001"))
		r.blocked()
		equal(t, "strays", counters.Strays.Load(), 5)
	})
}

func TestAReadWithTheWrongAmountOfDataFails(t *testing.T) {
	for _, data := range []string{"", "010203"} {
		synctest.Test(t, func(t *testing.T) {
			c, p := scripted(t, reliable)
			r := startRead(t.Context(), t, c)
			p.send(framed("40 10 00 07" + data))
			r.fails(ErrBadConfirm)
		})
	}
}

func TestAMapStatusIsAStateOrARefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, reliable)
		c.SetLimits(Limits{SimOp: 8})
		for _, code := range []Code{0x41, 0x42, 0x43, 0x44, 0x45, 0x46, 0x47, 0xFF} {
			s := startStatus(t.Context(), t, c, 0x1001)
			p.send(framed(fmt.Sprintf("40 22 %02X 1001 1234", uint16(code))))
			equal(t, "status", s.ok(), MapStatus{Code: code})
		}
		p.drain()
		first, same, other := startStatus(t.Context(), t, c, 0x1001), startStatus(t.Context(), t, c, 0x1001), startStatus(t.Context(), t, c, 0x1002)
		p.expect(framed("09 22 1001"), framed("0A 22 1002")) // two questions about one buffer could not be told apart
		p.send(framed("40 22 04 1002 0000"), framed("41 22 01 1001 0000"))
		other.refused(CodeNoTable)
		first.refused(CodeMalformed)
		same.blocked()
	})
}

func TestAnOverloadedModuleIsAskedAgainShortly(t *testing.T) {
	for _, refusals := range []int{2, 8} {
		synctest.Test(t, func(t *testing.T) {
			c, p := scripted(t, reliable)
			r := startRead(t.Context(), t, c)
			p.expect(read(1, 7))
			for i := range refusals {
				p.send(framed(fmt.Sprintf("40 10 02 %02X", 7+i)))
				if i == 7 {
					r.refused(CodeTryAgain)
					return
				}
				p.expectAfter(20*ms<<i, read(2+i, 8+i))
			}
			p.send(readConfirm(9))
			wantData(t, r, 9)
		})
	}
}

func TestResetIsAloneOnTheLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, reliable)
		c.SetLimits(Limits{SimOp: 8})
		before := startRead(t.Context(), t, c)
		reset := startErr(t, func() error { return c.Reset(t.Context()) })
		startRead(t.Context(), t, c)
		p.expect(read(1, 7))
		p.send(readConfirm(7))
		before.ok()
		p.expect(framed("02 FF"))
		p.send(framed("40 FF 00"))
		reset.ok()
		p.expect(read(3, 8))
	})
}

func TestACancelledCommandKeepsItsSlotUntilAReset(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, reliable)
		ctx, cancel := context.WithCancel(t.Context())
		sent, unsent := startRead(ctx, t, c), startRead(ctx, t, c)
		cancel()
		sent.fails(context.Canceled)
		unsent.fails(context.Canceled, ErrNotSent)
		startRead(ctx, t, c).fails(context.Canceled, ErrNotSent)
		startRead(t.Context(), t, c)
		p.expect(read(1, 7))

		startErr(t, func() error { return c.Reset(t.Context()) })
		p.send(framed("40 FF 00"))
		p.expect(framed("02 FF"), read(3, 8))
	})
}

func TestASentCommandIsNotCalledUnsentForAnothersFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := scripted(t, reliable)
		ctx, cancel := context.WithCancelCause(t.Context())
		sent := startRead(ctx, t, c)
		cancel(notSent(ErrTimeout))
		sent.fails(context.Canceled)
	})
}

func TestBackgroundCommandsGetOneTurnInSixteen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, reliable)
		startStatus(t.Context(), t, c, 0x1000)
		for i := range uint16(40) {
			startStatus(Background(t.Context()), t, c, 0x2000+i)
			startStatus(t.Context(), t, c, 0x1001+i)
		}
		order := ""
		for range 34 {
			buffer := p.drain()[6:8]
			order += fmt.Sprint(buffer[0] >> 4)
			p.send(framed(fmt.Sprintf("40 22 00 %X 0000", buffer)))
		}
		equal(t, "order", order, "1"+strings.Repeat(strings.Repeat("1", 15)+"2", 2)+"1")
	})
}
