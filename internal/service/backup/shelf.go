package backup

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"gocloud.dev/blob"

	"github.com/keywell-project/keywell/internal/base/durable"
)

// shelf is where scheduled backups are kept.
type shelf interface {
	names(ctx context.Context) ([]string, error)
	// put leaves nothing under the name unless fill succeeds.
	put(ctx context.Context, name string, fill func(io.Writer) error) error
	open(ctx context.Context, name string) (content io.ReadCloser, size int64, err error)
	remove(ctx context.Context, name string) error
	Close() error
}

// openShelf takes a directory, or the URL of a bucket whose driver is linked in.
func openShelf(ctx context.Context, where string) (shelf, error) {
	if dir := strings.TrimPrefix(where, "file://"); !strings.Contains(dir, "://") {
		return directory(dir), durable.MakeDir(dir)
	}
	opened, err := blob.OpenBucket(ctx, where)
	return bucket{opened}, err
}

type directory string

func (d directory) names(context.Context) (names []string, err error) {
	entries, err := os.ReadDir(string(d))
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}

func (d directory) put(_ context.Context, name string, fill func(io.Writer) error) error {
	// A node that died while writing has left its temporary file.
	names, _ := d.names(context.Background())
	for _, left := range names {
		if strings.HasPrefix(left, "."+namePrefix) {
			_ = os.Remove(filepath.Join(string(d), left))
		}
	}
	return durable.Write(filepath.Join(string(d), name), func(file *os.File) error { return fill(file) })
}

func (d directory) open(_ context.Context, name string) (io.ReadCloser, int64, error) {
	info, err := os.Stat(filepath.Join(string(d), name))
	if err != nil {
		return nil, 0, err
	}
	file, err := os.Open(filepath.Join(string(d), name))
	return file, info.Size(), err
}

func (d directory) remove(_ context.Context, name string) error {
	return os.Remove(filepath.Join(string(d), name))
}

func (directory) Close() error { return nil }

type bucket struct{ *blob.Bucket }

func (b bucket) names(ctx context.Context) (names []string, err error) {
	for objects := b.List(&blob.ListOptions{Prefix: namePrefix}); ; {
		object, err := objects.Next(ctx)
		if errors.Is(err, io.EOF) {
			return names, nil
		} else if err != nil {
			return nil, err
		}
		names = append(names, object.Key)
	}
}

func (b bucket) put(ctx context.Context, name string, fill func(io.Writer) error) error {
	ctx, abandon := context.WithCancel(ctx)
	defer abandon()
	w, err := b.NewWriter(ctx, name, &blob.WriterOptions{ContentType: "application/octet-stream"})
	if err != nil {
		return err
	}
	if err = fill(w); err != nil {
		abandon()
	}
	return cmp.Or(err, w.Close())
}

func (b bucket) open(ctx context.Context, name string) (io.ReadCloser, int64, error) {
	r, err := b.NewReader(ctx, name, nil)
	if err != nil {
		return nil, 0, err
	}
	return r, r.Size(), nil
}

func (b bucket) remove(ctx context.Context, name string) error { return b.Delete(ctx, name) }
