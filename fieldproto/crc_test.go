package fieldproto

import (
	"testing"
	"testing/synctest"
	"time"
)

// From Python's binascii.crc_hqx.
var versionFrames = []struct {
	crc                   CRC
	request, ack, confirm string
}{
	{CRCFFFF, "AAAA 0004 01 00 2E3E", "AAAA 0004 01 F0 C121", "AAAA 0008 31 00 A0120100 9078"},
	{CRC0000, "AAAA 0004 01 00 3331", "AAAA 0004 01 F0 DC2E", "AAAA 0008 31 00 A0120100 9E68"},
	{CRC1D0F, "AAAA 0004 01 00 B7F1", "AAAA 0004 01 F0 58EE", "AAAA 0008 31 00 A0120100 AF56"},
}

func TestTheCRCIsFoundWithoutASessionTimeout(t *testing.T) {
	for _, stream := range []Stream{Basic, Reliable} {
		for i, module := range versionFrames {
			bubble(t, stream.String()+" "+module.crc.String(), func(t *testing.T) {
				cfg, counters := counted(Config{Stream: stream})
				c, p := scripted(t, cfg)
				version := startVersion(t, c)
				p.expect(versionFrames[0].request)
				for _, guess := range versionFrames[1 : i+1] {
					p.expectAfter(300*ms, guess.request)
				}
				if stream == Basic {
					p.send(module.ack)
				}
				p.send(module.confirm)
				version.ok()
				equal(t, "CRC", c.CRC(), module.crc)
				equal(t, "faults", counters.Retries.Load()+counters.NoAcks.Load()+counters.Timeouts.Load(), 0)

				p.drain()
				p.send(versionFrames[(i+1)%3].confirm)
				p.expect()
				equal(t, "frames under another CRC", counters.BadFrames.Load(), 1)
			})
		}
	}
}

func TestLookingForAnAbsentModuleCanGoOnAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, Config{})
		r := startRead(t.Context(), t, c) // needs the CRC first
		p.expect(versionFrames[0].request)
		for i := 1; i < 3*4; i++ {
			p.expectAfter(300*ms, versionFrames[i%3].request)
		}
		p.expectAfter(300 * ms)
		r.fails(ErrNoAck, ErrNotSent)
		startVersion(t, c)
		p.expect(framed("02 00"))
	})
}

func TestADetectedCRCIsForgottenWithItsModule(t *testing.T) {
	for configured, want := range map[CRC]CRC{CRCAuto: CRCAuto, CRCFFFF: CRCFFFF} {
		synctest.Test(t, func(t *testing.T) {
			c, p := scripted(t, Config{Stream: Reliable, CRC: configured})
			version := startVersion(t, c)
			p.send(versionFrames[0].confirm)
			version.ok()
			version = startVersion(t, c)
			time.Sleep(10 * time.Second)
			version.fails(ErrTimeout)
			equal(t, "CRC", c.CRC(), want)
		})
	}
}

func TestParseCRC(t *testing.T) {
	for text, want := range map[string]CRC{"auto": CRCAuto, "0xffff": CRCFFFF, "0000": CRC0000, "0X1D0F\t": CRC1D0F} {
		if got, err := ParseCRC(text); got != want || err != nil {
			t.Errorf("ParseCRC(%q) = %v, %v", text, got, err)
		}
	}
	if _, err := ParseCRC("0x1021"); err == nil {
		t.Error("the polynomial was taken for an initial value")
	}
}
