package mbwire

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"lampgate/fieldproto"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// unhex reads bytes, where a final "+" stands for the CRC.
func unhex(s string) []byte {
	s, seal := strings.CutSuffix(s, "+")
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	if seal {
		return AppendCRC(b)
	}
	return b
}

const charTime = time.Millisecond

var timing = Timing{Timeout: 300 * time.Millisecond}

// A peer is the far end of a client, which a test plays line by line.
type peer struct {
	t      *testing.T
	conn   net.Conn
	client *Client
	result chan string
	traced []string
}

func play(t *testing.T, open func(io.ReadWriteCloser) *Client, test func(*peer)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		p := &peer{t: t, conn: far, client: open(near), result: make(chan string, 1)}
		p.client.Trace(func(d fieldproto.Direction, b []byte) { p.traced = append(p.traced, fmt.Sprintf("%v %X", d, b)) })
		defer p.client.Close()
		test(p)
	})
}

func overRTU(conn io.ReadWriteCloser) *Client { return NewRTU(conn, charTime) }

func (p *peer) ask(req Request, t Timing) {
	go func() {
		words, err := p.client.Do(p.t.Context(), req, t)
		if err != nil {
			p.result <- err.Error()
		} else {
			p.result <- fmt.Sprintf("%X", words)
		}
	}()
}

func (p *peer) read(address uint16, count int) {
	p.ask(Request{Unit: 1, Function: ReadHolding, Address: address, Count: count}, timing)
}

func (p *peer) hear(want string) {
	p.t.Helper()
	got := make([]byte, maxFrame)
	if n, _ := p.conn.Read(got); !bytes.Equal(got[:n], unhex(want)) {
		p.t.Fatalf("heard % X, want % X", got[:n], unhex(want))
	}
}

func (p *peer) say(frames ...string) {
	p.t.Helper()
	for _, frame := range frames {
		if _, err := p.conn.Write(unhex(frame)); err != nil {
			p.t.Fatal(err)
		}
		time.Sleep(charTime)
	}
}

func (p *peer) expect(want string) {
	p.t.Helper()
	if got := <-p.result; !strings.HasPrefix(got, want) {
		p.t.Fatalf("got %q, want %q", got, want)
	}
}

func TestEachFunctionHasItsPublishedBytes(t *testing.T) {
	play(t, overRTU, func(p *peer) {
		p.read(0x1002, 4)
		p.hear("01 03 1002 0004 E109") // the S6-300's manual misprints this CRC
		p.say("01 03 08 435C 0000 43BE 8000+")
		p.expect("[435C 0 43BE 8000]")

		p.ask(Request{Unit: 1, Function: ReadInput, Count: 2}, timing)
		p.hear("01 04 0000 0002 71CB")
		p.say("01 04 04 43", "66 3334 1B", "38")
		p.expect("[4366 3334]")

		p.ask(Request{Unit: 0x11, Function: WriteSingle, Address: 1, Values: []uint16{3}}, timing)
		p.hear("11 06 0001 0003 9A9B")
		p.say("11 06 0001 0003 9A9B")
		p.expect("[]")

		p.ask(Request{Unit: 0x11, Function: WriteMultiple, Address: 1, Values: []uint16{0x000A, 0x0102}}, timing)
		p.hear("11 10 0001 0002 04 000A 0102 C6F0")
		p.say("11 10 0001 0002 1298")
		p.expect("[]")
	})
}

func TestABadReplySaysWhatIsWrong(t *testing.T) {
	for reply, want := range map[string]string{
		"01 03 02 1234 0000":  "bad reply: wrong CRC",
		"02 03 02 1234+":      "bad reply: it is from unit 2",
		"01 04 02 1234+":      "bad reply: it starts 04 02, expected 03 02",
		"01 03 04 1234 5678+": "bad reply: length 6, expected 4",
		"01 03 02 12":         "bad reply: length 4, expected 7",
		"01 83 02 C0F1":       "exception 02: the unit has no such register",
		"01 03 0000 0001+":    "no answer", // only an echo
	} {
		play(t, overRTU, func(p *peer) {
			p.read(0, 1)
			p.hear("01 03 0000 0001 840A")
			p.say(reply)
			p.expect(want)
		})
	}
}

