package console

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"time"
)

// The cookies. All are sealed under the cluster's key, with their names and their ends.
const (
	cookieSession = "keywell_session"
	cookieLogin   = "keywell_login"
	cookieNotice  = "keywell_notice"
	cookieTheme   = "keywell_theme"
)

// A JWT can be longer than the 4 KiB that a browser keeps of one cookie.
const (
	cookiePart = 3800
	maxParts   = 4
)

func partName(name string, i int) string {
	if i == 0 {
		return name
	}
	return fmt.Sprint(name, "_", i)
}

func (v *visit) secure() bool {
	return v.r.TLS != nil || v.r.Header.Get("X-Forwarded-Proto") == "https"
}

// setCookie with a life of 0 removes one.
func (v *visit) setCookie(name, value string, life time.Duration) {
	var parts [][]byte
	if life > 0 {
		sealed := v.Auth.SealCookie(name, value, life)
		parts = slices.Collect(slices.Chunk(base64.RawURLEncoding.AppendEncode(nil, sealed), cookiePart))
	}
	for i := range maxParts {
		// Lax, so that a link from elsewhere, and the way back from a provider, keep the session.
		cookie := &http.Cookie{
			Name: partName(name, i), Path: root, HttpOnly: true, Secure: v.secure(), SameSite: http.SameSiteLaxMode, MaxAge: -1,
		}
		if i < len(parts) {
			cookie.Value, cookie.MaxAge = string(parts[i]), int(life/time.Second)
		} else if _, err := v.r.Cookie(cookie.Name); err != nil {
			continue
		}
		http.SetCookie(v.w, cookie)
	}
}

// cookie returns "" for one that is absent, has ended or is not this cluster's.
func (v *visit) cookie(name string) string {
	var joined []byte
	for i := range maxParts {
		if part, err := v.r.Cookie(partName(name, i)); err == nil {
			joined = append(joined, part.Value...)
		}
	}
	sealed, err := base64.RawURLEncoding.AppendDecode(nil, joined)
	if err != nil {
		return ""
	}
	return v.Auth.OpenCookie(name, sealed)
}

func (v *visit) chooseTheme() error {
	v.setCookie(cookieTheme, v.get("theme"), 365*24*time.Hour)
	return v.redirect(v.next(), "")
}
