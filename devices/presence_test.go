package devices_test

import (
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/sim"
)

func TestDeadDeviceGoesOfflineIsAskedRarelyAndIsReadOnItsReturn(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.NewLamps(1, 1)[0]
		_, spy := r.wire("plc", sim.ModuleConfig{}, lamp)
		r.start(2 * second)
		lamp.SetPower(false)
		r.within("ONLINE false", r.until("offline", func() bool { return !r.online(lamp) }), 0, 66*second)
		r.equal("MODEL and STATUS", r.known(lamp, 0, "MODEL")+r.known(lamp, 0, "STATUS"), `"lampsim"null`)
		wait(5 * time.Minute)
		spy.heard()
		wait(246 * second)
		r.equal("questions in four minutes", only(spy.heard(), "get"), "[get 1/0@0+44 get 1/0@0+44]")
		r.equal("a command is still tried", r.set(lamp, 1, level(1)), 0x43)

		lamp.SetPower(true)
		r.within("return", r.until("online", func() bool { return r.online(lamp) }), 0, 123*second)
		wait(second)
		r.equal("LEVEL", r.known(lamp, 1, "LEVEL"), 100)
		r.equal("ONLINE", r.seen.history(at(lamp, 0), "ONLINE"), "[true false true]")
		r.equal("link failures", r.link().Failures, 0)
	})
}

func TestDeviceThatIsDeadFromTheStartSaysSo(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		lamp.SetDead(true)
		r.wire("plc", sim.ModuleConfig{}, lamp)
		r.start(10 * second)
		r.equal("LEVEL", r.known(lamp, 1, "LEVEL"), "unread")
		lamp.SetDead(false)
		r.equal("set", r.set(lamp, 1, level(1)), 0)
		wait(3 * second) // for a probe that was under way
		r.equal("ONLINE", r.seen.history(at(lamp, 0), "ONLINE"), "[false true]")
	})
}

func TestOneBurstOfNoiseDoesNotMakeADeviceOffline(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.NewLamps(1, 1)[0]
		r.wire("plc", sim.ModuleConfig{}, lamp)
		r.start(2 * second)
		lamp.Refuse(fieldproto.CodeDeviceTimeout)
		var calls []*devices.Call
		for endpoint := range uint8(4) {
			calls = append(calls, r.StartGet(r.Context(), at(lamp, endpoint)))
		}
		wait(2001 * ms)
		lamp.Refuse(fieldproto.CodeOK)
		for _, c := range calls {
			r.equal("outcome", outcome(c), 0x43)
		}
		wait(10 * second)
		r.equal("ONLINE", r.seen.history(at(lamp, 0), "ONLINE"), "[true]")
	})
}

func TestOneEndpointThatHangsDoesNotMakeADeviceOffline(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.NewLamps(1, 1)[0]
		_, tamper := r.wire("plc", sim.ModuleConfig{Latency: 400 * ms}, lamp)
		tamper.tell(lies{mapping: func(m fieldproto.Mapping) fieldproto.Code {
			if m.Table == 0x1002 {
				return fieldproto.CodeDeviceTimeout
			}
			return fieldproto.CodeOK
		}})
		r.start(2 * second)
		for range 5 {
			r.equal("get", r.get(lamp, 2), 0x43)
		}
		wait(3 * time.Minute)
		r.equal("ONLINE", r.seen.history(at(lamp, 0), "ONLINE"), "[true]")
		if asked := len(only(tamper.heard(), "get 1/2")); asked > 12 {
			r.Errorf("the endpoint was asked %d times", asked)
		}
	})
}

func TestDeviceThatRefusesIsOnlineAndIsNoLinkFailure(t *testing.T) {
	for refusal := fieldproto.CodeDeviceMalformed; refusal <= fieldproto.CodeDeviceBadValue; refusal++ {
		simulate(t, func(r *rig) {
			lamp := r.dimmers(1)[0]
			lamp.Refuse(refusal)
			r.wire("plc", sim.ModuleConfig{}, lamp)
			r.start(2 * second)
			r.equal("set", r.set(lamp, 1, level(1)), int(refusal))
			r.equal("ONLINE", r.seen.history(at(lamp, 0), "ONLINE"), "[true]")
			r.equal("failures", r.link().Failures, 0)
		})
	}
}

func TestLiveLampsDoNotWaitForDeadOnes(t *testing.T) {
	simulate(t, func(r *rig) {
		lamps := r.dimmers(60)
		for _, lamp := range lamps[:20] {
			lamp.SetDead(true)
		}
		r.wire("plc", sim.ModuleConfig{Latency: 100 * ms, DeadTime: 5 * second}, lamps...)
		r.start(2 * time.Minute)
		group := r.StartGroupSet(r.Context(), r.Addresses(), level(70))
		// Probes hold half of the buffers at most.
		r.within("40 live lamps", r.until("the last lamp", func() bool { return lamps[59].Level() == 70 }), 0, 1200*ms)
		result, _ := group.Wait()
		r.equal("ok and failed", []int{len(result.OK), len(result.Failed), code(result.Failed[0].Err)}, "[40 20 67]")
	})
}

func TestSampleOfADeadMeterFailsAtOnceAndSoonFindsItAgain(t *testing.T) {
	simulate(t, func(r *rig) {
		meter := r.NewDevice(1, sim.Meter())
		meter.SetDead(true)
		r.wire("plc", sim.ModuleConfig{}, meter)
		r.start(10 * time.Minute)
		sampled := func() bool {
			_, err := r.Sample(r.Context(), at(meter, 1))
			return err == nil
		}
		r.equal("a failed sample takes", timed(func() { sampled() }), "0s")
		meter.SetDead(false)
		r.within("return", r.until("a sample", sampled), 0, 6*second)

		r.SetVoltage(230)
		sampled()
		r.equal("what the observer heard", r.seen.history(at(meter, 1), "V"), "[220]")
	})
}
