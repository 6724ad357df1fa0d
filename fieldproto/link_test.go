package fieldproto

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// bubble runs a subtest on a fake clock.
func bubble(t *testing.T, name string, f func(*testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { synctest.Test(t, f) })
}

func counted(cfg Config) (Config, *Counters) {
	cfg.Counters = new(Counters)
	return cfg, cfg.Counters
}

func ack(seq string) string { return framed(seq + "F0") }

// An end is a Client or a server with one frame just sent and unacknowledged.
// Section 5.1 is the same for both.
type end struct {
	*peer
	*Counters
	frame, seq string
}

func forBothEnds(t *testing.T, cfg Config, f func(*testing.T, end)) {
	bubble(t, "gateway", func(t *testing.T) {
		cfg, counters := counted(cfg)
		c, p := scripted(t, cfg)
		startVersion(t, c)
		e := end{p, counters, framed("01 00"), "01"}
		p.expect(e.frame)
		f(t, e)
	})
	bubble(t, "module", func(t *testing.T) {
		cfg, counters := counted(cfg)
		p, _ := served(t, cfg, Limits{}, new(recorder))
		e := end{p, counters, framed("31 00 A0120100"), "31"}
		p.send(framed("77 00"))
		p.expect(ack("77"), e.frame)
		f(t, e)
	})
}

// aside is a sound frame that neither end acts on, beyond its ACK.
var aside = framed("50 7E 0102030405060708")

func TestAFrameIsRepeatedThreeTimesAndThenGivenUp(t *testing.T) {
	forBothEnds(t, basic, func(t *testing.T, e end) {
		for range 3 {
			e.expectAfter(300*ms, e.frame)
		}
		e.expectAfter(time.Minute)
		equal(t, "retries", e.Retries.Load(), 3)
		equal(t, "frames given up", e.NoAcks.Load(), 1)
	})
}

func TestAckTimeoutAndSenderRetryCanBeSet(t *testing.T) {
	for _, repeats := range []int{0, 5} {
		forBothEnds(t, Config{CRC: CRCFFFF, Timing: Timing{AckTimeout: 40 * ms, SenderRetry: repeats}}, func(_ *testing.T, e end) {
			for range repeats {
				e.expectAfter(40*ms, e.frame)
			}
			e.expectAfter(time.Minute)
		})
	}
}

func TestOnlyASoundAckWithTheRightSeqEndsTheRepeats(t *testing.T) {
	forBothEnds(t, basic, func(_ *testing.T, e end) {
		e.send(ack("99"), "AAAA0004"+e.seq+"F00000")
		e.expectAfter(300*ms, e.frame) // and an ACK is never acknowledged
		e.send(ack(e.seq))
		e.expectAfter(time.Minute)
	})
}

func TestTheAckTimerStandsStillWhileAFrameArrives(t *testing.T) {
	forBothEnds(t, basic, func(_ *testing.T, e end) {
		for i := 0; i < len(aside); i += 2 { // 16 bytes in 1.44 s
			e.expectAfter(90 * ms)
			e.send(aside[i : i+2])
		}
		e.expect(ack("50")) // at once, though our own frame is still unacknowledged
		e.expectAfter(300*ms, e.frame)
	})
}

func TestAFloodDoesNotStopTheAckTimer(t *testing.T) {
	for _, flood := range []string{"55", "AA", "AAAA07F0", ack("99")} {
		forBothEnds(t, basic, func(t *testing.T, e end) {
			for start := time.Now(); e.Retries.Load() == 0; time.Sleep(50 * ms) {
				if time.Since(start) > 11*time.Second {
					t.Fatalf("no repeat under a flood of %s", flood)
				}
				e.send(flood)
			}
		})
	}
}

func TestTheAckTimerStartsWhenTheFrameHasLeftTheWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, Config{CRC: CRCFFFF, Baud: 1000}) // 10 ms a byte
		startErr(t, func() error { return c.MapRead(t.Context(), lamp) })
		sent := fmt.Sprintf("%X", p.drain())
		p.expectAfter((25+fifoLen)*10*ms+300*ms, sent)
	})
}

func TestAGapInAFrameDiscardsIt(t *testing.T) {
	for _, gap := range []time.Duration{0, 30 * ms} {
		cfg := Config{CRC: CRCFFFF, Timing: Timing{InterCharTimeout: gap}}
		limit := cfg.Timing.withDefaults().InterCharTimeout
		forBothEnds(t, cfg, func(t *testing.T, e end) {
			e.send(ack(e.seq), aside[:12])
			time.Sleep(limit + ms)
			e.send(aside[12:])
			e.expect()
			equal(t, "bad frames", e.BadFrames.Load(), 1)
			equal(t, "discarded bytes", e.DiscardedBytes.Load(), 16)

			e.send(aside[:12])
			time.Sleep(limit - ms)
			e.send(aside[12:])
			e.expect(ack("50"))
		})
	}
}

func TestAFrameIsFoundBehindAnyDamage(t *testing.T) {
	for _, c := range []struct {
		junk  string
		delay time.Duration
	}{
		{"00 FF 55", 0},
		{"AA", 0},
		{"AA AA AA", 0},
		{"AAAA 0003 01 00 00", 0}, // LEN too small
		{"AAAA 07FD", 0},          // one byte too long
		{"AAAA 0004 01 00 0000", 0},
		{"AAAA 0008 01", 0},     // covers the start of the real frame
		{"AAAA 0100", 100 * ms}, // covers all of it
	} {
		forBothEnds(t, basic, func(t *testing.T, e end) {
			e.send(ack(e.seq), c.junk, aside)
			time.Sleep(c.delay)
			e.expect(ack("50"))
			equal(t, "discarded bytes after "+c.junk, e.DiscardedBytes.Load(), uint64(len(unhex(c.junk))))
		})
	}
}

