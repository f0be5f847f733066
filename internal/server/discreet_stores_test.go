//go:build integration

package server_test

import (
	"testing"

	redigo "github.com/gomodule/redigo/redis"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func redisEntries(t *testing.T, addr string) (all string) {
	redis := Must(redigo.Dial("tcp", addr))
	defer redis.Close()
	Eventually(t, "Redis has an entry", func() bool {
		for _, key := range Must(redigo.Strings(redis.Do("KEYS", "*"))) {
			value, _ := redigo.String(redis.Do("GET", key))
			all += key + value
		}
		return all != ""
	})
	return all
}

func TestPromiseDiscreet_NoMarkerShowsInRedisOrPostgreSQL(t *testing.T) {
	t.Run("SQLite", func(t *testing.T) { searchForMarkers(t, withRedis(t)) })
	t.Run("PostgreSQL", func(t *testing.T) {
		outside, db := withRedis(t), daemontest.Postgres(t)
		outside.database = db.URL
		outside.stopDatabase = func() string {
			db.Stop()
			return db.Dir
		}
		searchForMarkers(t, outside)
	})
}

func withRedis(t *testing.T) outsideStores {
	addr := daemontest.Redis(t)
	return outsideStores{redis: "redis://" + addr, redisEntries: func() string { return redisEntries(t, addr) }}
}
