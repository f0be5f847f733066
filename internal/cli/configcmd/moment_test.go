package configcmd

import (
	"testing"
	"time"
)

func TestMomentsAreReadInLocalTime(t *testing.T) {
	now := time.Date(2026, 3, 1, 9, 30, 0, 0, time.FixedZone("", 2*60*60))
	for text, want := range map[string]string{
		"1042":                      "1042",
		"release-12":                "release-12",
		"03:12":                     "2026-03-01T01:12:00Z",
		"3:12:30":                   "2026-03-01T01:12:30Z",
		"23:00":                     "2026-02-28T21:00:00Z",
		"2026-01-02 03:12":          "2026-01-02T01:12:00Z",
		"2026-01-02 03:12Z":         "2026-01-02T03:12:00Z",
		"2026-01-02T03:12:05.25":    "2026-01-02T01:12:05.25Z",
		"2026-01-02T03:12:00-05:00": "2026-01-02T08:12:00Z",
		"2h ago":                    "2026-03-01T05:30:00Z",
		"1d12h ago":                 "2026-02-27T19:30:00Z",
		"":                          "",
		" ago":                      "",
		"2 ago":                     "",
		"-2h ago":                   "",
		"25:00":                     "",
	} {
		if got, err := parseMoment(text, now); got != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q, %v; want %q", text, got, err, want)
		}
	}
}
