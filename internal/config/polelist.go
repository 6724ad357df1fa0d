package config

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/width"

	"lampgate/internal/roster"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// maxPoleList is the size of the largest pole list, in bytes.
const maxPoleList = 8 << 20

// The headings of the pole list's columns, without case, spaces or punctuation, the most telling first.
var (
	addressHeadings = strings.Fields(`deviceaddress deviceid deveui eui eui64 mac macaddress device address addr id
		裝置位址 設備位址 控制器位址 燈控器位址 mac位址 mac地址 位址 裝置地址 設備地址 裝置id 設備id 裝置編號 設備編號 控制器編號 地址`)
	nameHeadings = strings.Fields(`name devicename polename pole poleid poleno polenumber lampname lamp
		名稱 裝置名稱 設備名稱 燈桿名稱 路燈名稱 燈桿編號 路燈編號 桿號 燈桿`)
	groupHeadings = strings.Fields(`group groups groupname 群組 群組名稱 組別 分組`)
	totalHeadings = strings.Fields(`total subtotal grandtotal 合計 總計 小計`)
)

func (r *reader) readPoleList(v tomlfile.Value) {
	text, ok := r.sideFile(v, maxPoleList)
	if !ok {
		return
	}
	sheet, err := parsePoleSheet(text)
	if err != nil {
		v.Faultf("%s: %v", r.cfg.Gateway.PoleList, err)
		return
	}
	for _, row := range sheet.rows {
		for _, err := range r.addPole(sheet, row) {
			r.file.Include(tomlfile.Fault{File: r.cfg.Gateway.PoleList, Key: fmt.Sprintf("row %d", row.number), Message: err.Error()})
		}
	}
}

// addPole adds one row to the listing, and returns what is wrong with it.
func (r *reader) addPole(sheet *poleSheet, row sheetRow) (faults []error) {
	note := func(err error) {
		if err != nil {
			faults = append(faults, err)
		}
	}
	if row.swallowsRows(sheet.separator) {
		return []error{errors.New("a quote is not closed, so the rows below have become part of this one")}
	}
	address, errAddress := cellAddress(row.cell(sheet.address))
	name, errName := cellName(row.cell(sheet.name).text)
	note(errAddress)
	note(errName)
	if len(faults) == 0 {
		note(r.listing.add(Device{address, name}, fmt.Sprintf("row %d of the pole list", row.number)))
	}
	if len(faults) > 0 {
		r.listing.faulty[name] = true
	}
	for _, column := range sheet.groups {
		for text := range strings.FieldsFuncSeq(row.cell(column).text, separatesGroups) {
			name, err := cellName(strings.TrimSpace(text))
			note(err)
			if name != "" && name != roster.All {
				group, err := r.listing.group(name)
				note(err)
				group.add(address)
			}
		}
	}
	return faults
}

func separatesGroups(r rune) bool { return strings.ContainsRune(",;|、，；\n", r) }

// swallowsRows reports whether a cell of several lines holds what looks like another row.
func (row sheetRow) swallowsRows(separator rune) bool {
	for _, text := range row.cells {
		_, below, _ := strings.Cut(text, "\n")
		if !strings.ContainsRune(below, separator) {
			continue
		}
		for field := range strings.FieldsFuncSeq(below, func(r rune) bool { return r == separator || r == '\n' }) {
			if mayBeAddress(field) {
				return true
			}
		}
	}
	return false
}

var (
	scientific = regexp.MustCompile(`^\d+([.,]\d+)?[eE][+-]\d{1,3}$|^\d[.,]\d+[eE]\d{1,3}$`)
	formatted  = regexp.MustCompile(`^\d{1,3}([,. ]\d{3})+([.,]\d+)?$|^\d+[.,]\d+$`)
	decimal    = regexp.MustCompile(`^\d+$`)
)

const keepAsText = "format the column as text and type the address again, or write it with colons"

