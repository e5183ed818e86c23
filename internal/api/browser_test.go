package api

import (
	"context"
	"encoding/csv"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"lmmd/internal/api/apitest"
)

// browser is a tab of headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

// browse opens a page. The test fails if the page throws, or breaks its content security policy.
func browse(t *testing.T, url string) browser {
	names := []string{"chromium", "chromium-browser", "google-chrome"}
	found := slices.IndexFunc(names, func(name string) bool { _, err := exec.LookPath(name); return err == nil })
	if found < 0 && os.Getenv("LMMD_TEST_REQUIRE") == "1" {
		t.Fatal("Chromium is not installed")
	} else if found < 0 {
		t.Skip("Chromium is not installed")
	}
	ctx, stop := context.WithTimeout(context.Background(), 4*time.Minute)
	ctx, quit := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(names[found]), chromedp.NoSandbox, chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	ctx, shut := chromedp.NewContext(ctx)
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err != nil {
				return
			}
			// The browser logs each refusal by the server, which the tests provoke.
			if (m.IsException() || m.Type == "error") && !(m.Source == "network" && strings.Contains(m.Text, "status of 4")) {
				t.Errorf("the page reported: %s", m)
			}
		}
	}()
	t.Cleanup(func() { shut(); quit(); stop(); <-done })
	b := browser{t, ctx}
	b.do(chromedp.EmulateViewport(1200, 900), chromedp.Navigate(url))
	return b
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// eval returns the value of a JavaScript expression as text.
func (b browser) eval(format string, args ...any) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+fmt.Sprintf(format, args...)+")"))
	if err != nil {
		b.t.Fatal(err)
	}
	return value
}

// await waits for an element that matches the selector and holds the text.
func (b browser) await(selector, text string) {
	b.t.Helper()
	present := fmt.Sprintf("[...document.querySelectorAll(%q)].some((e) => e.textContent.includes(%q))", selector, text)
	if _, err := chromedp.Run(b.ctx, chromedp.Poll[bool](present, chromedp.WithPollingInterval(50*time.Millisecond), chromedp.WithPollingTimeout(time.Minute))); err != nil {
		b.t.Fatalf("no %s holds %q (%v); the page says:\n%s", selector, text, err, b.eval("document.body.innerText"))
	}
}

func (b browser) click(selector, text string) {
	b.t.Helper()
	b.await(selector, text)
	b.eval("[...document.querySelectorAll(%q)].find((e) => e.textContent.includes(%q)).click()", selector, text)
}

func (b browser) set(selector, value string) {
	b.t.Helper()
	b.await(selector, "")
	b.eval(`Object.assign(document.querySelector(%q), {value: %q}).dispatchEvent(new Event("change", {bubbles: true}))`, selector, value)
}

func (b browser) upload(name, content string) {
	b.t.Helper()
	path := filepath.Join(b.t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		b.t.Fatal(err)
	}
	b.await(".drop input", "")
	b.do(chromedp.SetUploadFiles(".drop input", []string{path}))
}

// report waits for a report, and returns the names of the plots that it shows.
func (b browser) report() string {
	b.t.Helper()
	b.await("[data-ready]", "Estimates")
	return b.eval(`[...document.querySelectorAll("figure")].filter((f) => f.querySelector("img")?.naturalWidth > 0).map((f) => f.dataset.plot).join(" ")`)
}

func TestBrowserGoesFromUploadToReport(t *testing.T) {
	const key = "a-key-for-the-page"
	const hostile = `<img src=x onerror="window.owned=1">'$(exit 1)`
	var file strings.Builder
	w := csv.NewWriter(&file)
	w.Write([]string{"Date", hostile, "</script><b id=owned>=1+1"})
	price := 100.0
	for i, r := range apitest.Returns(1, 300) {
		price *= 1 + r/100
		w.Write([]string{time.Date(2020, 1, 1+i, 0, 0, 0, 0, time.UTC).Format("02/01/2006"), fmt.Sprint(price), fmt.Sprint(i % 7)})
	}
	w.Flush()
	c := start(t, setup{keys: key})
	b := browse(t, c.URL)

	b.await("dialog[open]", "API key")
	b.set("#key", "a-wrong-key")
	b.click("dialog button", "Continue")
	b.await("dialog[open] .error:not([hidden])", "not accepted")
	b.set("#key", key)
	b.click("dialog button", "Continue")

	b.upload("<i>prices.csv", file.String())
	b.await(".preview th", hostile)
	b.await(".badge", "day first")
	b.set("#family", "sv")
	b.click("#fit", "")
	b.await(".notice.error", "log_returns")
	b.set(`[data-pointer="/data/transform"] select`, "log_returns")
	b.click("#fit", "")
	if got, want := b.report(), "data volatility state forecast density news residuals qq acf"; got != want {
		t.Errorf("the report shows %q, want %q", got, want)
	}
	b.await("h1", "sv model of "+hostile)
	first := c.With("X-API-Key", key).Get("/fits").Number("items.0.result.log_likelihood")
	b.await(".tiles dd", fmt.Sprintf("%.4f", first))

	// The command that the page shows must repeat the fit, and must not show the key.
	command := b.eval(`document.querySelector(".command code").textContent`)
	if strings.Contains(command, key) {
		t.Error("the command shows the key")
	}
	if _, err := exec.LookPath("curl"); err == nil {
		shell := exec.CommandContext(t.Context(), "sh", "-c", command)
		shell.Env = append(os.Environ(), "LMMD_API_KEY="+key, "no_proxy=*")
		if out, err := shell.Output(); err != nil || !strings.Contains(string(out), fmt.Sprint(`"log_likelihood":`, first)) {
			t.Errorf("%s\ngave %s, %v", command, out, err)
		}
	}

	b.set(`.toolbar [name="from"]`, "never")
	b.await(`[data-plot="state"] .error`, "not a time")
	b.set(`.toolbar [name="from"]`, "2020-06")
	b.await(`[data-plot="state"] img`, "")

	b.click("a.button", "Change the model")
	b.set(`[data-pointer="/fixed"] textarea`, "phi = 0.5")
	b.click("#fit", "")
	b.report()
	b.await("tr.current", "phi = 0.5")
	b.await("tr .badge", "best")

	b.click("nav a", "Fits")
	b.await("td a", hostile)
	if got := b.eval(`[window.owned, document.querySelector("#owned, main i"),
		performance.getEntriesByType("resource").find((r) => !r.name.includes(location.origin))].some(Boolean)`); got != "false" {
		t.Error("a name was taken as markup, or the page loaded something from outside")
	}
}

