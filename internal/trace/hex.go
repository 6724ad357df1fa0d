package trace

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// ParseHex reads bytes as terminals and analysers print them: "AAAA0004",
// "aa aa", "AA:AA", "0xAA, 0xAA", "\xAA\xAA" or "[AA][AA]".
func ParseHex(text string) ([]byte, error) {
	separator := func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(",:;-[]<>{}\uFEFF", r) }
	var frame []byte
	for word := range strings.FieldsFuncSeq(strings.ReplaceAll(text, `\x`, " "), separator) {
		digits, prefixed := strings.CutPrefix(strings.ToLower(word), "0x")
		if prefixed && len(digits) == 1 {
			digits = "0" + digits
		}
		var err error
		frame, err = hex.AppendDecode(frame, []byte(digits))
		switch {
		case errors.Is(err, hex.ErrLength):
			return nil, fmt.Errorf("%.40q has an odd number of hex digits", word)
		case err != nil:
			return nil, fmt.Errorf("%.40q is not hex", word)
		}
	}
	if len(frame) == 0 {
		return nil, errors.New("expected a frame in hex, such as AA AA 00 04 01 00 2E 3E")
	}
	return frame, nil
}