// cellAddress reads an address, unless a spreadsheet may have taken it for a number and changed it.
func cellAddress(c cell) (tables.Address, error) {
	text := width.Fold.String(c.text)
	address, err := tables.ParseAddress(text)
	switch {
	case text == "":
		return 0, errors.New("the address is missing")
	case scientific.MatchString(text) || formatted.MatchString(text):
		return 0, fmt.Errorf("the spreadsheet has turned the address into the number %s; %s", text, keepAsText)
	case !decimal.MatchString(text):
	case err != nil && len(text) < 16:
		return 0, fmt.Errorf("the address %s has only %d digits, so the spreadsheet may have dropped zeros in front; %s", text, len(text), keepAsText)
	case len(text) == 16 && text[0] != '0' && text[15] == '0' && !c.marked:
		return 0, fmt.Errorf("the address %s may have lost its last digit, since a spreadsheet keeps only 15 of a number; %s", text, keepAsText)
	}
	return address, err
}

// cellName reads the name of a device or group, which may be empty.
func cellName(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	if scientific.MatchString(text) {
		return "", fmt.Errorf("the spreadsheet has turned a name into the number %s; format the column as text and type it again", text)
	}
	name, err := parseName(text)
	if err != nil {
		return "", fmt.Errorf("%.70q: %w", text, err)
	}
	return name, nil
}

// A poleSheet is the rows below the header, and which columns hold what.
type poleSheet struct {
	rows          []sheetRow
	separator     rune
	address, name int // name is -1 if there is no such column
	groups        []int
}

// parsePoleSheet takes the first row that makes a header with any separator for the header.
func parsePoleSheet(text string) (*poleSheet, error) {
	text, separators := cutSeparator(text)
	for _, separator := range separators {
		rows := splitRows(text, separator)
		for i, row := range rows[:min(len(rows), 50)] {
			if sheet := underHeader(row, rows[i+1:]); sheet != nil {
				sheet.separator = separator
				return sheet, nil
			}
		}
	}
	return nil, errors.New(`found no header; expected a row with "address" and "name" or "group", or with "位址" and "名稱" or "群組"`)
}

// underHeader returns nil if header is not one.
func underHeader(header sheetRow, rows []sheetRow) *poleSheet {
	addresses, names := columns(header, addressHeadings), columns(header, nameHeadings)
	sheet := &poleSheet{name: -1, groups: columns(header, groupHeadings)}
	if len(addresses) == 0 || len(names)+len(sheet.groups) == 0 {
		return nil
	}
	if len(names) > 0 {
		sheet.name = names[0]
	}
	for _, row := range rows {
		if !slices.Equal(row.cells, header.cells) && !row.isTotal() { // a header may be repeated on each page
			sheet.rows = append(sheet.rows, row)
		}
	}
	// "Address" may be the street and "ID" a serial number, so the contents decide.
	sheet.address = slices.MaxFunc(addresses, func(a, b int) int {
		return cmp.Compare(sheet.addressesIn(a), sheet.addressesIn(b))
	})
	return sheet
}

// isTotal reports whether the row sums up those above it.
func (row sheetRow) isTotal() bool {
	return !slices.ContainsFunc(row.cells, mayBeAddress) &&
		slices.ContainsFunc(row.cells, func(text string) bool { return rank(text, totalHeadings) >= 0 })
}

func mayBeAddress(text string) bool {
	text = strings.Trim(trimCell(text), `"'=`)
	_, err := tables.ParseAddress(text)
	return err == nil || scientific.MatchString(text)
}

func (s *poleSheet) addressesIn(column int) (n int) {
	for _, row := range s.rows {
		if mayBeAddress(row.cell(column).text) {
			n++
		}
	}
	return n
}

// columns returns the columns that have one of headings, in the order of headings.
func columns(header sheetRow, headings []string) (found []int) {
	ranks := make([]int, len(header.cells))
	for i, text := range header.cells {
		if ranks[i] = rank(text, headings); ranks[i] >= 0 {
			found = append(found, i)
		}
	}
	slices.SortStableFunc(found, func(a, b int) int { return cmp.Compare(ranks[a], ranks[b]) })
	return found
}

// rank finds text among headings. It also knows "Group 2", "位址 (hex)" and "名稱 Name".
func rank(text string, headings []string) int {
	text = strings.ToLower(width.Fold.String(text))
	text, _, _ = strings.Cut(text, "(")
	keep := func(is func(rune) bool) string {
		return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return !is(r) }), "")
	}
	whole := keep(func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) })
	chinese := keep(func(r rune) bool { return unicode.Is(unicode.Han, r) })
	for _, form := range []string{whole, strings.TrimRight(whole, "0123456789"), chinese} {
		if i := slices.Index(headings, form); i >= 0 {
			return i
		}
	}
	return -1
}
