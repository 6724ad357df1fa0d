package tables

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
)

// show writes each write as offset:bytes, with a ! if it must not be repeated.
func show(writes []Write) string {
	var parts []string
	for _, w := range writes {
		part := fmt.Sprintf("%02X:%X", w.Offset, w.Data)
		if w.Once {
			part += "!"
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, " ")
}

func imageOrNil(text string) []byte {
	if text == "" {
		return nil
	}
	return laidOut(text)
}

func TestARequestWritesItsOwnBytesAndNoOthers(t *testing.T) {
	for _, c := range []struct {
		cluster              Cluster
		image, request, want string
	}{
		{0, ``, `{"STATUS":"restart"}`, "1C:8000!"},
		{0, ``, `{"STATUS":32768}`, "1C:8000!"},
		{101, ``, `{"SMPL":15}`, "00:0F"},
		{102, ``, `{"CLR":true}`, "01:01!"},
		{103, ``, `{"CLR":1,"SMPL":2}`, "00:0201!"},
		{151, ``, `{"SAMP":500,"FREQ":65535}`, "00:01F4FFFF"},
		{152, ``, `{"ARM":"on","DURATION":300}`, "00:01 02:012C"},
		{153, ``, `{"FREQ":255}`, "01:FF"},
		{153, thermostatImage, `{"THRES.HI":60.5,"thres.lo":-45}`, "04:025DFE3E"},
		// Off under the standard's rule, and silent too in a device that only compares.
		{153, thermostatImage, `{"THRES.HI":null,"THRES.LO":null}`, "04:7FFF8000"},
		{154, ``, `{"THRES":80}`, "04:0050"},
		{201, ``, `{"SWITCH":false}`, "02:00"},
		{201, ``, `{"switch":"ON"}`, "02:01"},
		{201, ``, `{"SWITCH":"toggle"}`, "02:02!"},
		{202, ``, `{"CLOCK":"23:59"}`, "02:059F"},
		{202, timerImage, `{"DATA":[{"at":"18:00","on":true},{"at":"5:30","on":false}]}`, "04:8438014AFFFFFFFF"},
		{202, timerImage, `{"DATA":[]}`, "04:FFFFFFFFFFFFFFFF"},
		{203, ``, `{"Level":60}`, "02:3C"},
		{204, ``, `{"LEVEL.2":100}`, "03:64"},
		{204, `01 CC 00 00 00`, `{"LEVEL.3":7}`, "04:07"},
		{205, ``, `{"LEVEL.3":3,"LEVEL.1":1}`, "02:01 04:03"},
		{240, namedImage, `{"limit":100}`, "80:4059000000000000"},
	} {
		writes, err := ForCluster(c.cluster).Encode(imageOrNil(c.image), attrsOf(c.request))
		if got := show(writes); got != c.want || err != nil {
			t.Errorf("cluster %d, %s: wrote %s (%v), want %s", c.cluster, c.request, got, err, c.want)
		}
	}
}

func TestABadRequestWritesNothingAndSaysWhy(t *testing.T) {
	for _, c := range []struct {
		cluster        Cluster
		image, request string
		want           error
		says           string
	}{
		{203, ``, `{"LEVEL":101}`, ErrValue, "LEVEL is 101; expected a whole number from 0 to 100"},
		{203, ``, `{"LEVEL":-1}`, ErrValue, "0 to 100"},
		{203, ``, `{"LEVEL":256}`, ErrValue, "0 to 100"},
		{203, ``, `{"LEVEL":1e300}`, ErrValue, "0 to 100"},
		{203, ``, `{"LEVEL":59.5}`, ErrValue, "whole number"},
		{203, ``, `{"LEVEL":"60"}`, ErrValue, "whole number"},
		{203, ``, `{"LEVEL":true}`, ErrValue, "whole number"},
		{203, ``, `{"LEVEL":null}`, ErrValue, "whole number"},
		{203, ``, `{"LEVEL":[60]}`, ErrValue, "whole number"},
		{203, ``, `{"LEVEL":1,"level":2}`, ErrValue, "twice"},
		{203, ``, `{}`, ErrValue, "no attribute"},
		{203, ``, `{"LEVEL":1,"TYPE":2}`, ErrReadOnly, "TYPE"},
		{203, ``, `{"CLUSTER":203}`, ErrUnknown, "CLUSTER"},
		{203, ``, `{"LEVL":1}`, ErrUnknown, "LEVL"},
		{203, `01 C9 00`, `{"LEVEL":1}`, ErrMalformed, "CLUSTER is 201"},
		{0, ``, `{"STATUS":0}`, ErrValue, "restart"},
		{101, ``, `{"CLR":0}`, ErrValue, "any write clears"},
		{101, ``, `{"CLR":false}`, ErrValue, "any write clears"},
		{101, ``, `{"KWH":0}`, ErrReadOnly, "KWH"},
		{152, ``, `{"FREQ":0}`, ErrValue, "1 to 255"},
		{152, ``, `{"ARM":"toggle"}`, ErrValue, `"off"`},
		{153, ``, `{"THRES.HI":1}`, ErrNeedImage, ""},
		{153, thermostatImage, `{"THRES.HI":150.1}`, ErrValue, "-45 to 150 in steps of 0.1"},
		{153, thermostatImage, `{"THRES.LO":0.05}`, ErrValue, "steps of 0.1"},
		{201, ``, `{"SWITCH":2}`, ErrValue, "toggle"},
		{201, ``, `{"SWITCH":null}`, ErrValue, "toggle"},
		{202, ``, `{"CLOCK":"24:00"}`, ErrValue, "23:59"},
		{202, ``, `{"CLOCK":600}`, ErrValue, "23:59"},
		{202, ``, `{"DATA":[]}`, ErrNeedImage, ""},
		{202, timerImage, `{"DATA":[1]}`, ErrValue, "entries like"},
		{202, `0001 0000 FFFF`, `{"DATA":[{"at":"1:00","on":true},{"at":"2:00","on":false}]}`, ErrValue, "at most 1"},
		{202, `0000 0000`, `{"DATA":[]}`, ErrReadOnly, "DATA"},
		{204, ``, `{"LEVEL.3":1}`, ErrNeedImage, ""},
		{204, `01 CC 00 00`, `{"LEVEL.3":1}`, ErrUnknown, "LEVEL.3"},
		{240, ``, `{"LIMIT":1}`, ErrNeedImage, ""},
		{240, namedImage, `{"LIMIT":100.5}`, ErrValue, "0 to 100"},
		{240, namedImage, `{"LIMIT":null}`, ErrValue, "0 to 100"},
		{240, namedImage, `{"P":0}`, ErrReadOnly, "P"},
		{77, `00`, `{"RAW":"01"}`, ErrReadOnly, "RAW"},
	} {
		writes, err := ForCluster(c.cluster).Encode(imageOrNil(c.image), attrsOf(c.request))
		if writes != nil || !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("cluster %d, %s: wrote %q with error %v; want %v and %q", c.cluster, c.request, show(writes), err, c.want, c.says)
		}
	}
}

