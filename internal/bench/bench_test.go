package bench

import (
	"flag"
	"os"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/config"
	"lampgate/internal/gateway"
)

var full = flag.Bool("full", false, "take the figures at full size, which on a fake clock are free of the processor's noise")

func newGateway(wiring, dir string, opts gateway.Options) (*gateway.Gateway, error) {
	cfg, err := config.Parse([]byte(wiring), dir)
	if err != nil {
		return nil, err
	}
	opts.Store.NoSync = true
	return gateway.New(cfg, opts)
}

// Each figure fails by itself unless the gateway did the work that is being timed.
func TestFiguresInThisProcessCanBeTaken(t *testing.T) {
	for _, f := range figures {
		if f.alone {
			continue
		}
		t.Run(f.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := Bench{NewGateway: newGateway, Dir: t.TempDir(), sizes: sizes{lamps: 12, commands: 5, alarms: 3, backlog: 2000}}
				if *full {
					b.sizes = fullSize
				}
				rows, err := b.Run(t.Context(), f.name)
				if err != nil || len(rows) == 0 {
					t.Fatal(rows, err)
				}
				t.Logf("%+v", rows)
				if left, _ := os.ReadDir(b.Dir); len(left) > 0 {
					t.Errorf("it left %v", left)
				}
			})
		})
	}
}

func TestLimitIsThatOfTheFormula(t *testing.T) {
	for p, want := range map[profile]time.Duration{slowLine: 19010 * time.Millisecond, slowField: 13094 * time.Millisecond} {
		s := p.street(250, nil)
		if s.Close(); s.limit.Truncate(time.Millisecond) != want {
			t.Errorf("%v: %v, want %v", p, s.limit, want)
		}
	}
}

func TestFiguresAreChosenByNameOrFirstWord(t *testing.T) {
	if chosen, err := choose([]string{"size", "alarm"}); err != nil || len(chosen) != 4 {
		t.Errorf("%d figures, %v", len(chosen), err)
	}
	if _, err := choose([]string{"al"}); err == nil {
		t.Error("half a word was taken")
	}
}

func TestArithmetic(t *testing.T) {
	samples := make([]time.Duration, 200)
	for i := range samples {
		samples[i] = time.Duration(200 - i)
	}
	if p50, p99, p100 := percentile(samples, 50), percentile(samples, 99), percentile(samples, 100); p50 != 100 || p99 != 198 || p100 != 200 {
		t.Errorf("percentiles: %d, %d, %d", p50, p99, p100)
	}
	if got := perDay([3]tally{{flash: 7}, {flash: 8}, {flash: 19}}, func(t tally) float64 { return t.flash }); got != 1440+96*10 {
		t.Errorf("one a minute and ten more at each boundary make %v a day", got)
	}
	if linear, quadratic := growth("", [3]float64{21, 25, 30}, ""), growth("", [3]float64{1, 25, 100}, ""); linear.Missed || !quadratic.Missed {
		t.Errorf("linear: %+v; quadratic: %+v", linear, quadratic)
	}
}

func TestUsageIsReadFromProc(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has it")
	}
	if u := (&process{pid: os.Getpid()}).usage(); u.err != nil || u.mapped < 1e6 || u.peak < u.mapped {
		t.Errorf("%+v", u)
	}
	if u := (&process{pid: -1}).usage(); u.err == nil {
		t.Error("a process that is gone has a usage")
	}
}