func TestWhatIsNoReplyIsSkippedAndTraced(t *testing.T) {
	play(t, overRTU, func(p *peer) {
		p.say("01 03 02 DEAD+") // before the request
		p.read(0, 1)
		p.hear("01 03 0000 0001 840A")
		p.say("01 03 0000 0001 840A", "00", "01 03 02 0007 F986")
		p.expect("[7]")
		want := "[discarded 010302DEAD2059 sent 010300000001840A discarded 010300000001840A discarded 00 received 0103020007F986]"
		if got := fmt.Sprint(p.traced); got != want {
			p.t.Errorf("traced %s", got)
		}
	})
}

func TestALateReplyCannotPassForOneWithOtherRegisters(t *testing.T) {
	play(t, overRTU, func(p *peer) {
		p.read(0x10, 4)
		p.hear("01 03 0010 0004+")
		p.expect("no answer")
		p.read(0x20, 4)
		p.hear("01 03 0020 0002+") // a reply of another length settles it
		p.say("01 03 08 0010 0011 0012 0013+", "01 03 04 0020 0021+")
		p.hear("01 03 0020 0004+")
		p.say("01 03 08 0020 0021 0022 0023+")
		p.expect("[20 21 22 23]")
	})
}

func TestARetryThatGetsTheLateReplyLeavesOneOwed(t *testing.T) {
	play(t, overRTU, func(p *peer) {
		p.read(0x10, 1)
		p.hear("01 03 0010 0001+")
		p.expect("no answer")
		p.read(0x10, 1)
		p.hear("01 03 0010 0001+")
		p.say("01 03 02 0010+")
		p.expect("[10]")
		p.read(0x20, 1)
		p.hear("01 03 0020 0002+")
		p.say("01 83 02+") // which may be the owed one, and so settles nothing
		p.expect(ErrUnsettled.Error())
		time.Sleep(lateWindow)
		p.read(0x20, 1)
		p.hear("01 03 0020 0001+")
		p.say("01 03 02 0020+")
		p.expect("[20]")
	})
}

func TestAnEchoIsNotTakenForTheReplyToAWrite(t *testing.T) {
	write := Request{Unit: 1, Function: WriteSingle, Address: 0x14, Values: []uint16{1}}
	play(t, overRTU, func(p *peer) {
		p.ask(write, timing)
		p.hear("01 03 0014 0001+") // to find out whether there is an echo
		p.say("01 03 0014 0001+", "01 83 02+")
		p.hear("01 06 0014 0001+")
		p.say("01 06 0014 0001+")
		p.expect("no answer")

		p.read(0, 1) // one damaged echo does not make it forget
		p.hear("01 03 0000 0001+")
		p.say("01 03 0000 0001 FFFF", "01 03 02 0007+")
		p.expect("[7]")
		p.ask(write, timing)
		p.hear("01 03 0014 0001+")
		p.say("01 03 0014 0001+", "01 83 02+")
		p.hear("01 06 0014 0001+")
		p.say("01 06 0014 0001+", "01 06 0014 0001+")
		p.expect("[]")
	})
}

func TestSilenceComesBeforeEachRequest(t *testing.T) {
	play(t, overRTU, func(p *peer) {
		slow := Timing{Timeout: time.Second, Pause: 80 * time.Millisecond}
		for i, step := range []struct {
			unit    uint8
			silence time.Duration
		}{{1, slow.Pause}, {1, 4 * charTime}, {2, slow.Pause}} {
			began := time.Now()
			p.ask(Request{Unit: step.unit, Function: ReadHolding, Count: 1}, slow)
			p.hear(fmt.Sprintf("%02X 03 0000 0001+", step.unit))
			if got := time.Since(began); got != step.silence {
				p.t.Errorf("request %d came after %v, want %v", i, got, step.silence)
			}
			_, _ = p.conn.Write(unhex(fmt.Sprintf("%02X 03 02 0007+", step.unit)))
			p.expect("[7]")
		}
	})
}

