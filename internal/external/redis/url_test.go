package redis

import (
	"errors"
	"strings"
	"testing"
)

func TestURLsNameTheirServers(t *testing.T) {
	for url, want := range map[string]string{
		"redis://":                              "tcp localhost:6379",
		"valkey://cache/":                       "tcp cache:6379",
		"rediss://:secret@[::1]:7000/3":         "tcp [::1]:7000",
		"valkeys://a?addr=b&addr=:1&addr=[::1]": "tcp a:6379 b:6379 a:1 [::1]:6379",
		"unix:///run/redis.sock?db=2":           "unix /run/redis.sock",
	} {
		parsed, err := parseURL(url)
		if got := parsed.network + " " + strings.Join(parsed.addrs, " "); err != nil || got != want {
			t.Errorf("%s gave %q and %v, want %q", url, got, err, want)
		}
	}
}

func TestABadURLIsRefusedWithoutBeingQuoted(t *testing.T) {
	for _, url := range []string{
		"cache:6379", "http://cache", "redis://:hunter2%@cache", "redis://cache/one", "redis://cache/1/2", "redis://cache?db=one",
		"rediss://cache?skip_verify=perhaps",
	} {
		if _, err := New(url, nil); !errors.Is(err, errURL) {
			t.Errorf("%s gave %v", url, err)
		}
	}
}
