package fieldproto

import (
	"fmt"
	"strings"

	"github.com/sigurn/crc16"
)

// A CRC is the initial value of the CRC-16-CCITT, which 5.1.1 does not state.
type CRC uint8

// With CRCAuto a [Client] finds out which of the others the module uses, and
// [Serve] uses CRCFFFF.
const (
	CRCAuto CRC = iota
	CRCFFFF
	CRC0000
	CRC1D0F
)

var (
	guesses = [...]CRC{CRCFFFF, CRC0000, CRC1D0F}
	ccitt   = crc16.MakeTable(crc16.CRC16_XMODEM)
)

// ParseCRC reads "auto", "0xFFFF", "0x0000" or "0x1D0F", in any letter case and
// with or without the 0x.
func ParseCRC(s string) (CRC, error) {
	s = strings.TrimSpace(s)
	for c := CRCAuto; c <= CRC1D0F; c++ {
		if strings.EqualFold(s, c.String()) || strings.EqualFold("0x"+s, c.String()) {
			return c, nil
		}
	}
	return 0, fmt.Errorf(`unknown CRC %q: expected "auto", "0xFFFF", "0x0000" or "0x1D0F"`, s)
}

func (c CRC) String() string {
	if c == CRCAuto {
		return "auto"
	}
	return fmt.Sprintf("0x%04X", c.initial())
}

// MarshalText returns what String does.
func (c CRC) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText reads what [ParseCRC] does.
func (c *CRC) UnmarshalText(text []byte) (err error) {
	*c, err = ParseCRC(string(text))
	return err
}

func (c CRC) initial() uint16 {
	switch c {
	case CRC0000:
		return 0x0000
	case CRC1D0F:
		return 0x1D0F
	default:
		return 0xFFFF
	}
}

func (c CRC) sum(b []byte) uint16 { return crc16.Update(c.initial(), b, ccitt) }

// match returns the initial value under which a whole frame is sound. CRCAuto
// admits all three; no frame is sound under two.
func (c CRC) match(raw []byte) (CRC, bool) {
	for _, g := range guesses {
		// Running a CRC on over its own big-endian value leaves zero.
		if (c == g || c == CRCAuto) && g.sum(raw[headerLen:]) == 0 {
			return g, true
		}
	}
	return c, false
}
