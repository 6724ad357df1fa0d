package fieldproto

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestCommandsBeyondSimOpGet0x02AndConfirmsOvertake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := &recorder{delays: []time.Duration{200 * ms, 100 * ms}}
		p, _ := served(t, reliable, Limits{SimOp: 2}, h)
		p.send(read(1, 7), read(2, 8), read(3, 9), framed("04 22 1001"), framed("05 00"))
		p.expect(framed("31 10 02 09"), framed("32 22 02 1001 0000"), framed("33 00 A0120100"))
		equal(t, "executed", len(h.calls), 2)
		p.expectAfter(100*ms, framed("34 10 00 08 A012"))
		p.send(read(6, 10))
		p.expect(framed("35 10 00 0A A012"))
		p.expectAfter(100*ms, framed("36 10 00 07 A012"))
	})
}

func TestResetGetsThroughAnOverload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := served(t, reliable, Limits{}, &recorder{delays: []time.Duration{time.Hour}})
		p.send(read(1, 7), framed("02 FF"))
		p.expect(framed("31 FF 00"))
	})
}

func TestAModuleSendsItsNextConfirmOnlyAfterTheAck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := served(t, basic, Limits{SimOp: 4}, new(recorder))
		p.send(read(1, 7), read(2, 8))
		p.expect(ack("01"), framed("31 10 00 07 A012"), ack("02"))
		p.send(ack("31"))
		p.expect(framed("32 10 00 08 A012"))
	})
}

func TestABadCommandIsRefusedAndWritesNothing(t *testing.T) {
	for request, confirm := range map[string]string{
		"10 0100 0000 0000 07":                         "10 03 07", // SIZE 0
		"10 0100 0000 0021 07":                         "10 03 07", // beyond MAX.LEN
		"10 0100 0000 0002 07 00":                      "10 01 07",
		"11 1001 0000 07":                              "11 03 07", // no DATA
		"11 1001 0000 07" + strings.Repeat("00", 28):   "11 03 07",
		"21 1001 00124B0000000001 1001 0002 0001":      "21 01 00",
		"21 1001 00124B0000000001 1001 0002 0001 0700": "21 01 07",
		"22 10": "22 01 0000 0000",
		"FF 00": "FF 01",
		"7E 00": "", // a private command
	} {
		bubble(t, request, func(t *testing.T) {
			h := new(recorder)
			p, _ := served(t, reliable, Limits{}, h)
			p.send(framed("01" + request))
			if confirm != "" {
				confirm = framed("31" + confirm)
			}
			p.expect(confirm)
			for _, call := range h.calls {
				equal(t, call+" only reads", strings.HasPrefix(call, "read"), true)
			}
		})
	}
}

func TestAGatewayThatNeverAcknowledgesCostsBoundedMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg, counters := counted(basic)
		p, _ := served(t, cfg, Limits{}, new(recorder))
		for i := range 300 {
			p.send(read(i%256, 7))
		}
		equal(t, "dropped", counters.Overflows.Load(), 300-(1+1+maxRefusals)) // on the wire, in the slot, refused
	})
}

type ownCode struct{ recorder }

func (*ownCode) Reset() Code { return 0x100 }

func TestACodeAbove255IsNotCutDownToSuccess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := served(t, reliable, Limits{}, new(ownCode))
		p.send(framed("01 FF"))
		p.expect(framed("31 FF 01"))
	})
}

func TestServeEnds(t *testing.T) {
	bubble(t, "with a panic", func(t *testing.T) {
		p, serving := served(t, reliable, Limits{}, new(recorder))
		p.send(framed("01 10 0BAD 0000 0001 07"))
		_, err := serving.result()
		equal(t, "names the panic", strings.Contains(fmt.Sprint(err), "bad table"), true)
	})
	bubble(t, "with its stream", func(t *testing.T) {
		p, serving := served(t, reliable, Limits{}, new(recorder))
		p.conn.Close()
		serving.fails(ErrClosed)
	})
	bubble(t, "with its context", func(t *testing.T) {
		p, conn := newPeer(t)
		ctx, cancel := context.WithCancel(t.Context())
		serving := startErr(t, func() error { return Serve(ctx, conn, basic, Limits{}, new(recorder)) })
		cancel()
		serving.fails(context.Canceled)
		if _, err := p.conn.Write([]byte{0}); err == nil {
			t.Error("the stream is still open")
		}
	})
}