func TestAThresholdThatWasTurnedOffReadsNullInEveryUnit(t *testing.T) {
	for quantity := range 256 {
		image := laidOut(thermostatImage)
		image[0x09] = byte(quantity)
		writes, err := thresholdAlarm.Encode(image, attrsOf(`{"THRES.HI":null,"THRES.LO":null}`))
		if err != nil {
			t.Fatal(err)
		}
		copy(image[writes[0].Offset:], writes[0].Data)
		if got, _ := thresholdAlarm.Decode(image); !got["THRES.HI"].IsNull() || !got["THRES.LO"].IsNull() {
			t.Fatalf("TYPE %d: the thresholds read %v and %v", quantity, got["THRES.HI"], got["THRES.LO"])
		}
	}
}

func TestAShortOrLyingTableIsRefused(t *testing.T) {
	for _, c := range []struct {
		cluster     Cluster
		image, says string
	}{
		{203, `01 CB`, "has 2 bytes, but section 8.2.10 needs 3"},
		{203, `01 C9 01`, "CLUSTER is 201"},
		{103, meterImage, "needs 154"},
		{151, `0000 0000 97 08 01 01 0000`, "SIZE is 8, but only 4 bytes follow"},
		{151, `0000 0000 97 04 01 02 0000`, "runs past SIZE"},
		{151, `0000 0000 97 02 01 00`, "is empty"},
		{151, `0000 0000 97 05 01 01 0000 02`, "offset 10"},
		{202, `FFFF 0000 FFFF`, "CAP is 65535"},
		{240, `4C474E56 0001 0001`, "do not fit"},
		{240, `4C474E56 0001 0001` + strings.Repeat("00", 64), "no name"},
	} {
		if attrs, err := ForCluster(c.cluster).Decode(laidOut(c.image)); attrs != nil || !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("cluster %d, %s: got %v, %v; want %q", c.cluster, c.image, attrs, err, c.says)
		}
	}
}

