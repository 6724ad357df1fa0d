package textfile

import (
	"slices"
	"unicode/utf8"
)

// looksLikeBig5 guards against other code pages, many of whose byte pairs are
// valid Big5 too and would silently become the wrong characters. Real Big5
// keeps mostly to the block of common characters, and two in five of its
// second bytes are ASCII, which is never so in GB 2312 or EUC-KR.
func looksLikeBig5(data []byte) bool {
	var common, rare, asciiSecond, foreign int
	distinct := map[[2]byte]bool{}
	for i := 0; i < len(data); i++ {
		lead := data[i]
		if lead < utf8.RuneSelf {
			continue
		}
		if i+1 == len(data) || lead < 0xA1 || lead > 0xF9 {
			return false
		}
		if likelierForeign(data, i) {
			foreign++
		}
		i++
		distinct[[2]byte{lead, data[i]}] = true
		if lead <= 0xC6 {
			common++
		} else {
			rare++
		}
		if data[i] < utf8.RuneSelf {
			asciiSecond++
		}
	}
	switch {
	case foreign == common+rare:
		return false
	case asciiSecond > 0:
		return common >= rare
	case rare == 0:
		return len(distinct) < 20 // beyond which the odds of Big5 are under 1 in 10,000
	}
	return len(distinct) < 8 && common >= 2*rare
}

// foreignSigns are what an English text has beyond ASCII, in other code pages.
// As Big5 they are characters, such as 蚓 and ﹉, that are no file's only Chinese.
var foreignSigns = []string{
	"\xB0C", "\xB0F", "\xB0N", "\xB0E", "\xB0S", "\xB0W", // Windows-1252: °C, °N
	"\xB5s", "\xB5m", "\xB5g", "\xB5A", "\xB5F", // µs
	"\xA1\xC6", "\xA1\xC9", // Korean: ° and ℃
	"\xA1\xE6", // GB 2312: ℃
}

// likelierForeign reports whether the two bytes at i make more sense in another code page.
func likelierForeign(data []byte, i int) bool {
	at := func(i int) byte {
		if i < 0 || i >= len(data) {
			return 0
		}
		return data[i]
	}
	lower := func(i int) bool { return 'a' <= at(i) && at(i) <= 'z' }
	switch pair := string(data[i : i+2]); {
	case pair == "\xA1\xE3": // ° in GB 2312, but in Big5 the ～ of a range
		return at(i+2) == 'C' || at(i+2) == 'F'
	case slices.Contains(foreignSigns, pair):
		return true
	}
	// An accented letter in a word, as in Ålesund or Nîmes.
	return data[i] >= 0xC0 && lower(i+1) && (lower(i+2) || lower(i-1))
}
