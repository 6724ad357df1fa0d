// Package browsertest drives the console of a whole gateway in headless Chromium.
// It is a package apart so that no other test has to link chromedp.
package browsertest

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"lampgate/internal/testkit"
)

var shots = flag.String("shots", "", "a folder to save screenshots in")

// patience is long, since only a test that fails waits it out.
const patience = 2 * time.Minute

// A browser is one tab. Its methods fail the test if the page does not come to agree with them.
type browser struct {
	*testing.T
	tab context.Context
}

func startBrowser(t *testing.T) browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testkit.Need(t, "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		// Processes and windows that the test has no use for would take half of its time.
		chromedp.Flag("disable-features", "Translate,WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,InitialWebUI,"+
			"SpareRendererForSitePerProcess,BackForwardCache,RenderDocument"),
		chromedp.Flag("disable-site-isolation-trials", true), chromedp.Flag("disable-smooth-scrolling", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // without which Chromium does not run as root
		chromedp.Flag("host-resolver-rules", "MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	allocator, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	tab, closeTab := chromedp.NewContext(allocator)
	watched := make(chan struct{})
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		<-watched
	})
	messages := chromedp.Console(tab)
	go func() {
		defer close(watched)
		for m, err := range messages {
			if err == nil && (m.IsException() || m.Source == "security") {
				t.Errorf("the page reports: %v (%s:%d)", m, m.URL, m.Line+1)
			}
		}
	}()
	return browser{t, tab}
}

// step runs a part of the test in the same tab, and ends the test if it fails.
func (b browser) step(name string, f func(browser)) {
	if !b.Run(name, func(t *testing.T) { f(browser{t, b.tab}) }) {
		b.FailNow()
	}
}

func (b browser) do(what string, steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.tab, patience)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		b.Fatalf("%s: %v", what, err)
	}
}

func (b browser) open(url string) { b.Helper(); b.do(url, chromedp.Navigate(url)) }

func (b browser) phone() {
	b.Helper()
	b.do("becoming a phone", chromedp.EmulateViewport(360, 740, chromedp.EmulateMobile))
}

func (b browser) desktop() {
	b.Helper()
	b.do("becoming a desktop", chromedp.EmulateViewport(1280, 860))
}

func (b browser) speak(languages string) {
	b.Helper()
	params := emulation.SetUserAgentOverrideParams{UserAgent: "Chromium", AcceptLanguage: languages}
	if _, err := chromedp.Call(b.tab, emulation.SetUserAgentOverride, params); err != nil {
		b.Fatal(err)
	}
}

// click waits until an element is within a pointer's reach, and clicks it in the
// same turn of the page, since an update could move it from under a real mouse.
func (b browser) click(selector string) {
	b.Helper()
	b.until(fmt.Sprintf(`(e => {
		if (!e?.checkVisibility() || e.matches(":disabled")) return false;
		e.scrollIntoView({block: "center"});
		const box = e.getBoundingClientRect();
		const hit = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
		return e.contains(hit) && (hit.click(), true);
	})(document.querySelector(%q))`, selector))
}

// enter gives a field or a menu a value, as typing or choosing would.
func (b browser) enter(selector, value string) {
	b.Helper()
	b.until(fmt.Sprintf(`(e => (e.value = %q, e.value === %[1]q) && ["input", "change"].every(type => e.dispatchEvent(new Event(type))))(document.querySelector(%q))`, value, selector))
}

// sees waits until an element that is shown has this in its text.
func (b browser) sees(selector, text string) {
	b.Helper()
	b.until(fmt.Sprintf(`[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.textContent.includes(%q))`, selector, text))
}

func (b browser) counts(selector string, n int) {
	b.Helper()
	b.until(fmt.Sprintf(`document.querySelectorAll(%q).length === %d`, selector, n))
}

// until waits for an expression to be true.
func (b browser) until(expression string) {
	b.Helper()
	var err error
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		var holds bool
		if holds, err = chromedp.Run(b.tab, chromedp.Evaluate[bool]("Boolean("+expression+")")); holds {
			return
		}
	}
	b.shoot("failure")
	b.Fatalf("never true: %s (%v); the page says:\n%.1500q", expression, err, b.eval(`(document.querySelector("dialog[open]") ?? document.body).innerText`))
}

// eval returns the value of an expression, or of its promise, as text.
func (b browser) eval(expression string) string {
	b.Helper()
	text, err := chromedp.Run(b.tab, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
	if err != nil {
		b.Fatalf("%s: %v", expression, err)
	}
	return text
}

// fits checks that nothing makes the page or its dialog scroll sideways, and saves a screenshot if asked.
func (b browser) fits(name string) {
	b.Helper()
	b.until(`[document.documentElement, document.querySelector("#sheet")].every(e => e.scrollWidth <= e.clientWidth)`)
	b.shoot(name)
}

func (b browser) shoot(name string) {
	b.Helper()
	if *shots == "" {
		return
	}
	take := chromedp.FullScreenshot(100)
	if b.eval(`document.querySelector("dialog[open]")`) != "null" {
		take = chromedp.CaptureScreenshot()
	} else {
		b.eval("scrollTo(0, 0)")
	}
	picture, err := chromedp.Run(b.tab, take)
	if err == nil {
		err = os.WriteFile(filepath.Join(*shots, name+".png"), picture, 0o644)
	}
	if err != nil {
		b.Error(err)
	}
}
