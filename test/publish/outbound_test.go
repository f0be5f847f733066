package publish_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/external/publish"
)

const (
	eventType   = "keywell.v1.config.changed"
	traceParent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	jws         = "eyJhbGciOiJFZERTQSJ9..c2lnbmF0dXJl"
	// wrongSecret is a credential that no server takes, and no error may show.
	wrongSecret = "wrong-s3cret"
	// sizeLimit is the largest message that a destination under test takes.
	sizeLimit = 64 << 10
	// patience is a timeout that a busy machine does not reach.
	patience = 2 * time.Minute
)

// events makes a message of each id. An id such as a2 has the key "a".
func events(ids ...string) []publish.Message {
	messages := make([]publish.Message, len(ids))
	for i, id := range ids {
		messages[i] = publish.Message{
			Event:      api.Event{Type: eventType, PartitionKey: keyOf(id), TraceParent: traceParent},
			Body:       fmt.Appendf(nil, `{"specversion":"1.0", "id":%q}`, id),
			DeliveryID: id,
		}
	}
	return messages
}

func keyOf(id string) string { return strings.TrimRight(id, "0123456789") }

func signedEvent(id string) publish.Message {
	m := events(id)[0]
	m.Signature = jws
	return m
}

func pad(m *publish.Message, size int) {
	m.Body = append(m.Body, strings.Repeat(" ", size)...)
}

func open(t *testing.T, settings publish.Settings) publish.Sender {
	t.Helper()
	if settings.Timeout == 0 {
		settings.Timeout = patience
	}
	sender, err := publish.Open(settings)
	check(t, err)
	t.Cleanup(sender.Close)
	return sender
}

func mustSend(t *testing.T, sender publish.Sender, messages ...publish.Message) {
	t.Helper()
	if sent, err := sender.Send(t.Context(), messages); sent != len(messages) || err != nil {
		t.Fatalf("sent %d of %d: %v", sent, len(messages), err)
	}
}

// mustFail wants an error that says text, is no refusal and shows no secret.
func mustFail(t *testing.T, sender publish.Sender, text string, messages ...publish.Message) {
	t.Helper()
	sent, err := sender.Send(t.Context(), messages)
	if sent != 0 || err == nil || errors.Is(err, publish.ErrRefused) ||
		!strings.Contains(err.Error(), text) || strings.Contains(err.Error(), wrongSecret) {
		t.Fatalf("sent %d with the error %q, want none sent and an ordinary error with %q", sent, err, text)
	}
}

// mustRefuse wants the first messages taken and the next one refused.
func mustRefuse(t *testing.T, sender publish.Sender, taken int, messages ...publish.Message) {
	t.Helper()
	if sent, err := sender.Send(t.Context(), messages); sent != taken || !errors.Is(err, publish.ErrRefused) {
		t.Fatalf("sent %d with the error %v, want %d and a refusal", sent, err, taken)
	}
}

// login is a way to connect, and what its error says if it must not work.
type login struct {
	settings publish.Settings
	failure  string
}

func (l login) try(t *testing.T) {
	t.Helper()
	if sender := open(t, l.settings); l.failure == "" {
		mustSend(t, sender, events("a1")...)
	} else {
		mustFail(t, sender, l.failure, events("a1")...)
	}
}

// file returns the path of a new file, which ends in a newline as an editor's would.
func file(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, []byte(text+"\n"), 0o600))
	return path
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same[T comparable](t *testing.T, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got  %v\nwant %v", got, want)
	}
}
