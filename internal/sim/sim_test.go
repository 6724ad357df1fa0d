package sim_test

import (
	"encoding/hex"
	"fmt"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"lampgate/fieldproto"
	"lampgate/internal/sim"
	"lampgate/tables"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig talks to one module in bytes, as a gateway of another make would.
type rig struct {
	*testing.T
	*sim.Cabinet
	module *sim.Module
	client *fieldproto.Client
}

func simulate(t *testing.T, cfg sim.ModuleConfig, f func(rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		cab := sim.NewCabinet(1)
		defer cab.Close()
		m := cab.NewModule(cfg)
		conn, err := m.Dial(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		client := fieldproto.NewClient(conn, cfg.Link)
		defer client.Close()
		client.SetLimits(fieldproto.Limits{SimOp: 8, MaxLen: 256})
		f(rig{t, cab, m, client})
	})
}

func (r rig) add(endpoints ...sim.Endpoint) *sim.Device {
	d := r.NewDevice(tables.Address(len(r.module.Devices())+1), endpoints...)
	r.module.Add(d)
	return d
}

func (r rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r rig) equal(what string, got, want any) {
	r.Helper()
	if g, w := fmt.Sprint(got), strings.ReplaceAll(fmt.Sprint(want), "_", ""); g != w {
		r.Errorf("%s = %s, want %s", what, g, w)
	}
}

func (r rig) table(id uint16, offset, size int) string {
	data, err := r.client.ReadTable(r.Context(), id, uint16(offset), uint16(size))
	r.must(err)
	return fmt.Sprintf("%X", data)
}

func (r rig) await() fieldproto.MapStatus {
	for {
		synctest.Wait()
		status, err := r.client.MapStatus(r.Context(), 0x1001)
		if r.must(err); status.Code != fieldproto.CodeBufferBusy {
			return status
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func mapping(d *sim.Device, endpoint, offset, size int) fieldproto.Mapping {
	return fieldproto.Mapping{Buffer: 0x1001, Device: uint64(d.Address()), Table: uint16(0x1000 + endpoint), Offset: uint16(offset), Size: uint16(size)}
}

func (r rig) read(d *sim.Device, endpoint, offset, size int) string {
	r.must(r.client.MapRead(r.Context(), mapping(d, endpoint, offset, size)))
	status := r.await()
	if status.Code != fieldproto.CodeOK {
		return fmt.Sprintf("error %02X", uint16(status.Code))
	}
	return r.table(0x1001, 0, int(status.Size))
}

func (r rig) write(d *sim.Device, endpoint, offset int, digits string) uint16 {
	data, err := hex.DecodeString(digits)
	r.must(err)
	r.must(r.client.WriteTable(r.Context(), 0x1001, 0, data))
	r.must(r.client.MapWrite(r.Context(), mapping(d, endpoint, offset, len(data))))
	return uint16(r.await().Code)
}

func (r rig) newestEvent() string { return r.table(tables.EventListID, 4, 16) }

func TestDimmedLampDrawsLessAndItsEnergyAddsUp(t *testing.T) {
	simulate(t, sim.ModuleConfig{}, func(r rig) {
		lamp := r.add(sim.Dimmer(), sim.Meter(), sim.LEDStatus())
		r.equal("set", r.write(lamp, 1, 2, "3C"), 0)
		time.Sleep(100 * time.Hour)
		r.equal("dimmer", r.read(lamp, 1, 0, 9), "01CB3C")
		r.equal("meter to KWH", r.read(lamp, 2, 0, 16), "01_00_0898_0003_005F_00001770_00000258")
		r.equal("LED status", r.read(lamp, 3, 0, 99), "01_01_0000_0050_9A_64_0004_000003E8")
		r.equal("burn time", lamp.BurnTime(), 100*time.Hour)

		r.equal("CLR", r.write(lamp, 2, 1, "00"), 0)
		r.equal("KWH", r.read(lamp, 2, 12, 4), "00000000")
		r.equal("above 100", r.write(lamp, 1, 2, "FF"), 0)
		r.equal("level", lamp.Level(), 100)
		r.equal("counts", lamp.Counts(), sim.Counts{Reads: 4, Writes: 3, Clears: 1})
	})
}

func TestDeviceRefusesWhatTheStandardDoes(t *testing.T) {
	simulate(t, sim.ModuleConfig{}, func(r rig) {
		d := r.add(sim.Switch(), sim.Disabled(), sim.Timer(1))
		r.equal("descriptors", r.read(d, 0, 0x1E, 99), "000C_C9400003_FF800000_CA000006")
		r.equal("read-only", r.write(d, 1, 1, "C901"), 0x47)
		r.equal("past the end", r.write(d, 1, 3, "01"), 0x46)
		r.equal("disabled", r.read(d, 2, 0, 1), "error 45")
		r.equal("24:00", r.write(d, 3, 2, "05A0"), 0x47)
		r.equal("STATUS", r.write(d, 0, 0x1C, "0001"), 0x47)
		r.equal("writes", d.Counts().Writes, 0)

		r.equal("restart", r.write(d, 0, 0x1C, "8000"), 0)
		r.equal("toggle", r.write(d, 1, 2, "02"), 0)
		r.equal("level", d.Level(), 0)
		r.equal("counts", d.Counts(), sim.Counts{Reads: 1, Writes: 2, Toggles: 1, Restarts: 1})
	})
}

func TestMainMeterSumsTheCabinetAndSeesTheSupply(t *testing.T) {
	simulate(t, sim.ModuleConfig{}, func(r rig) {
		meter := r.add(sim.MainMeter(tables.ThreePhaseMeter), sim.Alarm(sim.PowerLoss))
		rgb, two := r.add(sim.Dimmer3()), r.add(sim.Dimmer2(2), sim.Switch())
		r.write(rgb, 1, 2, "5A1E3C")
		r.write(two, 1, 2, "6464")
		r.SetForeignLoad(30)
		r.SetVoltage(200)
		r.SetPowerFactor(0.5)
		a := meter.Attrs(1)
		r.equal("W, W.R, VA, V.S", []tables.Value{a["W"], a["W.R"], a["VA"], a["V.S"]}, "[90 30 180 200]")

		r.SetSupply(false)
		a = meter.Attrs(1)
		r.equal("W, V", []tables.Value{a["W"], a["V"]}, "[0 0]")
		r.equal("lamp", r.read(rgb, 1, 0, 5), "error 43")
		r.equal("event", r.newestEvent(), "0001_0000000000000001_02_98_00010700")
		r.SetSupply(true)
		r.equal("watts", r.Watts(), 230)

		r.SetNoise(0.02)
		var squares float64
		for range 400 {
			w, _ := meter.Attrs(1)["W"].Number()
			squares += (w/230 - 1) * (w/230 - 1)
		}
		r.equal("deviation", fmt.Sprintf("%.2f", math.Sqrt(squares/400)), "0.02")
	})
}

func TestTimerSwitchesForAYearWithNobodyLooking(t *testing.T) {
	simulate(t, sim.ModuleConfig{}, func(r rig) {
		lamp := r.add(sim.Switch(), sim.Timer(3))
		r.equal("noon; on at 18:00, off at 06:00", r.write(lamp, 2, 2, "02D084380168"), 0)
		time.Sleep(365*24*time.Hour + 90*time.Minute)
		r.equal("event", r.newestEvent(), "02DA_0000000000000001_01_C9_00000000")
		r.equal("burn time", lamp.BurnTime(), 365*12*time.Hour)
		r.equal("clock", lamp.Attrs(2)["CLOCK"], `"13:30"`)
		lamp.PowerCycle()
		r.equal("clock", lamp.Attrs(2)["CLOCK"], `"00:00"`)
		r.equal("light", lamp.Light(), 100)
	})
}

func TestFaultsChangeTheLightAndNotTheLevel(t *testing.T) {
	simulate(t, sim.ModuleConfig{}, func(r rig) {
		lamp := r.add(sim.Dimmer(), sim.LEDStatus())
		for fault, want := range map[sim.Fault]string{
			sim.Healthy: "[0 40]", sim.StuckOn: "[100 100]", sim.IgnoresDimming: "[0 100]", sim.BurntOut: "[0 0]",
		} {
			lamp.Fail(fault)
			r.write(lamp, 1, 2, "00")
			off := lamp.Watts()
			r.write(lamp, 1, 2, "28")
			r.equal(fmt.Sprint("watts with fault ", fault), []float64{off, lamp.Watts()}, want)
			r.equal("level", lamp.Level(), 40)
		}
		lamp.Fail(sim.Cycling)
		time.Sleep(100 * time.Hour)
		r.equal("share of the time lit", fmt.Sprintf("%.1f", lamp.BurnTime().Hours()/100), "0.5")

		lamp.Fail(sim.Healthy)
		lamp.SetHealth(50)
		r.equal("watts", lamp.Watts(), 20)
		r.equal("event", r.newestEvent(), "0002_0000000000000001_02_9A_00043200")
	})
}

func TestAlarmsFollowTheirSettings(t *testing.T) {
	simulate(t, sim.ModuleConfig{}, func(r rig) {
		door := r.add(sim.Alarm(sim.DoorOpen))
		door.SetOpen(true)
		r.equal("open", r.read(door, 1, 0, 99), "01_01_0000_98_02_0001_01")
		door.SetOpen(false)
		r.write(door, 1, 1, "0A0005") // FREQ 10 s, DURATION 5 s
		door.Trigger()
		r.equal("within FREQ", r.newestEvent(), "0001_0000000000000001_01_98_00010200")
		r.equal("STAT", door.Attrs(1)["STAT"], 1)
		time.Sleep(10 * time.Second)
		r.equal("STAT", door.Attrs(1)["STAT"], 0)
		door.Trigger()
		r.equal("after FREQ", r.newestEvent(), "0002_0000000000000001_01_98_00030200")

		box := r.add(sim.Sensor(tables.Temperature, tables.Illuminance), sim.Threshold(tables.Temperature, math.NaN(), 60))
		start := time.Now()
		box.Follow(tables.Temperature, func(now time.Time) float64 { return 50 + math.Floor(now.Sub(start).Hours()) })
		time.Sleep(12 * time.Hour)
		r.equal("event", r.newestEvent(), "0003_0000000000000002_02_99_02620100")
		r.equal("sensor", r.read(box, 1, 4, 99), "97_08_0101026C_03018000")
	})
}

func TestLatencyDeathAndReboot(t *testing.T) {
	simulate(t, sim.ModuleConfig{Latency: 400 * time.Millisecond}, func(r rig) {
		lamp := r.add(sim.Dimmer())
		timed := func() string {
			start := time.Now()
			return r.read(lamp, 1, 2, 1) + " after " + time.Since(start).String()
		}
		r.equal("the module's latency", timed(), "00 after 400ms")
		lamp.SetLatency(50 * time.Millisecond)
		r.equal("its own", timed(), "00 after 50ms")
		lamp.SetDead(true)
		r.equal("dead", timed(), "error 43 after 2s")
		lamp.SetDead(false)

		lamp.Operate(1, tables.Attrs{"LEVEL": tables.Number(7)})
		r.equal("event", r.newestEvent(), "0001_0000000000000001_01_CB_07000000")
		time.Sleep(2 * fieldproto.DefaultTiming().DuplicateTimeout) // its new SEQ is random, and may be its last
		r.module.Reboot(500 * time.Millisecond)
		r.equal("event", r.newestEvent(), strings.Repeat("0", 32))
		r.module.Move(r.NewModule(sim.ModuleConfig{}), lamp)
		r.equal("moved", timed(), "error 41 after 0s")
	})
}

func TestDelayedConfirmsAreOvertaken(t *testing.T) {
	simulate(t, sim.ModuleConfig{}, func(r rig) {
		r.table(tables.VersionID, 0, 1)
		r.module.DelayConfirms(1, time.Second)
		order := make(chan int)
		for i := range 8 {
			go func() { r.table(tables.VersionID, 0, 1); order <- i }()
			synctest.Wait()
		}
		var got []int
		for range 8 {
			got = append(got, <-order)
		}
		if fmt.Sprint(got) == "[0 1 2 3 4 5 6 7]" {
			r.Error("the confirms came in order")
		}
	})
}
