package browsertest

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"lampgate/internal/sim"
	"lampgate/internal/testkit"
	"lampgate/tables"
)

// One browser serves every part, since starting it costs more than they do.
func TestInChromium(t *testing.T) {
	b := startBrowser(t)
	c := startCabinet(t, 24, true)
	for _, part := range []struct {
		name string
		run  func(browser, *cabinet)
	}{
		{"signing in", signIn}, {"at a glance", glance}, {"a lamp", commandALamp}, {"a group", commandAGroup},
		{"attributes", attributes}, {"points and frames", pointsAndFrames}, {"English", english},
		{"markup and secrets", markupAndSecrets}, {"out of view", outOfView}, {"signing out", signOut},
	} {
		b.step(part.name, func(b browser) { part.run(b, c) })
	}
	c.stop()
	c = startCabinet(t, 320, false, sim.Dimmer())
	b.step("a long street", func(b browser) { longStreet(b, c) })
	b.step("other sites", func(b browser) { otherSites(b, c) })
}

func signIn(b browser, c *cabinet) {
	b.phone()
	b.speak("ja,zh-HK,en")
	b.open(c.url)
	b.sees("#signin", "登入主控台")
	b.enter("#password", "wrong")
	b.click("#signin button")
	b.sees("#signin-result", "密碼不正確")
	b.fits("phone-zh-signin")
	b.enter("#password", password)
	b.click("#signin button")
	b.sees("h1", "信義-017")
}

func glance(b browser, c *cabinet) {
	b.sees(tile(c.lamps[0]), "60%")
	b.sees(tile(c.lamps[2]), "30%")
	b.sees("#census", "共 24 盞，24 盞開啟")
	b.sees("#clock", "2026-06-01 23:2") // the cabinet's, whatever the browser's zone
	b.counts("#links .card.good", 3)
	b.sees("#links .card.warn", "DREAMS")
	b.sees("#tonight", "日落 18:40")
	b.sees("#tonight .current", "23:00 60%")
	b.sees("#power", "最高 2.4 kW")
	b.sees("#power .reading", "1.38 kW")
	b.until(`document.querySelector("#power .line").getAttribute("d").split("M").length === 3`) // in two runs
	b.sees("#faults", "目前沒有故障")

	c.door.SetOpen(true)
	b.sees("#faults", "箱門開啟")
	b.sees("#verdict", "1 項故障")
	b.fits("phone-zh")
}

func wantLevel(b browser, lamp *sim.Device, want float64) {
	b.Helper()
	testkit.Eventually(b.T, fmt.Sprintf("%v at %v%%", lamp.Address(), want), func() bool { return lamp.Level() == want })
}

func commandALamp(b browser, c *cabinet) {
	lamp := c.lamps[0]
	b.click(tile(lamp))
	b.enter("#hold", "1h")
	b.click("#presets [value='25']")
	b.sees("#result", "已設為 25%")
	wantLevel(b, lamp, 25)
	b.sees("#sheet-facts", "手動控制 · 至 06/02 00:2")
	b.fits("phone-zh-lamp")
	if want := fmt.Sprintf(`source="console 127.0.0.1" topic=set/%v/1 attrs="TARGET=25" for=1h`, lamp.Address()); !strings.Contains(c.log.String(), want) {
		b.Errorf("the log lacks %s", want)
	}
	b.click("#resume")
	wantLevel(b, lamp, 60)
	b.click("#blink")
	b.sees("#result", "閃爍完成")
	b.click("#sheet .close")

	c.lamps[8].Refuse(0x43)
	b.click(tile(c.lamps[8]))
	b.click("#presets [value='0']")
	b.sees("#result .bad", "設備沒有回應")
	b.click("#sheet .close")
}

func commandAGroup(b browser, c *cabinet) {
	b.enter("#group", markupGroup)
	b.counts("#tiles .tile", 2)
	b.click("#command-group")
	b.sees("#sheet-state", "將同時控制 2 盞燈")
	b.click("#presets [value='0']") // which only chooses
	b.sees("#apply", "關燈")
	b.click("#presets [value='100']")
	b.click("#apply")
	b.sees("#result", "已設為 100%")
	wantLevel(b, c.lamps[2], 100)
	wantLevel(b, c.lamps[3], 100)
	wantLevel(b, c.lamps[4], 60)
	if strings.Contains(c.log.String(), `100%?" attrs="TARGET=0"`) {
		b.Error("one tap turned a group off")
	}
	c.lamps[3].Refuse(0x43)
	b.click("#apply")
	b.sees("#result .bad", "成功 1 筆，失敗 1 筆")
	b.sees("#result .chip", "信義路-4")
	b.fits("phone-zh-group")
	b.click("#sheet .close")
	b.enter("#group", "all")
}

