package campaign

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"

	"lampgate/internal/sim"
	"lampgate/internal/sim/line"
	"lampgate/internal/sim/mqttsim"
	"lampgate/internal/store"
)

// spell is how long a fault lasts: past a step of the program, and several readings.
const spell = 150 * time.Second

// A fault comes, checks that it is reported, and goes.
type fault struct {
	name string
	play func(*box)
}

// passing are the faults that leave nothing behind, so that any may follow another.
var passing = []fault{
	{"frames lost, corrupted and repeated", func(b *box) { b.spoilLine(badLine) }},
	{"noise", func(b *box) { b.spoilLine(line.Faults{Noise: 0.5}) }},
	{"late and reordered confirms", (*box).delayConfirms},
	{"serial module reboots", func(b *box) { b.reboot(b.plc, b.door) }},
	{"TCP module reboots", func(b *box) { b.reboot(b.radio, b.motion) }},
	{"port vanishes", func(b *box) { b.unplug(b.plc.Line.Unplug, b.plc.Line.Plug, b.upTo(spell)) }},
	{"broker restarts", (*box).restartBroker},
	{"uplink swallows bytes", func(b *box) { b.breakUplink(mqttsim.Swallow, spell) }},
	{"broker does not acknowledge", func(b *box) { b.breakUplink(mqttsim.NoAck, spell) }},
	{"power cuts", (*box).cutPower},
	{"full disk", func(b *box) { b.breakDisk(syscall.ENOSPC) }},
	{"read-only disk", func(b *box) { b.breakDisk(syscall.EROFS) }},
	{"second gateway", (*box).startSecond},
	{"clock jumps forward and back", func(b *box) { b.missetClock(time.Hour + b.upTo(100*time.Hour)) }},
	{"clock jumps back and forward", func(b *box) { b.missetClock(-time.Hour - b.upTo(100*time.Hour)) }},
}

func (b *box) spoilLine(f line.Faults) {
	before := b.plc.Line.Stats()
	b.plc.Line.SetFaults(f)
	b.sleep(spell)
	b.plc.Line.SetFaults(line.Faults{})
	if b.plc.Line.Stats().Noisy == before.Noisy {
		b.fail("the line was not spoilt")
	}
}

// delayConfirms holds many back, and then a few until after their time-out.
func (b *box) delayConfirms() {
	for _, late := range []struct {
		share float64
		by    time.Duration
	}{{0.3, time.Second}, {0.01, 2 * b.timeout}} {
		b.plc.DelayConfirms(late.share, late.by)
		b.radio.DelayConfirms(late.share, late.by)
		b.sleep(spell / 2)
	}
	b.plc.DelayConfirms(0, 0)
	b.radio.DelayConfirms(0, 0)
}

func (b *box) reboot(m *sim.Module, alarm *sim.Device) {
	for _, silence := range []time.Duration{0, 2 * time.Second, time.Minute} {
		alarm.Trigger() // an empty list shows no restart
		b.sleep(lag + b.upTo(time.Minute))
		restarts, back := b.told("RESTARTED", "true"), b.excuse(blind)
		b.excuse(forgetful)()
		m.Reboot(silence)
		b.awaitNews(restarts+1, "RESTARTED", "true")
		b.awaitControl()
		back()
	}
}

func (b *box) restartBroker() {
	for range 3 {
		b.sleep(b.upTo(time.Minute))
		back := b.excuse(deaf)
		b.broker.Restart(nil)
		b.awaitControl()
		back()
		b.await("the broker had its retained topics again", func() bool {
			held := b.broker.Retained()
			return string(held[root+"status"]) == "online" && held[root+"devices/plc"] != nil && held[root+"state/00000000000000D1/0"] != nil
		})
	}
}

func (b *box) breakUplink(mode mqttsim.Mode, d time.Duration) {
	defer b.excuse(deaf)()
	dials := b.broker.Dials()
	b.setUplink(mode)
	b.sleep(d)
	if b.broker.Dials() == dials {
		b.fail("the gateway did not notice that the uplink was dead")
	}
	b.broker.Cut() // or the broker would take messages out of turn, having dropped those before them
	b.setUplink(mqttsim.Up)
	b.awaitControl()
}