func TestALineThatIsNeverSilentGetsNoRequest(t *testing.T) {
	play(t, overRTU, func(p *peer) {
		p.read(0, 1)
		for len(p.result) == 0 {
			p.say("55")
		}
		p.expect("bad reply: the line is never silent")
	})
}

func TestTCPMatchesRepliesByTheirTransaction(t *testing.T) {
	play(t, NewTCP, func(p *peer) {
		p.read(0x10, 1)
		p.hear("0001 0000 0006 01 03 0010 0001")
		p.expect("no answer")
		p.read(0x20, 1)
		p.hear("0002 0000 0006 01 03 0020 0001")
		p.say("0001 0000 0005 01 03 02 0010 0002 00", "00 0005 01 03 02 0020")
		p.expect("[20]")
		p.read(0x20, 1)
		p.hear("0003 0000 0006 01 03 0020 0001")
		p.say("0003 0000 0005 09 03 02 0020")
		p.expect("bad reply: it is from unit 9")
	})
}

func TestTCPGivesUpALinkThatIsOutOfStep(t *testing.T) {
	for reply, want := range map[string]string{
		"01 03 02 0020+":               "link failed: 01 03 02 00 20 B9 is no Modbus TCP header",
		"0001 0000 0009 01 03 02 0020": "link failed: a reply stopped after 11 bytes",
	} {
		play(t, NewTCP, func(p *peer) {
			p.read(0x20, 1)
			p.hear("0001 0000 0006 01 03 0020 0001")
			p.say(reply)
			if p.expect(want); !errors.Is(p.client.Err(), ErrLink) {
				p.t.Errorf("Err is %v", p.client.Err())
			}
		})
	}
}

func TestAHangUpOrAStalledPeerEndsARequest(t *testing.T) {
	play(t, overRTU, func(p *peer) {
		p.read(0, 1)
		p.hear("01 03 0000 0001+")
		p.conn.Close()
		p.expect("link failed: EOF")
	})
	play(t, NewTCP, func(p *peer) {
		p.read(0, 1)
		p.expect("link failed")
	})
}

func TestImpossibleRequestsAreNotSent(t *testing.T) {
	for want, req := range map[string]Request{
		"unit 0 is the broadcast":     {Function: ReadHolding, Count: 1},
		"read input registers takes":  {Unit: 1, Function: ReadInput, Count: 126},
		"write single register takes": {Unit: 1, Function: WriteSingle},
		"2 registers from 0xFFFF run": {Unit: 1, Function: ReadHolding, Address: 0xFFFF, Count: 2},
		"function 5 is not supported": {Unit: 1, Function: 5},
	} {
		play(t, overRTU, func(p *peer) {
			p.ask(req, timing)
			p.expect(want)
		})
	}
}

func FuzzOnlyASoundFrameGivesValues(f *testing.F) {
	f.Add(unhex("01 03 04 1234 5678+"))
	f.Add(unhex("01 03 0000 0002 C40B 01 83 02 C0F1"))
	f.Fuzz(func(t *testing.T, reply []byte) {
		play(t, overRTU, func(p *peer) {
			go func() {
				_, _ = p.conn.Read(make([]byte, maxFrame))
				_, _ = p.conn.Write(reply)
			}()
			words, err := p.client.Do(context.Background(), Request{Unit: 1, Function: ReadHolding, Count: 2}, timing)
			if err == nil && !bytes.Contains(reply, AppendCRC(appendWords([]byte{1, 3, 4}, words...))) {
				p.t.Errorf("% X gave %X", reply, words)
			}
		})
	})
}
