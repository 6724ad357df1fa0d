package config

import (
	"encoding/csv"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// A sheetRow is a row of a spreadsheet that was saved as CSV.
type sheetRow struct {
	number int // as the spreadsheet shows it
	cells  []string
}

type cell struct {
	text   string
	marked bool // as text, by an apostrophe or ="…", so it was never a number
}

// cell returns the cell in a column, which is empty if the row has no such column.
func (row sheetRow) cell(column int) cell {
	if column < 0 || column >= len(row.cells) {
		return cell{}
	}
	text := norm.NFC.String(trimCell(row.cells[column])) // text pasted on a Mac may be decomposed
	if inner, ok := strings.CutPrefix(text, `="`); ok {
		return cell{trimCell(strings.TrimSuffix(inner, `"`)), true}
	}
	if inner, ok := strings.CutPrefix(text, "'"); ok {
		return cell{trimCell(strings.TrimSuffix(inner, "'")), true}
	}
	return cell{text: text}
}

func trimCell(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

var separatorLine = regexp.MustCompile(`(?i)^"?sep=([,;|\t])"?[,;\t]*\n`)

// cutSeparator removes the line by which a file declares its separator, and returns the separators to try.
func cutSeparator(text string) (string, []rune) {
	if m := separatorLine.FindStringSubmatch(text); m != nil {
		return text[len(m[0]):], []rune(m[1])
	}
	return text, []rune(",;\t|，")
}

// splitRows returns the rows that are not empty.
func splitRows(text string, separator rune) []sheetRow {
	// The reader would take a quote with a space after it for part of the cell, and run on.
	text = regexp.MustCompile(`" +([\n`+string(separator)+`])`).ReplaceAllString(text, `"$1`)
	r := csv.NewReader(strings.NewReader(text))
	r.Comma = separator
	r.FieldsPerRecord = -1
	r.LazyQuotes = true
	r.TrimLeadingSpace = separator != '\t'
	var rows []sheetRow
	breaks := 0 // line breaks inside cells, which start no row
	for {
		cells, err := r.Read()
		if err != nil { // with these settings, the end of the text is the only error
			return rows
		}
		line, _ := r.FieldPos(0)
		if slices.ContainsFunc(cells, func(c string) bool { return trimCell(c) != "" }) {
			rows = append(rows, sheetRow{line - breaks, cells})
		}
		for _, c := range cells {
			breaks += strings.Count(c, "\n")
		}
	}
}