func TestBrowserSettlesAFileAndCancelsAFit(t *testing.T) {
	c := start(t, setup{idle: true})
	b := browse(t, c.URL)
	b.upload("empty.csv", "")
	b.await(".notice.error", "empty")

	file := "date;cases\n"
	for i := range 12 {
		file += fmt.Sprintf("01/%02d/2024;%d\n", i+1, i*i%11)
	}
	b.upload("cases.csv", file)
	b.await(".notice.warning", "date_order")
	b.set(`select[name="date_order"]`, "dmy")
	b.click("button", "Read again")
	b.await(".preview td", "2024-12-01")
	b.click("#fit", "")
	b.await(`[role="status"]`, "Waiting for a worker")
	b.click("#cancel", "")
	b.await(".notice", "cancelled")
}

func TestBrowserTakesTermsAndForecastsThem(t *testing.T) {
	c := start(t, setup{})
	b := browse(t, c.URL)
	file := "cases,shop\n"
	for i := range 60 {
		file += fmt.Sprintf("%d,%s\n", i*i%11+i/10, []string{"east", "west", "west"}[i%3])
	}
	b.upload("cases.csv", file)
	b.await(".preview th", "shop")
	b.click(`[data-pointer="/model/covariates"] label`, "shop")
	b.set(`[data-pointer="/model/covariates"] input.terms`, "t, fourier(12, 1)")
	b.click("#fit", "")
	if got := b.report(); !strings.Contains(got, "forecast") {
		t.Errorf("the report shows %q, and no forecast", got)
	}
	b.await("tr", "b_shop_west")
	b.await("tr", "b_fourier(12, 1)_cos1")
	b.click("a.button", "Change the model")
	b.await(".command code", `["shop","t","fourier(12, 1)"]`)
}

// Each family's example must survive the form: what it shows is what it sends.
func TestBrowserFormHoldsEveryFamily(t *testing.T) {
	c := start(t, setup{idle: true})
	b := browse(t, c.URL)
	for _, item := range c.Get("/models").List("items") {
		family := item.(object)
		name, ok := family["example_data"].(string)
		if !ok {
			continue
		}
		fit := c.Do(202, "POST /fits", exampleRequest(t, c, family["example"].(object), name))
		b.eval("location.hash = %q", fmt.Sprintf("#/datasets/%s?like=%s", fit.Text("dataset"), fit.ID()))
		b.await(".command code", fit.Text("dataset"))
		shown := b.eval(`document.querySelector(".command code").textContent.match(/-d '(.*)'$/s)[1]`)
		again := c.Do(202, "POST /fits", []byte(shown))
		for option, want := range fit.At("request.model").(object) {
			got, sent := again.At("request.model").(object)[option]
			usual := slices.ContainsFunc(family["options"].([]any), func(o any) bool {
				return o.(object)["name"] == option && fmt.Sprint(o.(object)["default"]) == fmt.Sprint(want)
			})
			if strings.Trim(fmt.Sprint(got), "[]") != strings.Trim(fmt.Sprint(want), "[]") && (sent || !usual) {
				t.Errorf("%s: the form turned %s from %v to %v", family["name"], option, want, got)
			}
		}
	}
}

func TestBrowserRanksOnlyFitsWithTheSameFlatStart(t *testing.T) {
	c := start(t, setup{})
	request := exampleRequest(t, c, object{"model": object{"family": "arima", "y": "flow", "arima": []int{1, 0, 0}}}, "nile.csv")
	first := c.Run("/fits", request)
	c.Run("/fits", with(request, "model", object{"family": "structural", "y": "flow"}))
	b := browse(t, fmt.Sprintf("%s/#/datasets/%s?like=%s", c.URL, first.Text("dataset"), first.ID()))
	b.set(`[data-pointer="/model/arima"] input`, "1, 0, 1")
	b.click("#fit", "")
	if got := b.report(); !strings.Contains(got, "responses") {
		t.Errorf("the report shows %q, and no responses", got)
	}
	b.await(".tiles dd", "Kalman")
	b.await("tr.current", "arima: 1, 0, 1")
	b.await("p.quiet", "Left out: 1 fit")
}
