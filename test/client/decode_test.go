package client_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"math/big"
	"net/netip"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

// snapshotOf returns the snapshot of a global bundle, which may refer to the
// secret db.
func snapshotOf(t testing.TB, object string) *client.Snapshot {
	s := servertest.Start(t)
	s.Put("db", `{"user": "app", "password": "hunter2"}`)
	s.Set("global", object)
	return startLive(t, s.Admin, client.LiveOptions{}).Snapshot()
}

func expectValue[T any](t *testing.T, s *client.Snapshot, key string, want T) {
	t.Helper()
	if got, err := client.Get[T](s, key); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s as %T: got %#v, %v; want %#v", key, want, got, err, want)
	}
}

func expectRefusal[T any](t *testing.T, s *client.Snapshot, key string, code api.Code) {
	t.Helper()
	got, err := client.Get[T](s, key)
	if api.CodeOf(err) != code || !strings.Contains(err.Error(), "the key "+key) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("%s as %T: got %v, %v; want %s, with the key and no secret", key, got, got, err, code)
	}
}

func TestGetConvertsValuesExactly(t *testing.T) {
	t.Parallel()
	s := snapshotOf(t, `{"big": 9007199254740993, "huge": 123456789012345678901234567890, "price": 1.10,
		"port": "0080", "on": "TRUE", "wait": "1m30s", "text": "a\n\"<b>\"", "nothing": null, "empty": "",
		"list": [1, "2"], "commas": "a, b,c", "quotedList": "[1,2]", "ip": "10.0.0.1", "url": "https://a.example/b",
		"object": {"n": 9007199254740993}, "limits.eu": 1, "limits.us.east": "2"}`)
	huge, _ := new(big.Int).SetString("123456789012345678901234567890", 10)
	expectValue(t, s, "big", int64(9007199254740993))
	expectValue(t, s, "huge", huge)
	expectValue(t, s, "price", json.Number("1.10"))
	expectValue(t, s, "price", "1.10")
	expectValue(t, s, "price", 1.1)
	expectValue(t, s, "port", uint16(80))
	expectValue(t, s, "port", new(80))
	expectValue(t, s, "on", true)
	expectValue(t, s, "wait", 90*time.Second)
	expectValue(t, s, "text", "a\n\"<b>\"")
	expectValue(t, s, "commas", []byte("a, b,c"))
	expectValue(t, s, "nothing", json.RawMessage("null"))
	expectValue(t, s, "list", []int{1, 2})
	expectValue(t, s, "commas", []string{"a", "b", "c"})
	expectValue(t, s, "quotedList", []int{1, 2})
	expectValue(t, s, "empty", []string{})
	expectValue(t, s, "ip", netip.MustParseAddr("10.0.0.1"))
	expectValue(t, s, "url", &url.URL{Scheme: "https", Host: "a.example", Path: "/b"})
	expectValue[any](t, s, "object", map[string]any{"n": json.Number("9007199254740993")})
	expectValue(t, s, "limits", map[string]int{"eu": 1, "us.east": 2})
	expectValue(t, s, "limits", &struct {
		EU int `keywell:"eu"`
	}{1})
}

func TestGetRefusesWhatDoesNotFitAndNeverQuotesASecret(t *testing.T) {
	t.Parallel()
	s := snapshotOf(t, `{"n": 300, "negative": -1, "half": 1.5, "nan": "NaN", "nothing": null, "list": [1, null],
		"db": "kvref://self/db", "password": "kvref://self/db#password"}`)
	expectRefusal[string](t, s, "absent", api.CodeNotFound)
	expectRefusal[string](t, s, "nothing", api.CodeNotFound)
	expectRefusal[int8](t, s, "n", api.CodeInvalid)
	expectRefusal[time.Duration](t, s, "n", api.CodeInvalid)
	expectRefusal[chan int](t, s, "n", api.CodeInvalid)
	expectRefusal[uint](t, s, "negative", api.CodeInvalid)
	expectRefusal[int](t, s, "half", api.CodeInvalid)
	expectRefusal[float64](t, s, "nan", api.CodeInvalid)
	expectRefusal[[]int](t, s, "list", api.CodeInvalid)
	expectRefusal[string](t, s, "db", api.CodeInvalid)
	expectRefusal[[]string](t, s, "db", api.CodeInvalid)
	expectRefusal[map[string]int](t, s, "db", api.CodeInvalid)
	expectRefusal[int](t, s, "password", api.CodeInvalid)
	expectRefusal[bool](t, s, "password", api.CodeInvalid)
	expectRefusal[[]int](t, s, "password", api.CodeInvalid)
	expectRefusal[json.Number](t, s, "password", api.CodeInvalid)
	expectRefusal[time.Duration](t, s, "password", api.CodeInvalid)
	expectRefusal[netip.Addr](t, s, "password", api.CodeInvalid)
	expectRefusal[map[string]string](t, s, "password", api.CodeInvalid)
}

