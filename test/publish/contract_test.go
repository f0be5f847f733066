package publish_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/internal/external/publish"
)

// destination is an empty place for events that takes none over sizeLimit.
type destination struct {
	// settings lead there through network.
	settings publish.Settings
	network  *relay
	// received returns the delivery ids so far, in order within each key.
	received func() []string
}

// keepsTheContract tests what Sender promises, which is the same for every type.
func keepsTheContract(t *testing.T, create func(*testing.T) destination) {
	for name, test := range map[string]func(*testing.T, destination){
		"each event arrives once and in order per key":      arrivesInOrder,
		"an event that is too large holds back its key":     tooLargeHoldsBackItsKey,
		"events that fit one by one are never refused":      fittingEventsAreNotRefused,
		"an unanswered event holds back its key":            unansweredHoldsBackItsKey,
		"a silent server is given up on":                    silenceIsGivenUpOn,
		"cancelling stops a send that is still connecting":  cancelStopsConnecting,
		"a server that is away fails only until it is back": recoversFromAnOutage,
		"a closed sender connects again":                    sendsAfterClose,
	} {
		t.Run(name, func(t *testing.T) { test(t, create(t)) })
	}
}

// byKey returns the ids received, key after key.
func (d destination) byKey() []string {
	return slices.SortedStableFunc(slices.Values(d.received()), compareKeys)
}

func compareKeys(a, b string) int { return strings.Compare(keyOf(a), keyOf(b)) }

func arrivesInOrder(t *testing.T, d destination) {
	var ids []string
	for i := range 300 {
		ids = append(ids, fmt.Sprintf("%c%d", 'a'+i*i/7%26, i))
	}
	mustSend(t, open(t, d.settings), events(ids...)...)
	same(t, d.byKey(), slices.SortedStableFunc(slices.Values(ids), compareKeys)...)
}

func tooLargeHoldsBackItsKey(t *testing.T, d destination) {
	sender, messages := open(t, d.settings), events("a1", "b1", "a2", "c1", "a3")
	pad(&messages[2], sizeLimit)
	mustRefuse(t, sender, 2, messages...)
	// Whether c1 went out beside a2 is open, but trying a2 again must not repeat it.
	before := d.byKey()
	mustRefuse(t, sender, 0, messages[2:]...)
	mustRefuse(t, sender, 0, messages[2:]...)
	same(t, d.byKey(), before...)
	same(t, slices.DeleteFunc(before, func(id string) bool { return id == "c1" }), "a1", "b1")

	mustSend(t, sender, messages[3:]...)
	same(t, slices.Compact(d.byKey()), "a1", "a3", "b1", "c1")
}

func fittingEventsAreNotRefused(t *testing.T, d destination) {
	ids := strings.Fields("a1 b1 c1 d1 e1 f1 g1 h1 i1 j1 k1 l1")
	messages := events(ids...)
	for i := range messages {
		pad(&messages[i], sizeLimit*3/4)
	}
	mustSend(t, open(t, d.settings), messages...)
	same(t, slices.Compact(d.byKey()), ids...)
}

func unansweredHoldsBackItsKey(t *testing.T, d destination) {
	sender := open(t, d.settings)
	mustSend(t, sender, events("a1")...)
	cancelOnLostAnswer(t, d, sender, events("a2", "a3"))
	if slices.Contains(d.received(), "a3") {
		t.Fatal("a3 was sent before a2 was answered")
	}
	d.network.mend()
	mustSend(t, sender, events("a2", "a3")...)
	same(t, slices.Compact(d.received()), "a1", "a2", "a3")
}

func cancelStopsConnecting(t *testing.T, d destination) {
	cancelOnLostAnswer(t, d, open(t, d.settings), events("a1"))
}

func cancelOnLostAnswer(t *testing.T, d destination, sender publish.Sender, messages []publish.Message) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	lost := d.network.loseAnswers()
	go func() {
		<-lost
		cancel()
	}()
	if sent, err := sender.Send(ctx, messages); sent != 0 || !errors.Is(err, context.Canceled) {
		t.Fatalf("sent %d with the error %v, want none and a cancellation", sent, err)
	}
}

func silenceIsGivenUpOn(t *testing.T, d destination) {
	d.settings.Timeout = 500 * time.Millisecond
	sender := open(t, d.settings)
	// On a busy machine even a server that answers may need several tries.
	for deadline := time.Now().Add(patience); ; {
		_, err := sender.Send(t.Context(), events("a1"))
		if err == nil {
			break
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
	d.network.loseAnswers()
	mustFail(t, sender, "", events("a2")...)
}

func recoversFromAnOutage(t *testing.T, d destination) {
	sender := open(t, d.settings)
	mustSend(t, sender, events("a1")...)
	d.network.cut()
	mustFail(t, sender, "", events("a2", "b1")...)
	d.network.mend()
	mustSend(t, sender, events("a2", "b1")...)
	same(t, d.byKey(), "a1", "a2", "b1")
}

func sendsAfterClose(t *testing.T, d destination) {
	sender := open(t, d.settings)
	sender.Close()
	mustSend(t, sender, events("a1")...)
	sender.Close()
	mustSend(t, sender, events("a2")...)
	same(t, d.received(), "a1", "a2")
}
