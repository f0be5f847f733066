package publish_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/internal/external/publish"
)

func serviceBusSettings(t *testing.T, addr, key string) publish.Settings {
	t.Helper()
	text := fmt.Sprintf("Endpoint=sb://%s;SharedAccessKeyName=send;SharedAccessKey=%s;UseDevelopmentEmulator=true", addr, key)
	return publish.Settings{Type: "servicebus", Queue: standInEntity, ConnectionStringFile: file(t, text)}
}

func (s *standIn) ids() (ids []string) {
	for _, message := range s.received() {
		ids = append(ids, fmt.Sprint(message.Properties.MessageID))
	}
	return ids
}

func TestServiceBusKeepsTheContract(t *testing.T) {
	t.Parallel()
	keepsTheContract(t, func(t *testing.T) destination {
		bus := newStandIn(t)
		network := newRelay(t, bus.addr)
		return destination{serviceBusSettings(t, network.addr, standInKey), network, bus.ids}
	})
}

func TestAServiceBusTopicGetsAStructuredCloudEvent(t *testing.T) {
	bus, signed := newStandIn(t), signedEvent("a1")
	settings := serviceBusSettings(t, bus.addr, standInKey)
	settings.Queue, settings.Topic = "", standInEntity
	mustSend(t, open(t, settings), signed)

	got := bus.received()[0]
	same(t, []string{
		string(got.GetData()), *got.Properties.ContentType, fmt.Sprint(got.Properties.MessageID), *got.Properties.GroupID,
		*got.Properties.Subject,
	},
		string(signed.Body), "application/cloudevents+json", "a1", "a", eventType)
	same(t, []string{fmt.Sprint(got.ApplicationProperties)}, "map[Keywell-Signature:"+jws+" traceparent:"+traceParent+"]")
}

func TestLongKeysGetServiceBusSessionsOfTheirOwn(t *testing.T) {
	bus, longest := newStandIn(t), strings.Repeat("k", 128)
	mustSend(t, open(t, serviceBusSettings(t, bus.addr, standInKey)), events(longest+"1", longest+"a1", longest+"a2", longest+"b1")...)

	sessions := map[string]int{}
	for _, message := range bus.received() {
		session, id := *message.Properties.GroupID, fmt.Sprint(message.Properties.MessageID)
		sessions[session]++
		if len(session) > 128 || len(id) > 128 {
			t.Errorf("the session %s or the id %s is too long", session, id)
		}
	}
	if len(sessions) != 3 || sessions[longest] != 1 {
		t.Errorf("the sessions are %v, want one for each key, and the key itself where it fits", sessions)
	}
}

func TestAFullServiceBusQueueIsNoRefusalAndHoldsBackTheKey(t *testing.T) {
	bus, messages := newStandIn(t), events("a1", "b1", "c1", "d1", "c2")
	sender := open(t, serviceBusSettings(t, bus.addr, standInKey))
	bus.reject("c1", "amqp:resource-limit-exceeded")
	sent, err := sender.Send(t.Context(), messages)
	if sent != 2 || errors.Is(err, publish.ErrRefused) || !strings.Contains(fmt.Sprint(err), "resource-limit-exceeded") {
		t.Fatalf("sent %d with the error %v", sent, err)
	}
	same(t, slices.Sorted(slices.Values(bus.ids())), "a1", "b1", "d1") // d1 did not wait for c1

	bus.reject("c1", "")
	mustSend(t, sender, messages[sent:]...)
	same(t, destination{received: bus.ids}.byKey(), "a1", "b1", "c1", "c2", "d1", "d1")
}

func TestAnEventThatServiceBusItselfFindsTooLargeIsRefused(t *testing.T) {
	bus := newStandIn(t)
	bus.reject("a2", "amqp:link:message-size-exceeded")
	mustRefuse(t, open(t, serviceBusSettings(t, bus.addr, standInKey)), 1, events("a1", "a2", "a3")...)
	same(t, bus.ids(), "a1")
}

func TestServiceBusSaysWhatIsWrong(t *testing.T) {
	bus := newStandIn(t)
	missing := serviceBusSettings(t, bus.addr, standInKey)
	missing.Queue = "missing"
	t.Run("with the queue", login{missing, "sending to missing: *Error{Condition: amqp:not-found"}.try)
	t.Run("with the key", login{serviceBusSettings(t, bus.addr, wrongSecret), "unauthorized"}.try)
}
