//go:build unix

package modbus

import (
	"syscall"
	"testing"
	"time"

	"lampgate/internal/sim/metersim"
)

// BenchmarkSample is the CPU that sampling both endpoints of an S6-300 takes, at both ends of the link.
func BenchmarkSample(b *testing.B) {
	r := newRig(b)
	r.meter(metersim.S6300Config{Harmonics: true})
	r.cfg.Devices[0].Poll, r.cfg.Devices[0].SlowPoll = time.Hour, time.Hour
	r.start()
	b.ReportAllocs()
	began := cpuTime(b)
	for b.Loop() {
		for _, endpoint := range []uint8{1, 2} {
			if _, err := r.monitor.Sample(b.Context(), ref(1, endpoint)); err != nil {
				b.Fatal(err)
			}
		}
	}
	b.ReportMetric(float64((cpuTime(b)-began).Microseconds())/float64(b.N), "cpu-µs/op")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
