package serialport

import (
	"fmt"
	"strings"
	"time"

	"go.bug.st/serial"
)

// The range of baud rates that Open accepts.
const (
	MinBaud = 300
	MaxBaud = 4_000_000
)

// A Framing is the shape of one character. The zero value is 8N1.
type Framing uint8

// The framings, all with eight data bits.
const (
	Framing8N1 Framing = iota
	Framing8N2
	Framing8E1
	Framing8O1
)

var framings = [...]struct {
	name   string
	bits   int
	parity serial.Parity
	stop   serial.StopBits
}{
	Framing8N1: {"8N1", 10, serial.NoParity, serial.OneStopBit},
	Framing8N2: {"8N2", 11, serial.NoParity, serial.TwoStopBits},
	Framing8E1: {"8E1", 11, serial.EvenParity, serial.OneStopBit},
	Framing8O1: {"8O1", 11, serial.OddParity, serial.OneStopBit},
}

// ParseFraming reads "8N1", "8N2", "8E1" or "8O1" in any letter case, and the
// spellings that meters display, such as "n81" and "E,8,1".
func ParseFraming(s string) (Framing, error) {
	plain := strings.ToUpper(strings.NewReplacer(",", "", "-", "", ".", "", " ", "").Replace(s))
	for f, row := range framings {
		if parityFirst := row.name[1:2] + "8" + row.name[2:]; plain == row.name || plain == parityFirst {
			return Framing(f), nil
		}
	}
	return 0, fmt.Errorf("%q is not a framing: expected 8N1, 8N2, 8E1 or 8O1", s)
}

func (f Framing) String() string { return framings[f].name }

// UnmarshalText is ParseFraming, for flags and files.
func (f *Framing) UnmarshalText(text []byte) (err error) {
	*f, err = ParseFraming(string(text))
	return err
}

// CharTime returns how long one character is on the wire.
func (f Framing) CharTime(baud int) time.Duration {
	return time.Duration(framings[f].bits) * time.Second / time.Duration(baud)
}
