package tables

import (
	"bytes"
	"encoding/json"
	"errors"
	goflag "flag"
	"maps"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// The properties are seeded, so that a failure repeats. -rapid.seed=0 draws afresh.
func init() { _ = goflag.Set("rapid.seed", "1") }

// drawImage returns a table and a sound image of it, with random readings.
func drawImage(t *rapid.T) (*Table, []byte) {
	s := rapid.SampledFrom(specimens).Draw(t, "specimen")
	table, image := ForCluster(s.cluster), laidOut(s.image)
	fields, _ := table.Fields(image)
	for _, f := range fields {
		if f.Name != "CAP" {
			copy(f.in(image), rapid.SliceOfN(rapid.Byte(), f.Size, f.Size).Draw(t, f.Name))
		}
	}
	return table, image
}

func TestWhatIsReadCanBeWrittenBackAndTouchesNothingElse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, image := drawImage(t)
		attrs, err := table.Decode(image)
		if err != nil {
			t.Fatal(err)
		}
		fields, _ := table.Fields(image)
		for _, f := range fields {
			writes, err := table.Encode(image, Attrs{f.Name: attrs[f.Name]})
			switch {
			case !f.Writable() && !errors.Is(err, ErrReadOnly):
				t.Fatalf("read-only %s: %v", f.Name, err)
			case err != nil:
				continue // a device can hold what a request may not set
			case len(writes) != 1 || writes[0].Offset != f.Offset || len(writes[0].Data) != f.Size:
				t.Fatalf("%s is written as %s", f.Name, show(writes))
			}
			if touched, err := table.CheckWrite(image, writes[0]); err != nil || len(touched) != 1 || touched[0].Name != f.Name {
				t.Fatalf("a device sees the write of %s as %v, %v", f.Name, touched, err)
			}
			changed := bytes.Clone(image)
			copy(changed[f.Offset:], writes[0].Data)
			if again, _ := table.Decode(changed); !maps.EqualFunc(attrs, again, Value.Equal) {
				t.Fatalf("after writing %s:\n got %v\nwant %v", f.Name, again, attrs)
			}
		}
	})
}

func TestAMeterReadingKeepsItsExactDigits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		count := rapid.Uint32Range(100, 0xFFFFFFFE).Draw(t, "count")
		image := laidOut(meterImage)
		putUint(image[0x0C:0x10], uint64(count))
		attrs, _ := singlePhaseMeter.Decode(image)
		digits, _ := json.Marshal(count)
		want := slices.Insert(digits, len(digits)-2, '.')
		want = bytes.TrimSuffix(bytes.TrimRight(want, "0"), []byte("."))
		if got := attrs["KWH"].String(); got != string(want) {
			t.Fatalf("%d hundredths are %s", count, got)
		}
	})
}

func TestNoNumberIsSplitBetweenTwoTransfers(t *testing.T) {
	for _, s := range specimens {
		table, image := ForCluster(s.cluster), laidOut(s.image)
		fields, _ := table.Fields(image)
		for limit := 16; limit <= len(image); limit++ {
			at := 0
			for _, piece := range table.Split(Span{0, len(image)}, limit) {
				if piece.Offset != at || piece.Size < 1 || piece.Size > limit {
					t.Fatalf("%s, limit %d: piece %v follows offset %d", s.name, limit, piece, at)
				}
				at += piece.Size
				for _, f := range fields {
					_, words := f.form.(samples)
					if f.Offset < at && at < f.end() && (!words || at%2 == 1) {
						t.Errorf("%s, limit %d: %s is cut at %d", s.name, limit, f.Name, at)
					}
				}
			}
			if at != len(image) {
				t.Errorf("%s, limit %d: the pieces end at %d", s.name, limit, at)
			}
		}
	}
}

