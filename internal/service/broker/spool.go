package broker

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/durable"
)

const (
	reportEvery = 500 * time.Millisecond
	// maxBatch is the size from which a file takes no more. It fits one request.
	maxBatch = 1 << 20
	// maxSpool is how much may wait for the server before the broker refuses calls.
	maxSpool = 256 << 20
)

// spool keeps uses on disk until the server has audited them. It is numbered files
// with a use on each line, of which one may be open for more.
type spool struct {
	dir  string
	size atomic.Int64

	mu       sync.Mutex
	open     *os.File // or nil
	openSize int
	last     int
}

func openSpool(dir string) (*spool, error) {
	s := &spool{dir: dir}
	if err := durable.MakeDir(dir); err != nil {
		return nil, err
	}
	files, err := os.ReadDir(dir)
	for _, file := range files {
		info, err := file.Info()
		if err != nil {
			return nil, err
		}
		number, _ := strconv.Atoi(file.Name())
		s.last = max(s.last, number)
		s.size.Add(info.Size())
	}
	return s, err
}

// add returns once a use is with the operating system.
func (s *spool) add(use api.BrokerUse) error {
	line, err := json.Marshal(use, jsontext.AllowInvalidUTF8(true))
	if s.size.Load() > maxSpool {
		return api.Errorf(api.CodeUnavailable,
			"the uses that the broker has yet to report are over the limit of 256 MiB, so it serves nothing")
	}
	if err == nil {
		err = s.write(append(line, '\n'))
	}
	if err != nil {
		return fmt.Errorf("%w: %w", api.Errorf(api.CodeUnavailable,
			"the broker cannot write down its uses, so it serves nothing: a call that was under way may have been made"), err)
	}
	return nil
}

func (s *spool) write(line []byte) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.last++
		s.open, err = os.OpenFile(filepath.Join(s.dir, fmt.Sprintf("%012d", s.last)), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
	}
	n, err := s.open.Write(line)
	s.size.Add(int64(n))
	s.openSize += n
	if err != nil {
		_ = s.close() // the next line must not follow half of one
		return err
	}
	if s.openSize > maxBatch {
		return s.close()
	}
	return nil
}

// close ends the open file. The caller holds mu.
func (s *spool) close() (err error) {
	if s.open != nil {
		err = s.open.Close()
	}
	s.open, s.openSize = nil, 0
	return err
}

// run reports until ctx ends, and then once more.
func (s *spool) run(ctx context.Context, server *client.Client, logger *slog.Logger) {
	for failing := false; ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-time.After(reportEvery):
		}
		err := s.report(context.WithoutCancel(ctx), server, !failing)
		if err != nil && !failing {
			logger.Warn("uses wait in the data directory until the server takes them", "error", err)
		}
		failing = err != nil
	}
	_ = s.report(context.WithoutCancel(ctx), server, true) // what is left goes after the next start
}

// report sends the files, oldest first. The open one is left, unless all are wanted,
// so that an outage does not make a file for each attempt.
func (s *spool) report(ctx context.Context, server *client.Client, all bool) (err error) {
	if s.size.Load() == 0 {
		return nil
	}
	s.mu.Lock()
	if all {
		err = s.close()
	}
	last := s.last
	if s.open != nil {
		last--
	}
	s.mu.Unlock()
	files, listErr := os.ReadDir(s.dir)
	for _, file := range files {
		if number, _ := strconv.Atoi(file.Name()); err == nil && number <= last {
			err = s.send(ctx, server, filepath.Join(s.dir, file.Name()))
		}
	}
	return errors.Join(err, listErr)
}

// send removes a file once the server has it. A crash in between reports it twice.
func (s *spool) send(ctx context.Context, server *client.Client, name string) error {
	content, err := os.ReadFile(name)
	if err != nil {
		return err
	}
	var report api.BrokerReport
	for line := range bytes.Lines(content) {
		// A line that was cut short is of a use that was refused for that.
		if use := (api.BrokerUse{}); json.Unmarshal(line, &use) == nil {
			report.Uses = append(report.Uses, use)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	if err := server.BrokerReport(ctx, report); err != nil {
		return err
	}
	if err = os.Remove(name); err == nil {
		s.size.Add(-int64(len(content)))
	}
	return err
}