// powerCycle kills the gateway, lets meanwhile happen, and boots it.
func (b *box) powerCycle(meanwhile func()) {
	defer b.excuse(dead)()
	b.kill()
	meanwhile()
	b.boot()
	b.awaitControl()
}

// awaitToggle returns at the worst moment to die: a toggle has run, and its reply has not left.
func (b *box) awaitToggle() {
	toggles := b.relay.Counts().Toggles
	for deadline := time.Now().Add(recovery); b.relay.Counts().Toggles == toggles && time.Now().Before(deadline); {
		b.sleep(2 * time.Millisecond)
	}
}

func (b *box) cutPower() {
	for i := range 4 {
		b.sleep(b.upTo(time.Minute))
		if i%2 == 0 {
			b.awaitToggle()
		}
		b.powerCycle(func() { b.sleep(b.upTo(15 * time.Second)) })
	}
}

func (b *box) breakDisk(errno syscall.Errno) {
	b.excuse(renumbered)()
	failed, mended := b.told("STORE", `"failed"`), b.told("STORE", `"ok"`)
	b.disk.Store(&errno)
	b.awaitNews(failed+1, "STORE", `"failed"`)
	b.awaitControl()
	b.sleep(spell / 2)
	b.breakUplink(mqttsim.Down, spell/2) // so that memory has to hold a backlog
	b.disk.Store(nil)
	b.awaitNews(mended+1, "STORE", `"ok"`)
}

func (b *box) startSecond() {
	if _, err := b.build(b.ctx); !errors.Is(err, store.ErrLocked) {
		b.t.Fatalf("a second gateway gave %v", err)
	}
	b.sleep(spell)
}

// missetClock puts the clock off by a time that it cannot tell from the truth, and right again.
func (b *box) missetClock(offset time.Duration) {
	stepped, right := b.told("TIME", `"stepped"`), b.mislead(offset)
	b.wall.Step(b.now().Add(offset))
	b.awaitNews(stepped+1, "TIME", `"stepped"`)
	b.awaitControl()
	b.sleep(spell)
	b.await("the lamps followed the wrong clock", func() bool { return b.street[0].Level() == b.level(b.wall.Now()) })
	b.wall.Step(b.now())
	b.awaitNews(stepped+2, "TIME", `"stepped"`)
	b.sleep(time.Minute)
	right()
}

func (b *box) database() string { return filepath.Join(b.dir, "data", store.FileName) }

// harms are what bad flash does to a file.
var harms = map[string]func(data []byte, dice *rand.Rand) []byte{
	"truncated": func(data []byte, dice *rand.Rand) []byte { return data[:dice.IntN(20<<10)] },
	"damaged": func(data []byte, dice *rand.Rand) []byte {
		for i := dice.IntN(512); i < len(data); i += 1 + dice.IntN(2048) {
			data[i] ^= 0xFF
		}
		return data
	},
}

func (b *box) harmDatabase(harm func([]byte, *rand.Rand) []byte) {
	data, err := os.ReadFile(b.database())
	b.must(err)
	b.must(os.WriteFile(b.database(), harm(data, b.dice), 0o600))
}

// installNewerDatabase writes a file as a release with format 200 would, and returns its bytes.
func (b *box) installNewerDatabase() []byte {
	b.must(os.MkdirAll(filepath.Dir(b.database()), 0o750))
	db, err := bolt.Open(b.database(), 0o600, &bolt.Options{PageSize: 4096, NoSync: true})
	b.must(err)
	const key, version = "mformat", "\x00\x00\x00\x00\x00\x00\x00\xC8"
	sum := crc32.Checksum([]byte(key+version), crc32.MakeTable(crc32.Castagnoli))
	b.must(db.Update(func(tx *bolt.Tx) error {
		meta, _ := tx.CreateBucket([]byte("m"))
		return meta.Put([]byte(key), append(binary.BigEndian.AppendUint32(nil, sum), version...))
	}))
	b.must(db.Close())
	data, err := os.ReadFile(b.database())
	b.must(err)
	return data
}
