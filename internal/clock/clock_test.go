package clock

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestAClockIsBelievedOnlyInPlausibleYears(t *testing.T) {
	for year, want := range map[int]bool{1970: false, 2000: false, 2026: true, 2060: true, 2106: false} {
		if got := At(time.Date(year, 6, 1, 0, 0, 0, 0, time.UTC)).Good(); got != want {
			t.Errorf("in %d, Good() = %v", year, got)
		}
	}
}

func TestBoundariesStayAlignedWhenTheClockSteps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		at := func(h, m int) time.Time { return time.Date(2027, 3, 1, h, m, 0, 0, time.UTC) }
		c := At(at(10, 7))
		go func() {
			time.Sleep(10*time.Minute + time.Second)
			c.Step(at(10, 14)) // back over 10:15
			time.Sleep(20 * time.Minute)
			c.Step(at(13, 2)) // forward over ten boundaries
		}()
		var got []string
		for boundary := range Boundaries(t.Context(), c.Now, 15*time.Minute) {
			if !c.Now().Equal(boundary) {
				t.Errorf("%v came at %v", boundary, c.Now())
			}
			if got = append(got, boundary.UTC().Format("15:04")); len(got) == 4 {
				break
			}
		}
		if want := []string{"10:15", "10:30", "13:15", "13:30"}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