func TestTheLongestFrameIsAcceptedAndMayHoldOtherFrames(t *testing.T) {
	forBothEnds(t, basic, func(_ *testing.T, e end) {
		e.send(framed("51 7E" + aside + strings.Repeat("AA", 2040-16)))
		e.expect(ack("51"))
	})
}

func TestADuplicateIsAcknowledgedAndNotExecuted(t *testing.T) {
	for _, window := range []time.Duration{5 * time.Second, 2 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			h := new(recorder)
			cfg, counters := counted(Config{Timing: Timing{DuplicateTimeout: window}})
			p, _ := served(t, cfg, Limits{}, h)
			reset := framed("00 FF") // SEQ 0 is no duplicate of nothing
			p.send(reset, ack("31"))
			p.expect(ack("00"), framed("31 FF 00"))

			time.Sleep(window)
			p.send(reset)
			p.expect(ack("00"))
			equal(t, "duplicates", counters.Duplicates.Load(), 1)

			time.Sleep(window + ms)
			p.send(reset, ack("32"))
			p.expect(ack("00"), framed("32 FF 00"))

			p.send(framed("01 FF"), ack("33"), reset, ack("34")) // only consecutive frames count
			equal(t, "resets", len(h.calls), 4)
		})
	}
}

func TestADuplicateConfirmDoesNotAnswerTheNextQuestion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, basic)
		idle := framed("40 22 00 1001 0001")
		first := startStatus(t.Context(), t, c, 0x1001)
		p.send(ack("01"), idle)
		first.ok()
		second := startStatus(t.Context(), t, c, 0x1001)
		p.drain()
		p.send(ack("02"), idle)
		p.expect(ack("40"))
		second.blocked()
		p.send(framed("41 22 FF 1001 0000"))
		equal(t, "status", second.ok().Code, CodeBufferBusy)
	})
}

func TestAMapWriteIsNotRepeatedOnceItWouldBeExecutedTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, Config{CRC: CRCFFFF, Timing: Timing{DuplicateTimeout: 500 * ms, SenderRetry: 3}})
		toggle := startErr(t, func() error { return c.MapWrite(t.Context(), lamp) })
		sent := fmt.Sprintf("%X", p.drain())
		p.expectAfter(300*ms, sent)
		p.expectAfter(300 * ms)
		toggle.fails(ErrNoAck)
	})
}

func TestSeqWraps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, basic)
		for i := 1; i <= 257; i++ {
			seq := fmt.Sprintf("%02X", i%256)
			version := startVersion(t, c)
			p.send(ack(seq), framed(seq+"00 A0120100"))
			p.expect(framed(seq+"00"), ack(seq))
			version.ok()
		}
	})
}

func TestARestartedGatewayDoesNotAlwaysReuseItsSeq(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		seen := map[byte]bool{}
		for range 8 {
			p, conn := newPeer(t)
			c := NewClient(conn, basic)
			startVersion(t, c)
			seen[p.drain()[4]] = true
			c.Close()
		}
		if len(seen) == 1 {
			t.Errorf("eight clients all began with SEQ %v", seen)
		}
	})
}

func TestAReliableStreamHasNoAcksRepeatsOrDuplicates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := served(t, reliable, Limits{SessionTimeout: 15 * time.Second}, new(recorder))
		reset := framed("01 FF")
		p.send(reset, reset)
		p.expect(framed("31 FF 00"), framed("32 FF 00"))
		p.expectAfter(time.Minute)

		p.send(reset[:6])
		time.Sleep(15*time.Second - ms)
		p.send(reset[6:])
		p.expect(framed("33 FF 00"))

		p.send(reset[:6])
		time.Sleep(15*time.Second + ms)
		p.send(reset[6:])
		p.expect()
	})
}

func TestTraceSeesEveryByteOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var trace []string
		cfg, counters := counted(basic)
		cfg.Trace = func(d Direction, b []byte) { trace = append(trace, fmt.Sprintf("%v %X", d, b)) }
		c, p := scripted(t, cfg)
		startVersion(t, c)
		p.send("0102", "AAAA000401F0C121", "03")
		equal(t, "trace", strings.Join(trace, ", "), "sent AAAA000401002E3E, discarded 0102, received AAAA000401F0C121, discarded 03")
		equal(t, "bytes", [2]uint64{counters.BytesSent.Load(), counters.BytesReceived.Load()}, [2]uint64{8, 11})
	})
}

func TestTheEndOfTheStreamFailsEveryCommand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, reliable)
		sent, waiting := startRead(t.Context(), t, c), startRead(t.Context(), t, c)
		p.conn.Close()
		sent.fails(ErrClosed, io.EOF)
		waiting.fails(ErrClosed, ErrNotSent)
		startRead(t.Context(), t, c).fails(ErrClosed, ErrNotSent)
		c.SetLimits(Limits{}) // does not block
		equal(t, "Err is EOF", errors.Is(c.Err(), io.EOF), true)
	})
}

func TestAStreamThatTakesNoBytesIsEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		deaf, conn := net.Pipe()
		defer deaf.Close()
		c := NewClient(conn, basic)
		defer c.Close()
		start := time.Now()
		startVersion(t, c)
		<-c.Done()
		equal(t, "patience", time.Since(start), 10*time.Second)
		equal(t, "stalled", errors.Is(c.Err(), errStalled), true)
	})
}
