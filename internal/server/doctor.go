package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/keywell-project/keywell/internal/base/datadir"
	"github.com/keywell-project/keywell/internal/core/authn"
	"github.com/keywell-project/keywell/internal/core/rootkey"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/external/publish"
	"github.com/keywell-project/keywell/internal/external/redis"
	"github.com/keywell-project/keywell/internal/service/secret"
	"github.com/keywell-project/keywell/internal/service/sink"
)

const (
	checkTimeout = 20 * time.Second
	// maxSkew is well under the shortest lease.
	maxSkew = 2 * time.Second
)

// Verdict is how a check came out.
type Verdict string

// The verdicts. A server works despite a warning.
const (
	OK      Verdict = "ok"
	Warning Verdict = "warning"
	Failed  Verdict = "failed"
)

// Finding is the result of one check.
type Finding struct {
	Check   string  `json:"check"`
	Verdict Verdict `json:"verdict"`
	Detail  string  `json:"detail"`
	// Fix says what to do, unless the verdict is OK.
	Fix string `json:"fix,omitempty"`
}

func fine(format string, args ...any) Finding {
	return Finding{Verdict: OK, Detail: fmt.Sprintf(format, args...)}
}

func warn(detail, fix string) Finding { return Finding{Verdict: Warning, Detail: detail, Fix: fix} }

func fail(err error, fix string) Finding {
	return Finding{Verdict: Failed, Detail: err.Error(), Fix: fix}
}

// doctor has what earlier checks have opened, for later ones.
type doctor struct {
	Settings
	findings []Finding
	db       *store.DB // nil unless it answers
	// founded says that the database has a cluster.
	founded bool
}

// Diagnose checks all that a node with these settings depends on. It stores nothing and
// takes no lock, so the node may be running.
func Diagnose(ctx context.Context, settings Settings) []Finding {
	d := &doctor{Settings: settings}
	d.Logger = slog.New(slog.DiscardHandler)
	if d.Now == nil {
		d.Now = time.Now
	}
	d.check(ctx, "settings", d.checkSettings)
	d.check(ctx, "database", d.checkDatabase)
	if d.db != nil {
		defer d.db.Close()
	}
	d.check(ctx, "root key", d.checkKey)
	if d.db != nil {
		d.check(ctx, "clock", d.checkClock)
	}
	if d.db != nil && d.Database != "" {
		d.check(ctx, "notifications", d.checkNotifications)
	}
	if d.DatabaseReplica != "" {
		d.check(ctx, "replica", d.checkReplica)
	}
	if d.Redis != "" {
		d.check(ctx, "redis", d.checkRedis)
	}
	if d.TLS != (authn.TLSSettings{}) {
		d.check(ctx, "certificate", d.checkCertificate)
	}
	for _, v := range d.Vaults {
		d.check(ctx, "vault "+v.Name, func(ctx context.Context) Finding { return checkVault(ctx, v) })
	}
	for _, s := range d.Sinks {
		d.check(ctx, "sink "+s.Name, func(ctx context.Context) Finding { return d.checkSink(ctx, s) })
	}
	return d.findings
}

func (d *doctor) check(ctx context.Context, name string, check func(context.Context) Finding) {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	finding := check(ctx)
	finding.Check = name
	d.findings = append(d.findings, finding)
}

func (d *doctor) checkSettings(context.Context) Finding {
	settings := d.Settings
	settings.Dev = true // the key has a check of its own
	if err := settings.complete(); err != nil {
		return fail(err, "Give doctor the flags and variables that the server has.")
	}
	probe, err := os.CreateTemp(d.DataDir, "doctor")
	if errors.Is(err, fs.ErrNotExist) {
		return warn("the data directory does not exist yet", "The server makes it. If it has run before, check --data.")
	} else if err == nil {
		err = errors.Join(probe.Close(), os.Remove(probe.Name()))
	}
	if err != nil {
		return fail(err, "The server's user must be able to write the data directory, and its disk must have room.")
	}
	return fine("the data directory can be written")
}

func (d *doctor) checkDatabase(ctx context.Context) Finding {
	const fix = "Check --database: the host, the password, and that it is the primary."
	file := filepath.Join(d.DataDir, datadir.Database)
	if _, err := os.Stat(file); d.Database == "" && err != nil {
		return warn("there is no SQLite database in the data directory",
			"The server makes one at its first start. For PostgreSQL, give --database.")
	}
	db, err := store.Open(store.Settings{URL: d.Database, Path: file})
	if err != nil {
		return fail(err, fix)
	}
	if d.founded, err = db.HasSchema(ctx); err != nil {
		return fail(errors.Join(err, db.Close()), fix)
	}
	d.db = db
	if !d.founded {
		return warn("it is empty", "The server fills it at its first start. If it has run before, check --database, or restore a backup.")
	}
	version, versionErr := db.SchemaVersion(ctx)
	head, headErr := db.Head(ctx)
	switch err := errors.Join(versionErr, headErr); {
	case err != nil:
		return fail(err, fix)
	case version > store.SchemaVersion:
		return fail(fmt.Errorf("its schema is version %d, and this keywell knows only up to %d", version, store.SchemaVersion),
			"Run a newer keywell.")
	case version < store.SchemaVersion:
		return warn(fmt.Sprintf("its schema is version %d of %d", version, store.SchemaVersion),
			"Make a backup. The server migrates it at its next start.")
	}
	return fine("it is at revision %d", head.Revision)
}

