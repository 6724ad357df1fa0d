// Package textfile reads text as editors and spreadsheets save it: UTF-8 or
// UTF-16, with or without a byte-order mark, or Big5, with any line ending.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/traditionalchinese"
)

// Read returns the text of the file at path, as [Decode] gives it.
// A file of more than limit bytes is refused. Errors name the path.
func Read(path string, limit int) (string, error) {
	data, err := ReadBytes(path, limit)
	if err != nil {
		return "", err
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadBytes is [os.ReadFile] for a file that may not exceed limit bytes.
func ReadBytes(path string, limit int) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, int64(limit)+1))
	if err != nil {
		return nil, err
	}
	if len(data) > limit {
		return nil, fmt.Errorf("%s: the file is larger than the limit of %d bytes", path, limit)
	}
	return data, nil
}

var lineEndings = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode returns data as UTF-8, with "\n" line endings and no byte-order mark.
func Decode(data []byte) (string, error) {
	text, err := toUTF8(data)
	if err != nil {
		return "", err
	}
	text = strings.TrimLeft(text, "\uFEFF")
	text = strings.TrimSuffix(text, "\x1A") // the end-of-file mark of DOS tools
	if strings.ContainsRune(text, 0) {
		return "", errEncoding
	}
	return lineEndings.Replace(text), nil
}

var errEncoding = errors.New("this is not UTF-8, UTF-16 or Big5 text; save the file as UTF-8")

func toUTF8(data []byte) (string, error) {
	starts := func(magic string) bool { return bytes.HasPrefix(data, []byte(magic)) }
	switch {
	case starts("PK\x03\x04"), starts("\xD0\xCF\x11\xE0"):
		return "", errors.New("this is a workbook or a document, not plain text; save it as CSV or as text")
	case starts("\xFF\xFE"):
		return fromUTF16(data, binary.LittleEndian)
	case starts("\xFE\xFF"):
		return fromUTF16(data, binary.BigEndian)
	case bytes.IndexByte(data, 0) >= 0:
		return fromUTF16(data, guessOrder(data))
	case utf8.Valid(data):
		return string(data), nil
	case !starts("\uFEFF") && looksLikeBig5(data):
		text, err := traditionalchinese.Big5.NewDecoder().Bytes(data)
		if err == nil && !bytes.ContainsRune(text, utf8.RuneError) {
			return string(text), nil
		}
	}
	before := lineEndings.Replace(string(data[:bytes.IndexRune(data, utf8.RuneError)]))
	return "", fmt.Errorf("line %d: %w", 1+strings.Count(before, "\n"), errEncoding)
}

// guessOrder returns the byte order in which more of data reads as ASCII, or
// nil if too little does in either for it to be one of our files in UTF-16.
func guessOrder(data []byte) binary.ByteOrder {
	var little, big int
	for i := 0; i+1 < len(data); i += 2 {
		switch {
		case data[i+1] == 0:
			little++
		case data[i] == 0:
			big++
		}
	}
	switch {
	case max(little, big) < len(data)/16:
		return nil
	case big > little:
		return binary.BigEndian
	}
	return binary.LittleEndian
}

func fromUTF16(data []byte, order binary.ByteOrder) (string, error) {
	if order == nil || len(data)%2 != 0 {
		return "", errEncoding
	}
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	text := string(utf16.Decode(units))
	if strings.ContainsRune(text, utf8.RuneError) {
		return "", errEncoding
	}
	return text, nil
}
