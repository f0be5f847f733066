package audit

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"gocloud.dev/blob"
	"gocloud.dev/gcerrors"

	"github.com/keywell-project/keywell/internal/base/durable"
)

// shelf is write-once storage. Nothing here can replace or remove an object.
type shelf interface {
	// names are in order.
	names(ctx context.Context) ([]string, error)
	// add stores all of data or none, and leaves an object that exists as it is.
	add(ctx context.Context, name string, data []byte) error
	get(ctx context.Context, name string) ([]byte, error)
	Close() error
}

func checkShelf(where string) error {
	if scheme, _, isURL := strings.Cut(where, "://"); isURL && scheme != "file" && !blob.DefaultURLMux().ValidBucketScheme(scheme) {
		return fmt.Errorf("audit.archive.to has the unknown scheme %q: give a directory, or an s3 or azblob URL", scheme)
	}
	return nil
}

// openShelf takes a directory, or the URL of a bucket whose driver is linked in.
func openShelf(ctx context.Context, where string) (shelf, error) {
	if dir := strings.TrimPrefix(where, "file://"); !strings.Contains(dir, "://") {
		return directory(dir), nil
	}
	opened, err := blob.OpenBucket(ctx, where)
	return bucket{opened}, err
}

type directory string

func (d directory) names(context.Context) (names []string, err error) {
	entries, err := os.ReadDir(string(d))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}

func (d directory) add(_ context.Context, name string, data []byte) error {
	if err := durable.MakeDir(string(d)); err != nil {
		return err
	}
	draft, err := os.CreateTemp(string(d), ".draft-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }()
	_, err = draft.Write(data)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	// Unlike a rename, a link replaces nothing.
	if err := os.Link(draft.Name(), filepath.Join(string(d), name)); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return durable.SyncDir(string(d))
}

func (d directory) get(_ context.Context, name string) ([]byte, error) {
	return os.ReadFile(filepath.Join(string(d), name))
}

func (directory) Close() error { return nil }

type bucket struct{ *blob.Bucket }

func (b bucket) names(ctx context.Context) (names []string, err error) {
	for objects := b.List(nil); ; {
		object, err := objects.Next(ctx)
		if errors.Is(err, io.EOF) {
			return names, nil
		} else if err != nil {
			return nil, err
		}
		names = append(names, object.Key)
	}
}

func (b bucket) add(ctx context.Context, name string, data []byte) error {
	err := b.WriteAll(ctx, name, data, &blob.WriterOptions{ContentType: "application/json", IfNotExist: true})
	if gcerrors.Code(err) == gcerrors.FailedPrecondition {
		return nil
	}
	return err
}

func (b bucket) get(ctx context.Context, name string) ([]byte, error) { return b.ReadAll(ctx, name) }
