package grpcapi

import (
	"math/rand/v2"
	"time"

	"github.com/go-json-experiment/json"
	"google.golang.org/protobuf/types/known/durationpb"

	keywellv1 "github.com/keywell-project/keywell/api/proto/keywell/v1"
	"github.com/keywell-project/keywell/internal/service/watch"
)

// maxDelay is the longest that a client is advised to wait before it connects again.
const maxDelay = 30 * time.Second

// firstDelay is random, so that the clients of a node that stops do not all reach
// the next one at once.
func firstDelay() time.Duration { return 250*time.Millisecond + rand.N(time.Second) }

func (s Services) watch(x *call, req *keywellv1.WatchRequest, send func(*keywellv1.WatchResponse) error) error {
	backoff := &keywellv1.Backoff{InitialDelay: durationpb.New(firstDelay()), MaxDelay: durationpb.New(maxDelay)}
	err := s.Hub.Watch(x.ctx, x.caller, x.query(req.Query), req.Cursor, func(update watch.Update) error {
		res, err := render(update)
		if err != nil {
			return err
		}
		res.Backoff, backoff = backoff, nil
		return send(res)
	})
	// A watch that reaches the client's deadline has not ended well.
	if err != nil {
		return err
	}
	return x.ctx.Err()
}

func render(update watch.Update) (*keywellv1.WatchResponse, error) {
	switch {
	case update.Status != nil:
		status := &keywellv1.Status{Stale: update.Status.Stale, Age: &durationpb.Duration{Seconds: update.Status.Age}}
		return &keywellv1.WatchResponse{Event: &keywellv1.WatchResponse_Status{Status: status}}, nil
	case update.Result == nil:
		return &keywellv1.WatchResponse{Event: &keywellv1.WatchResponse_Heartbeat{Heartbeat: &keywellv1.Heartbeat{}}}, nil
	case update.Change != nil:
		patch, err := json.Marshal(update.Change.Patch)
		change := &keywellv1.Change{
			PatchJson: string(patch), Etag: update.Change.ETag, Revision: update.Change.Revision, Rotated: update.Change.Rotated,
		}
		return &keywellv1.WatchResponse{Event: &keywellv1.WatchResponse_Change{Change: change}, Cursor: update.Cursor()}, err
	}
	snapshot := &keywellv1.Snapshot{
		DataJson: string(update.Result.Data()), Etag: update.Result.ETag, Revision: update.Result.Revision, NewHistory: update.Reset,
	}
	return &keywellv1.WatchResponse{Event: &keywellv1.WatchResponse_Snapshot{Snapshot: snapshot}, Cursor: update.Cursor()}, nil
}