func TestAnyDeviceListSurvivesItsBytes(t *testing.T) {
	listing := rapid.Custom(func(t *rapid.T) Listing {
		clusters := rapid.SliceOfN(rapid.Map(rapid.ByteMin(1), func(b byte) Cluster { return Cluster(b) }), 0, 255)
		return Listing{Address(rapid.Uint64().Draw(t, "address")), clusters.Draw(t, "clusters")}
	})
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOfN(listing, 1, 50).Draw(t, "list")
		image, _ := DeviceListBytes(7, want)
		if got, err := ParseDeviceList(image); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}

// FuzzEndpoint gives every cluster any image and any request.
func FuzzEndpoint(f *testing.F) {
	for _, s := range specimens {
		f.Add(uint8(s.cluster), laidOut(s.image), []byte(`{"LEVEL":60}`))
		f.Add(uint8(s.cluster), laidOut(s.image), []byte(`{"THRES.HI":null,"ARM":"on"}`))
	}
	f.Add(uint8(Timer), laidOut(timerImage), []byte(`{"DATA":[{"at":"18:00","on":true}],"CLOCK":"1:02"}`))
	f.Fuzz(func(t *testing.T, cluster uint8, image, request []byte) {
		table := ForCluster(Cluster(cluster))
		if len(image) >= 4 {
			survivesJSON(t, table.DecodeEvent([4]byte(image)))
		}
		attrs, err := table.Decode(image)
		if err != nil {
			if !errors.Is(err, ErrMalformed) {
				t.Fatal(err)
			}
			return
		}
		survivesJSON(t, attrs)
		if _, err := table.EncodeEvent(image); err != nil {
			t.Fatal(err)
		}
		var set Attrs
		if json.Unmarshal(request, &set) != nil {
			return
		}
		writes, err := table.Encode(image, set)
		if (err == nil) != (len(writes) > 0) {
			t.Fatalf("wrote %q with error %v", show(writes), err)
		}
		touched := 0
		for _, w := range writes {
			fields, err := table.CheckWrite(image, w)
			if err != nil {
				t.Fatalf("a device refuses %s: %v", show(writes), err)
			}
			touched += len(fields)
		}
		if err == nil && touched != len(set) {
			t.Fatalf("%s touches %d fields for %s", show(writes), touched, request)
		}
	})
}

func survivesJSON(t *testing.T, attrs Attrs) {
	text, err := json.Marshal(attrs)
	if err != nil || !maps.EqualFunc(attrs, attrsOf(string(text)), Value.Equal) {
		t.Fatalf("%v became %s (%v)", attrs, text, err)
	}
}

// FuzzFixedTables gives any image to the parser of every fixed table.
func FuzzFixedTables(f *testing.F) {
	for _, image := range []string{protocolImage, moduleInfoImage, deviceInfoImage, deviceListImage, eventImage, ""} {
		f.Add(laidOut(image))
	}
	f.Fuzz(func(t *testing.T, image []byte) {
		stable(t, image, ParseVersion, Version.Bytes)
		stable(t, image, ParseProtocol, Protocol.Bytes)
		stable(t, image, ParseEventListHead, EventListHead.Bytes)
		stable(t, image, ParseEvent, Event.Bytes)
		stable(t, image, ParseDeviceList, func(list []Listing) []byte {
			image, _ := DeviceListBytes(0, list)
			return image
		})
		// Making a name printable can lengthen it, so only the rest must come back.
		unnamed := func(parse func([]byte) (Info, error)) func([]byte) (Info, error) {
			return func(image []byte) (Info, error) {
				info, err := parse(image)
				info.Model, info.Type = "", ""
				return info, err
			}
		}
		stable(t, image, unnamed(ParseModuleInfo), Info.ModuleBytes)
		stable(t, image, unnamed(ParseDeviceInfo), Info.DeviceBytes)
	})
}

// stable checks that an image is refused as malformed, or reads the same once written anew.
func stable[T any](t *testing.T, image []byte, parse func([]byte) (T, error), write func(T) []byte) {
	first, err := parse(image)
	if errors.Is(err, ErrMalformed) {
		return
	}
	if second, again := parse(write(first)); err != nil || again != nil || !reflect.DeepEqual(first, second) {
		t.Fatalf("% X reads %+v (%v), then %+v (%v)", image, first, err, second, again)
	}
}