func (d *doctor) checkReplica(ctx context.Context) Finding {
	if err := store.CheckReplica(ctx, d.DatabaseReplica); err != nil {
		return fail(err, "Check --database-replica. Without it, the node reads from the primary.")
	}
	return fine("it answers")
}

func (d *doctor) checkKey(ctx context.Context) Finding {
	given := d.RootKey != ""
	if kept, err := os.ReadFile(filepath.Join(d.DataDir, datadir.DevRootKey)); !given && err == nil {
		d.RootKey = string(kept)
	} else if d.RootKey == "" {
		return fail(errors.New("none is given"),
			"Set KEYWELL_ROOT_KEY or KEYWELL_ROOT_KEY_FILE. `keywell keygen` makes one for a new cluster.")
	}
	root, err := d.OpenRoot(ctx)
	if err != nil {
		return fail(err, "Give the key as `keywell keygen` printed it, and for a wrapped one the rootKeyService that wrapped it.")
	}
	if !d.founded {
		return fine("it is well-formed, but was not matched with any data: see the database's check")
	}
	if err := rootkey.Check(ctx, d.db, root); err != nil {
		return fail(err, "After a rotation, give the new key, or both with a comma between.")
	}
	if !given {
		return warn("none is given; the one that `keywell dev` keeps matches the data",
			"For `keywell server`, set KEYWELL_ROOT_KEY or KEYWELL_ROOT_KEY_FILE.")
	}
	return fine("it matches the data")
}

func (d *doctor) checkClock(ctx context.Context) Finding {
	const fix = "Run NTP on every node and on the database's host. Leases, tokens and expiry go by the clock."
	if d.Database != "" {
		before := d.Now()
		theirs, err := d.db.Clock(ctx)
		if err != nil {
			return fail(err, "See the check of the database.")
		}
		if skew := max(before.Sub(theirs), theirs.Sub(d.Now())); skew > maxSkew {
			return fail(fmt.Errorf("it differs from PostgreSQL's by %v", skew.Round(time.Second)), fix)
		}
	}
	if last, err := d.db.LastChangeAt(ctx); err == nil && last.Sub(d.Now()) > maxSkew {
		return fail(fmt.Errorf("the newest change is %v in the future", last.Sub(d.Now()).Round(time.Second)), fix)
	}
	return fine("it agrees with the database")
}

func (d *doctor) checkNotifications(ctx context.Context) Finding {
	switch err := d.db.CheckNotifications(ctx); {
	case err == nil:
		return fine("NOTIFY arrives")
	case errors.Is(err, store.ErrPooled) && d.Redis != "":
		return fine("%v, so they go through Redis", err)
	default:
		return warn(fmt.Sprintf("NOTIFY does not arrive: %v", err),
			"Changes reach other nodes only when those poll. Connect to PostgreSQL directly, or give --redis.")
	}
}

func (d *doctor) checkRedis(ctx context.Context) Finding {
	link, err := redis.New(d.Redis, d.Logger)
	if err == nil {
		err = link.Check(ctx)
	}
	if err != nil {
		return fail(err, "Check --redis, and that its user may SET, GET, DEL, PUBLISH and SUBSCRIBE. The server goes on without it.")
	}
	return fine("it takes keys and messages")
}

func (d *doctor) checkCertificate(ctx context.Context) Finding {
	const fix = "Replace tls.certFile and tls.keyFile. The server takes them up without a restart."
	tls, err := authn.OpenTLS(ctx, d.TLS, d.Logger)
	if err != nil {
		return fail(err, "Check tls in the settings file, and that the server's user can read its files.")
	}
	defer tls.Close()
	c, now := tls.Certificate(), d.Now()
	until := c.NotAfter.UTC().Format(time.RFC3339)
	switch left := c.NotAfter.Sub(now); {
	case left < 0 || now.Before(c.NotBefore):
		return fail(fmt.Errorf("it is valid only from %s until %s", c.NotBefore.UTC().Format(time.RFC3339), until), fix)
	// One that lives for hours is always near its end.
	case left < min(14*24*time.Hour, c.NotAfter.Sub(c.NotBefore)/5):
		return warn("it ends at "+until, fix)
	}
	return fine("it is valid until %s", until)
}

func checkVault(ctx context.Context, settings secret.VaultSettings) Finding {
	vaults, err := secret.OpenVaults([]secret.VaultSettings{settings})
	if err == nil {
		_, err = vaults.Has(ctx, settings.Name, vaults[settings.Name].NewEntry())
	}
	if err != nil {
		return fail(err, "Check its address and its credentials in the settings file, and that those may read under its prefix.")
	}
	return fine("it answers a read")
}

func (d *doctor) checkSink(ctx context.Context, settings sink.Settings) Finding {
	err := publish.Check(ctx, settings.Settings)
	if err != nil && !errors.Is(err, publish.ErrUnchecked) {
		return fail(err, "Check its address and its files in the settings file. Events wait for it meanwhile.")
	}
	if d.founded {
		if row, _ := d.db.Sink(ctx, settings.Name); row != nil && row.Error != "" { // a failure to read is the database's finding
			return fail(fmt.Errorf("deliveries fail: %s", row.Error),
				"Mend the receiver. `keywell sink status` shows how far behind it is.")
		}
	}
	if err != nil {
		return fine("no delivery is failing, and %v", err)
	}
	return fine("it answers")
}