func TestADeviceRoundsItsReadingsAndNeverWrapsThem(t *testing.T) {
	image := singlePhaseMeter.Blank()
	if err := singlePhaseMeter.Store(image, attrsOf(`{"SMPL":1,"V":220.46,"A":-3276.8,"W":-0.014,"KWH":42949672.95,"SKWH":-1,"HZ":60}`)); err != nil {
		t.Fatal(err)
	}
	want := laidOut(`01 00 089D 8000 FFFF FFFFFFFF FFFFFFFF FFFFFFFF 80000000 80000000 FFFFFFFF FFFFFFFF 0258 FFFF`)
	if !bytes.Equal(image, want) {
		t.Errorf("got  % X\nwant % X", image, want)
	}
	if err := singlePhaseMeter.Store(image, attrsOf(`{"SMPL":256}`)); !errors.Is(err, ErrValue) {
		t.Errorf("a setting that does not fit: %v", err)
	}
}

func TestBlankImagesAreSoundAndHoldNoReadings(t *testing.T) {
	named, err := BlankNamed([]NamedValue{{Name: "P", Unit: "kW"}, {Name: "LIMIT", Unit: "%", Writable: true, Max: 100}})
	if err = errors.Join(err, namedValues.Store(named, attrsOf(`{"P":-1.5}`))); err != nil {
		t.Fatal(err)
	}
	for want, got := range map[string][]byte{
		`00 CB 00`:            dimmer.Blank(),
		`00 CD 00 00 00`:      dimmer3.Blank(),
		`0002 0000 FFFF FFFF`: BlankTimer(2),
		namedImage:            named,
		`0000 0000 97 0A 01 02 8000 8000 03 01 8000`: BlankSensor(Block{Temperature, 2}, Block{Illuminance, 1}),
	} {
		if !bytes.Equal(got, laidOut(want)) {
			t.Errorf("got % X, want %s", got, want)
		}
	}
	for _, bad := range [][]NamedValue{{{Name: ""}}, {{Name: "a"}, {Name: "A"}}, {{Name: strings.Repeat("N", 25)}}, make([]NamedValue, 256)} {
		if _, err := BlankNamed(bad); err == nil {
			t.Errorf("BlankNamed took %.60v", bad)
		}
	}
}

func TestADeviceChecksAWriteAsSection6333Asks(t *testing.T) {
	image := laidOut(thermostatImage)
	for _, c := range []struct {
		offset, size int
		touched      string
		want         error
	}{
		{0, 8, "ARM FREQ DURATION THRES.HI THRES.LO", nil},
		{5, 1, "THRES.HI", nil},
		{7, 2, "", ErrReadOnly},
		{14, 1, "", ErrReadOnly},
		{14, 2, "", ErrBounds},
		{15, 1, "", ErrBounds},
		{0, 0, "", ErrBounds},
	} {
		fields, err := thresholdAlarm.CheckWrite(image, Write{Offset: c.offset, Data: make([]byte, c.size)})
		var names []string
		for _, f := range fields {
			names = append(names, f.Name)
		}
		if !errors.Is(err, c.want) || !slices.Equal(names, strings.Fields(c.touched)) {
			t.Errorf("%d bytes at %d touch %v with error %v", c.size, c.offset, names, err)
		}
	}
}
