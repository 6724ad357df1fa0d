package dreams

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// A Kind is one of the five tables of a profile.
type Kind uint8

// The kinds of point, in the order of the document.
const (
	DI Kind = iota // binary input
	AI             // analog input
	CO             // counter
	DO             // binary output
	AO             // analog output
)

var kindNames = [...]string{DI: "DI", AI: "AI", CO: "CO", DO: "DO", AO: "AO"}

func (k Kind) String() string {
	if int(k) >= len(kindNames) {
		return fmt.Sprintf("Kind(%d)", k)
	}
	return kindNames[k]
}

// A Point names one row of a profile. Its text is "AI7".
type Point struct {
	Kind  Kind
	Index uint16
}

func di(index uint16) Point { return Point{DI, index} }
func ai(index uint16) Point { return Point{AI, index} }
func co(index uint16) Point { return Point{CO, index} }
func do(index uint16) Point { return Point{DO, index} }
func ao(index uint16) Point { return Point{AO, index} }

// ParsePoint reads "AI7", in any letter case and with or without a space.
func ParsePoint(text string) (Point, error) {
	for kind, name := range kindNames {
		if digits, ok := strings.CutPrefix(strings.ToUpper(text), name); ok {
			if index, err := strconv.ParseUint(strings.TrimPrefix(digits, " "), 10, 16); err == nil {
				return Point{Kind(kind), uint16(index)}, nil
			}
		}
	}
	return Point{}, fmt.Errorf("%.40q is not a point; expected DI, AI, CO, DO or AO and an index, such as AI12", text)
}

func (p Point) String() string { return p.Kind.String() + strconv.Itoa(int(p.Index)) }

// MarshalText implements [encoding.TextMarshaler].
func (p Point) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText accepts what [ParsePoint] does.
func (p *Point) UnmarshalText(text []byte) (err error) {
	*p, err = ParsePoint(string(text))
	return err
}

func (p Point) compare(q Point) int {
	return cmp.Or(cmp.Compare(p.Kind, q.Kind), cmp.Compare(p.Index, q.Index))
}
