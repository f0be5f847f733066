package store

import (
	"strings"
	"testing"
)

func TestABadURLIsRefusedWithoutItsPassword(t *testing.T) {
	for _, url := range []string{
		"postgres://u:hunter2%zz@127.0.0.1/db", "mysql://u:hunter2@127.0.0.1/db", "postgres://u:hunter2@127.0.0.1/db?sslmode=never",
	} {
		if _, err := Open(Settings{URL: url}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gave %v", url, err)
		}
	}
}
