// Package web holds lmmd's page and draws the plots of a fit.
//
// The page is static, and reaches the service through its public API alone, with the user's key. It
// builds every node with the DOM and never from markup, so users' text cannot become code.
package web

import (
	"embed"
	"net/http"
	"path"
	"strings"
)

//go:embed assets
var assets embed.FS

// pagePolicy lets the page load only its own files, and the plots that it has fetched.
const pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob: data:; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// PlotPolicy is the Content-Security-Policy for a plot that is opened by its URL.
const PlotPolicy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox"

// contentTypes does not rely on the machine's table, which on Windows may call a script plain text.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
	".png":  "image/png",
}

// Handler serves the page at / and its files under /assets/, and passes any other path to notFound.
func Handler(notFound http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name := strings.TrimPrefix(r.URL.Path, "/")
		if name == "" {
			name = "assets/index.html"
		}
		content, err := assets.ReadFile(name)
		if err != nil {
			notFound.ServeHTTP(w, r)
			return
		}
		header := w.Header()
		header.Set("Content-Type", contentTypes[path.Ext(name)])
		header.Set("Content-Security-Policy", pagePolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-cache")
		_, _ = w.Write(content) // the client has gone
	})
}
