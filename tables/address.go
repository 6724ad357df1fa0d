package tables

import (
	"fmt"
	"strconv"
	"strings"
)

// An Address identifies a device (5.3.1).
type Address uint64

// ParseAddress reads 16 hex digits, or the 12 of a MAC address. Letter case,
// a leading 0x, and the separators ':', '-', '.' and ' ' do not matter.
func ParseAddress(s string) (Address, error) {
	digits := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(s)), "0x")
	digits = separators.Replace(digits)
	n, err := strconv.ParseUint(digits, 16, 64)
	if err != nil || len(digits) != 16 && len(digits) != 12 {
		return 0, fmt.Errorf("%.40q is not a device address: expected 16 hex digits, or the 12 of a MAC address", s)
	}
	return Address(n), nil
}

var separators = strings.NewReplacer(":", "", "-", "", ".", "", " ", "")

// String returns 16 hex digits in upper case.
func (a Address) String() string { return fmt.Sprintf("%016X", uint64(a)) }

// MarshalText implements [encoding.TextMarshaler].
func (a Address) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText accepts what [ParseAddress] does.
func (a *Address) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAddress(string(text))
	return err
}
