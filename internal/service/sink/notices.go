package sink

import (
	"context"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/internal/external/publish"
	"github.com/keywell-project/keywell/internal/external/redis"
)

// noticeChannel is the Redis channel of the notices, and the name of their sink.
const noticeChannel = "credential.events"

// Notices returns the sink that tells Redis's subscribers of each change to a secret.
func Notices(link *redis.Link) Sink {
	return Sink{Settings{Name: noticeChannel, Filter: Filter{Types: []string{"secret.*"}}}, notices{link}}
}

type notices struct{ link *redis.Link }

// notice has the names that the clients of the credential routes use.
type notice struct {
	Type         string    `json:"type"`
	Change       string    `json:"change"`
	ProjectID    string    `json:"project_id"`
	Path         string    `json:"path"`
	DataSourceID string    `json:"data_source_id,omitempty"`
	VarName      string    `json:"var_name,omitempty"`
	Version      int       `json:"version"`
	Revision     int64     `json:"revision"`
	UpdatedAt    time.Time `json:"updated_at"`
}

func (n notices) Send(ctx context.Context, messages []publish.Message) (int, error) {
	texts := make([]string, len(messages))
	for i, m := range messages {
		content := notice{
			Type: "credential.updated", Change: m.Type[strings.LastIndex(m.Type, ".")+1:], ProjectID: m.Data.Tenant,
			Path: m.Data.Path, Version: m.Data.Version, Revision: m.Revision, UpdatedAt: m.Time,
		}
		if segments := strings.Split(m.Data.Path, "/"); len(segments) == 3 && segments[0] == "credentials" {
			content.DataSourceID, content.VarName = segments[1], segments[2]
		}
		text, err := json.Marshal(content)
		if err != nil {
			return 0, err
		}
		texts[i] = string(text)
	}
	if err := n.link.Publish(ctx, noticeChannel, texts...); err != nil {
		return 0, err
	}
	return len(messages), nil
}

// Close leaves the link to its owner.
func (notices) Close() {}
