package api

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"lmmd/internal/fault"
	"lmmd/internal/jobs"
)

// Keys maps the hash of each API key to its owner. Looking up a hash takes a time that says
// nothing about the key.
type Keys map[[sha256.Size]byte]string

var ownerName = regexp.MustCompile(`^[\w.@-]{1,64}$`)

// ParseKeys reads keys separated by commas or white space, each as owner:secret or as a secret
// alone. Keys with one owner see the same data, so that a secret can be replaced. A word that
// begins with # starts a comment, which runs to the end of its line. No error quotes a key.
func ParseKeys(text string) (Keys, error) {
	const shortest = 8
	keys := Keys{}
	for line := range strings.Lines(text) {
		for entry := range strings.FieldsSeq(strings.ReplaceAll(line, ",", " ")) {
			if strings.HasPrefix(entry, "#") {
				break
			}
			owner, secret, named := strings.Cut(entry, ":")
			if !named {
				secret = entry
			}
			hash := sha256.Sum256([]byte(secret))
			if !named {
				owner = "key-" + hex.EncodeToString(hash[:8])
			}
			switch n := len(keys) + 1; {
			case !ownerName.MatchString(owner):
				return nil, fmt.Errorf("API key %d: write it as owner:secret, with an owner of letters, digits and . _ @ -", n)
			case len(secret) < shortest:
				return nil, fmt.Errorf("API key %d is shorter than %d characters; make one with `openssl rand -hex 24`", n, shortest)
			case keys[hash] != "":
				return nil, fmt.Errorf("API key %d repeats an earlier secret", n)
			}
			keys[hash] = owner
		}
	}
	return keys, nil
}

// Owners counts the distinct owners.
func (k Keys) Owners() int {
	owners := slices.Sorted(maps.Values(k))
	return len(slices.Compact(owners))
}

// authenticate returns the owner of a request's key. Without keys, everything has the owner "".
func (s *server) authenticate(r *http.Request) (string, error) {
	if len(s.Keys) == 0 {
		return "", nil
	}
	secret := r.Header.Get("X-API-Key")
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		secret = strings.TrimSpace(token)
	}
	if owner, ok := s.Keys[sha256.Sum256([]byte(secret))]; ok {
		return owner, nil
	}
	return "", fault.New(jobs.CodeUnauthorized, "", "this server needs a valid API key; send it in the header Authorization: Bearer KEY")
}

// guard keeps other web sites from driving a server that has no keys: by a form or a script, which
// the browser marks with their origin, or by pointing a name of their own at its address.
func (s *server) guard(next http.Handler) http.Handler {
	if len(s.Keys) > 0 {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case !s.knownHost(r.Host):
			s.refuse(w, r, fault.New(jobs.CodeForbidden, "", "this server has no API keys, and does not answer to the host name %.100q; "+
				"call it as localhost or by its address, or start it with --allowed-hosts", r.Host))
		case s.foreign(r):
			s.refuse(w, r, fault.New(jobs.CodeForbidden, "", "this server has no API keys, and does not take requests from another site's pages"))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func hostName(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.Trim(host, "[]."))
}

func (s *server) listedHost(host string) bool {
	return slices.ContainsFunc(s.AllowedHosts, func(allowed string) bool { return hostName(allowed) == hostName(host) })
}

func (s *server) knownHost(host string) bool {
	_, err := netip.ParseAddr(hostName(host))
	return err == nil || hostName(host) == "localhost" || s.listedHost(host) || slices.Contains(s.AllowedHosts, "*")
}

// foreign reports whether a browser sent the request for another origin. A link from elsewhere to
// a page is allowed.
func (s *server) foreign(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	if site == "cross-site" || site == "same-site" {
		return r.Method != http.MethodGet || r.Header.Get("Sec-Fetch-Dest") != "document"
	}
	origin := r.Header.Get("Origin")
	if origin == "" {
		return false
	}
	// Behind a proxy that rewrites Host, the origin has the public name.
	parsed, err := url.Parse(origin)
	return err != nil || !strings.EqualFold(parsed.Host, r.Host) && !s.listedHost(parsed.Host)
}
