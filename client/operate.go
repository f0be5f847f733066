package client

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/keywell-project/keywell/api"
)

// ListSinks says how far each sink has got.
func (c *Client) ListSinks(ctx context.Context) (api.SinkList, error) {
	return get[api.SinkList](ctx, c, "/v1/sinks", nil)
}

// DeadLetters returns a page of the events that a sink gave up on.
func (c *Client) DeadLetters(ctx context.Context, sink string, page Page) (api.DeadLetterList, error) {
	return get[api.DeadLetterList](ctx, c, "/v1/sinks/"+url.PathEscape(sink)+"/dead", page.params())
}

// ReplaySink has a sink send events again.
func (c *Client) ReplaySink(ctx context.Context, sink string, req api.ReplaySink) (api.Sink, error) {
	return post[api.Sink](ctx, c, "/v1/sinks/"+url.PathEscape(sink)+"/replay", req)
}

// Backup writes a sealed backup of the whole cluster to w. Unless it returns
// nil, what was written is not whole.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	reply, err := c.send(ctx, request{method: http.MethodPost, path: "/v1/backup"})
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	// The last bytes are a checksum of the others, which the server sends only
	// after it has verified them.
	sum, content := sha256.New(), io.TeeReader(reply.Body, w)
	var tail bytes.Buffer
	for err == nil {
		_, err = io.CopyN(&tail, content, 64<<10)
		sum.Write(tail.Next(max(0, tail.Len()-sha256.Size)))
	}
	if !errors.Is(err, io.EOF) {
		return fmt.Errorf("receiving the backup: %w", err)
	}
	if !bytes.Equal(tail.Bytes(), sum.Sum(nil)) {
		return fmt.Errorf("the backup did not arrive whole: the server's log has the cause, under the trace id %s",
			reply.Header.Get(api.HeaderTraceID))
	}
	return nil
}
