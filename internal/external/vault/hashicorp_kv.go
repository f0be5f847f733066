package vault

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"regexp"
	"strconv"
	"sync/atomic"

	"github.com/keywell-project/keywell/api"
)

// textField is the only field of an entry that Set has written. It holds the
// JSON as text, because the server would round numbers and reorder fields.
const textField = "keywell:json"

// kv is a KV version 2 engine.
type kv struct {
	*hashicorp
	mountChecked atomic.Bool
}

func openKV(s Settings) (driver, error) {
	engine, err := openHashicorp(s, "secret")
	if err != nil {
		return nil, err
	}
	return &kv{hashicorp: engine}, nil
}

func (*kv) rules() rules {
	return rules{
		name: hashicorpPath, nameHint: pathHint, maxName: 512, separator: "/",
		version: regexp.MustCompile(`^[1-9][0-9]{0,8}$`),
		// Integrated storage takes 1 MiB, which includes the path and the
		// engine's own framing.
		maxSize: 1<<20 - 4<<10,
		size:    func(text string) int { return len(quote(text)) },
	}
}

// checkMount asks what is mounted, until the answer is right once. A version 1
// engine would take each set, and confirm each remove without removing anything.
func (k *kv) checkMount(ctx context.Context) error {
	if k.mountChecked.Load() {
		return nil
	}
	var mount struct {
		Path    string
		Options struct{ Version string }
	}
	if err := k.send(ctx, http.MethodGet, "sys/internal/ui/mounts/"+k.mount, nil, &mount); err != nil {
		f := *describe(err)
		f.reason = "looking up the mount " + k.mount + ": " + f.reason
		return &f
	}
	if mount.Path != k.mount+"/" || mount.Options.Version != "2" {
		return failf("the mount %s is not a KV version 2 engine", k.mount)
	}
	k.mountChecked.Store(true)
	return nil
}

func (k *kv) set(ctx context.Context, entry, text string) error {
	if err := k.checkMount(ctx); err != nil {
		return err
	}
	var written struct{ Version int }
	err := k.send(ctx, http.MethodPost, k.mount+"/data/"+entry, map[string]any{"data": map[string]string{textField: text}}, &written)
	if err == nil && written.Version == 0 {
		return unreadable()
	}
	return err
}

func (k *kv) get(ctx context.Context, entry, version string) (*Entry, error) {
	if err := k.checkMount(ctx); err != nil {
		return nil, err
	}
	path := k.mount + "/data/" + entry
	if version != "" {
		path += "?version=" + version
	}
	var read struct {
		Data     api.Values
		Metadata struct {
			Version int
			Created string `json:"created_time"`
		}
	}
	switch err := k.send(ctx, http.MethodGet, path, nil, &read); {
	case errors.Is(err, errNoSuchEntry):
		return nil, nil
	case err != nil:
		return nil, err
	case !isObject(string(read.Data)):
		return nil, unreadable()
	}
	var fields map[string]string
	if json.Unmarshal(read.Data, &fields) == nil && len(fields) == 1 && isObject(fields[textField]) {
		read.Data = api.Values(fields[textField])
	}
	return &Entry{Values: read.Data, Version: strconv.Itoa(read.Metadata.Version), Created: read.Metadata.Created}, nil
}

// remove takes no 404 for success: the engine answers 204 for an absent entry.
func (k *kv) remove(ctx context.Context, entry string) error {
	if err := k.checkMount(ctx); err != nil {
		return err
	}
	return k.send(ctx, http.MethodDelete, k.mount+"/metadata/"+entry, nil, nil)
}