func attributes(b browser, c *cabinet) {
	lamp := c.lamps[1]
	b.click(tile(lamp))
	b.click("[data-read='2']")
	b.sees("#result", "已從設備讀取")
	b.sees("#endpoints tr", "W 實功率60 W")
	b.click("[data-edit='THRES']")
	b.enter("#editor-value", "500")
	b.click("#editor-write")
	b.sees("#editor-result", "無法接受這個數值")
	b.fits("phone-zh-editor")
	b.enter("#editor-value", "７０")
	b.click("#editor-write")
	b.sees("#result", "已寫入 THRES")
	if got := lamp.Attrs(3)["THRES"]; !got.Equal(tables.Number(70)) {
		b.Errorf("THRES is %v, want 70", got)
	}
	b.click("#sheet .close")
}

func pointsAndFrames(b browser, _ *cabinet) {
	b.click("#dreams summary")
	b.sees("#points tr", "AI10頻率meter 總電表: HZ60 Hz")
	b.sees("#points tr", "實功 Dead Band")
	b.click("nav [href='#frames']")
	b.enter("#frames-link", "plc")
	b.sees("#frames-list .sent", "read table")
	b.click("#frames-pause")
	b.click("#frames-list summary")
	b.sees("#frames-list tr", "CRC")
	b.fits("phone-zh-open")
}

func english(b browser, _ *cabinet) {
	b.click("#language")
	b.sees("#faults", "Cabinet door is open")
	b.do("reloading", chromedp.Reload())
	b.sees("#tonight", "Sunset 18:40") // the choice outweighs the browser's
	b.counts("#tiles .tile", 24)
	b.fits("phone-en")
	b.desktop()
	b.fits("desktop-en")
	b.click(device("#others", 0xA1))
	b.sees("#endpoints", "Three-phase meter")
	b.fits("desktop-en-meter")
	b.click("#sheet .close")

	// Each word is in both languages, with the same values in it.
	const shape = `Promise.all(["en", "zh-TW"].map(tag => import("./lang/" + tag + ".js"))).then(all => {
		const [en, zh] = all.map(m => Object.entries(m.default).map(([key, text]) => key + (text.match(/{\w*}/g) ?? []).sort()));
		return [...en.filter(key => !zh.includes(key)), ...zh.filter(key => !en.includes(key))];
	})`
	if odd := b.eval(shape); odd != "" {
		b.Errorf("the languages differ in %s", odd)
	}
}

func markupAndSecrets(b browser, c *cabinet) {
	b.sees("#links", markupModel)
	b.sees("#tonight", markupGroup)
	b.click(tile(c.lamps[23]))
	b.sees("#sheet-title", markupName)
	b.counts("img", 1) // the logo
	b.click("#sheet .close")

	everything := c.log.String() + b.eval(`Promise.all(["", "session", "metrics", "api/status", "api/devices", "api/dreams", "api/tonight"]
		.map(async path => (await fetch(path)).text()))`)
	for _, secret := range []string{"correct horse", brokerPassword, "$2a$"} {
		if strings.Contains(everything, secret) {
			b.Errorf("%q is in a page or in the log", secret)
		}
	}
	if outside := b.eval(`performance.getEntriesByType("resource").map(e => e.name).filter(url => !url.startsWith(location.origin))`); outside != "" {
		b.Errorf("the page fetched %s", outside)
	}
}

func outOfView(b browser, _ *cabinet) {
	const asked = `(async () => {
		const [real, asked] = [fetch, []];
		const view = hidden => {
			Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
			document.dispatchEvent(new Event("visibilitychange"));
		};
		window.fetch = (...args) => (asked.push(document.hidden), real(...args));
		view(true);
		await new Promise(done => setTimeout(done, 2200));
		view(false);
		return [...new Set(asked)];
	})()`
	if got := b.eval(asked); got != "false" {
		b.Errorf("the page asked while hidden was %q, want only false", got)
	}
}

func signOut(b browser, _ *cabinet) {
	b.click("#signout")
	b.sees("#signin", "Sign in")
	b.counts("#tiles .tile", 0)
}

func longStreet(b browser, c *cabinet) {
	b.speak("zh-TW")
	b.open(c.url)
	b.counts("#tiles.small .tile.lit", 300)
	b.fits("desktop-zh-long")
	b.phone()
	b.fits("phone-zh-long")
	b.click("#next")
	b.counts("#tiles .tile", 20)
	b.enter("#search", "路-３１７")
	b.counts("#tiles .tile", 1)
	b.sees(tile(c.lamps[316]), "信義路-317")
}

// otherSites tries a console that has no password, where only the guards stand in the way.
func otherSites(b browser, c *cabinet) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><form method=post enctype=text/plain action=%sapi/set/group/all>
			<input name='{"attrs":{"TARGET":0},"id":"' value='"}'><button>go</button></form>`, c.url)
	}))
	defer site.Close()
	b.open(site.URL)
	b.click("button")
	b.sees("body", "comes from another site's page")

	b.open(strings.Replace(c.url, "127.0.0.1", "rebound.test", 1) + "api/status")
	b.sees("body", "does not answer to the name")
	if strings.Contains(c.log.String(), "command") {
		b.Errorf("a command got through:\n%s", c.log.String())
	}

	b.open(c.url)
	b.sees("#census", "320")
	c.stop()
	b.sees("#lost", "連不上閘道器")
}