type database struct {
	Host     string        `keywell:"host" default:"localhost"`
	User     string        `keywell:"user"`
	Password client.Secret `keywell:"password"`
}

type common struct {
	Level slog.Level `keywell:"log.level" default:"warn"`
}

type everything struct {
	common
	Port     int                 `keywell:"server.port,required"`
	Timeout  time.Duration       `keywell:"timeout" default:"5s"`
	Main     database            `keywell:"db"`
	Unset    database            `keywell:"unset"`
	Optional *database           `keywell:"optional"`
	Replicas []database          `keywell:"replicas"`
	Shards   map[string]database `keywell:"shards"`
	Preset   string              `keywell:"preset"`
	Skipped  string              `keywell:"-"`
}

func TestDecodeFillsAStruct(t *testing.T) {
	t.Parallel()
	s := snapshotOf(t, `{"server.port": "8080", "timeout": null, "log.level": "debug", "-": "x",
		"db": "kvref://self/db", "db.user": "override", "replicas": [{"host": "r1"}, {}],
		"shards.eu.host": "eu1", "shards.eu.user": "u", "shards.us": {"host": "us1"}}`)
	got := everything{Preset: "kept"}
	check(t, s.Decode(&got))
	want := everything{
		common: common{slog.LevelDebug}, Port: 8080, Timeout: 5 * time.Second, Preset: "kept",
		Main: database{"localhost", "override", "hunter2"}, Unset: database{Host: "localhost"},
		Replicas: []database{{Host: "r1"}, {Host: "localhost"}},
		Shards:   map[string]database{"eu": {Host: "eu1", User: "u"}, "us": {Host: "us1"}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestDecodeNamesEveryFaultAndLeavesTheTargetAlone(t *testing.T) {
	t.Parallel()
	s := snapshotOf(t, `{"good": 1, "pool.size": "many", "wait": "1s"}`)
	var target struct {
		Good     int           `keywell:"good"`
		Bad      pool          `keywell:"pool"`
		Missing  pool          `keywell:"other"`
		Wait     time.Duration `keywell:"wait" default:"soon"`
		Misspelt int           `keywell:"good,requird"`
		Untagged int
	}
	got := fmt.Sprint(s.Decode(&target))
	for _, want := range []string{
		`the key pool.size is not a valid int: "many"`, "the key other.size is not set",
		"the default of the field Wait", "the field Misspelt needs", "the field Untagged needs",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("%q lacks %q", got, want)
		}
	}
	if target.Good != 0 {
		t.Errorf("the target changed: %+v", target)
	}
	for _, notAStruct := range []any{nil, target, new(1), (*pool)(nil)} {
		if s.Decode(notAStruct) == nil {
			t.Errorf("decoded into %T", notAStruct)
		}
	}
}

func TestSecretsPrintAndLogAsRedacted(t *testing.T) {
	t.Parallel()
	s := snapshotOf(t, `{"db.host": "h", "db.password": "kvref://self/db#password"}`)
	db, err := client.Get[database](s, "db")
	check(t, err)
	for _, shown := range []any{s, *s, client.Change{New: s}, db, &db, db.Password} {
		var out bytes.Buffer
		fmt.Fprintf(&out, "%v %+v %#v %s %q\n", shown, shown, shown, shown, shown)
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "shown", shown)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "shown", shown)
		if got := out.String(); strings.Contains(got, "hunter2") || !strings.Contains(got, "<redacted>") {
			t.Errorf("%T shows as %s", shown, got)
		}
	}
	if got, want := fmt.Sprint(s), `{db.host="h" db.password=<redacted>}`; !strings.HasSuffix(got, want) {
		t.Errorf("got %s, want %s", got, want)
	}
}

func BenchmarkGet(b *testing.B) {
	s := snapshotOf(b, `{"size": 10}`)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := client.Get[int](s, "size"); err != nil {
			b.Fatal(err)
		}
	}
}
