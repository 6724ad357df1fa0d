package campaign

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"lampgate/internal/sim/line"
)

func (b *bench) playFaults() {
	descriptors := b.descriptors()
	for _, f := range []struct {
		name   string
		play   func()
		wanted bool
	}{
		{"a second gateway", b.startSecond, true},
		{"a bad line", b.spoilLine, true},
		{"the port vanishes", b.pullPort, true},
		{"the broker restarts", b.restartBroker, b.RestartBroker != nil},
		{"the uplink swallows bytes", b.loseCarrier, true},
		{"a full disk", b.fillDisk, !b.Quick},
	} {
		if f.wanted && b.goOn(f.name) {
			f.play()
		}
	}
	b.await(fmt.Sprint("the gateway was back to its ", descriptors, " descriptors"), func() bool { return b.descriptors() <= descriptors })
	for i := 1; i <= b.Kills && b.goOn(fmt.Sprintf("kill -9, %d of %d", i, b.Kills)); i++ {
		b.killAndRestart()
	}
	b.awaitControl()
	b.revived()
	b.sleep(b.readings)
}

// goOn announces a fault, unless the run has failed: each one more would only wait in vain.
func (b *bench) goOn(fault string) bool {
	if b.ctx.Err() != nil || b.tally().Err() != nil {
		return false
	}
	if b.Progress != nil {
		b.Progress(fault)
	}
	return true
}

func (b *bench) check(err error) bool {
	if err != nil {
		b.fail("the bench failed: %v", err)
	}
	return err == nil
}

func (b *bench) startSecond() {
	second, err := startProcess(b.Program, b.wiringFile())
	if !b.check(err) {
		return
	}
	if status := second.wait(); status != 1 || !strings.Contains(second.log.String(), "another gateway is using this data folder") {
		b.fail("a second gateway ended with status %d:\n%s", status, &second.log)
	}
}

// spoilLine excuses the readings: these come so often that one repeated frame is too late.
func (b *bench) spoilLine() {
	defer b.excuse(blind)()
	b.plc.Line.SetFaults(badLine)
	b.sleep(2 * time.Second)
	b.plc.Line.SetFaults(line.Faults{})
	b.awaitControl()
}

func (b *bench) pullPort() {
	b.unplug(
		func() { b.check(errors.Join(os.Remove(b.wired.serial), b.pty.Close())) },
		func() { b.check(b.plugIn()) },
		b.upTo(time.Second))
}

func (b *bench) restartBroker() {
	defer b.excuse(deaf)()
	b.RestartBroker()
	b.awaitControl()
}

func (b *bench) loseCarrier() {
	defer b.excuse(deaf)()
	b.modem.swallow.Store(true)
	b.sleep(2 * time.Second)
	b.modem.swallow.Store(false) // too late for the connection, which only the gateway can end
	b.awaitControl()
}

func (b *bench) fillDisk() {
	err := b.refuseWrites(true)
	if errors.Is(err, errors.ErrUnsupported) || !b.check(err) {
		return
	}
	b.excuse(renumbered)()
	b.awaitNews(1, "STORE", `"failed"`)
	b.awaitControl()
	b.sleep(b.readings)
	b.check(b.refuseWrites(false))
	b.awaitNews(1, "STORE", `"ok"`)
}

// killAndRestart gives one process in four no time to finish starting.
func (b *bench) killAndRestart() {
	if b.dice.IntN(4) == 0 {
		b.sleep(b.upTo(100 * time.Millisecond))
	} else {
		b.awaitControl()
		b.revived()
		b.sleep(b.upTo(time.Second))
	}
	if b.down == nil {
		b.down = b.excuse(dead)
	}
	if !b.kill() {
		b.fail("the gateway ended by itself:\n%s", &b.log)
	}
	if p, err := startProcess(b.Program, b.wiringFile()); b.check(err) {
		b.process = p
	}
}

func (b *bench) revived() {
	if b.down != nil {
		b.down()
		b.down = nil
	}
}
