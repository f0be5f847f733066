//go:build integration

package publish_test

import (
	"crypto/rand"
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/keywell-project/keywell/internal/external/publish"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
)

// kafka is the one server that all its cases share, in turn.
type kafka struct {
	*daemontest.KafkaServer
	// network leads to a listener that advertises it.
	network *relay
	// saslAddr wants TLS and a login, and mutualAddr the certificate ours.
	saslAddr, mutualAddr string
	theirs, ours         identity
}

func TestKafka(t *testing.T) {
	t.Parallel()
	relayed := daemontest.FreeAddr(t)
	k := kafka{
		network: newRelay(t, relayed), saslAddr: daemontest.FreeAddr(t), mutualAddr: daemontest.FreeAddr(t), theirs: newIdentity(t),
		ours: newIdentity(t),
	}
	keys := []string{"ssl.keystore.type=PEM", "ssl.keystore.location=" + filepath.ToSlash(k.theirs.bothFile)}
	trust := []string{"ssl.client.auth=required", "ssl.truststore.type=PEM", "ssl.truststore.location=" + filepath.ToSlash(k.ours.certFile)}
	k.KafkaServer = daemontest.Kafka(t,
		daemontest.KafkaListener{Addr: relayed, Advertised: k.network.addr, Protocol: "PLAINTEXT"},
		daemontest.KafkaListener{Addr: k.saslAddr, Protocol: "SASL_SSL", Properties: keys},
		daemontest.KafkaListener{Addr: k.mutualAddr, Protocol: "SSL", Properties: slices.Concat(keys, trust)})

	t.Run("keeps the contract", func(t *testing.T) { keepsTheContract(t, k.destination) })
	t.Run("gets a structured CloudEvent from an idempotent producer", k.getsACloudEvent)
	t.Run("fails until there is a topic", k.failsWithoutATopic)
	t.Run("refuses an event over the client's limit", k.refusesAHugeEvent)
	t.Run("logs in", k.logsIn)
	t.Run("goes on after a restart", k.survivesARestart) // last, for the new process ends with this case
}

// newTopic returns the settings that lead to an empty topic.
func (k kafka) newTopic(t *testing.T, configs ...string) publish.Settings {
	t.Helper()
	settings := publish.Settings{Type: "kafka", Brokers: []string{k.Addr}, Topic: rand.Text()}
	k.CreateTopic(t, settings.Topic, configs...)
	return settings
}

func (k kafka) destination(t *testing.T) destination {
	k.network.mend()
	settings := k.newTopic(t, fmt.Sprint("max.message.bytes=", sizeLimit))
	settings.Brokers = []string{k.network.addr}
	return destination{settings, k.network, func() []string { return k.ids(t, settings.Topic) }}
}

func (k kafka) ids(t *testing.T, topic string) (ids []string) {
	t.Helper()
	partitions := map[string]int32{}
	for _, record := range k.Records(t, topic) {
		if partition, seen := partitions[string(record.Key)]; seen && partition != record.Partition {
			t.Fatalf("the key %s is in two partitions", record.Key)
		}
		partitions[string(record.Key)] = record.Partition
		ids = append(ids, kafkaHeaders(record)["Keywell-Delivery"])
	}
	return ids
}

func kafkaHeaders(record *kgo.Record) map[string]string {
	headers := map[string]string{}
	for _, header := range record.Headers {
		headers[header.Key] = string(header.Value)
	}
	return headers
}

func (k kafka) getsACloudEvent(t *testing.T) {
	settings, signed := k.newTopic(t), signedEvent("a1")
	mustSend(t, open(t, settings), signed)

	got := k.Records(t, settings.Topic)[0]
	same(t, []string{string(got.Key), string(got.Value), fmt.Sprint(kafkaHeaders(got))}, "a", string(signed.Body),
		"map[Keywell-Delivery:a1 Keywell-Signature:"+jws+" content-type:application/cloudevents+json traceparent:"+traceParent+"]")
	if got.ProducerID < 0 {
		t.Error("the record has no producer id")
	}
}

func (k kafka) failsWithoutATopic(t *testing.T) {
	sender := open(t, publish.Settings{Type: "kafka", Brokers: []string{k.Addr}, Topic: "later"})
	mustFail(t, sender, "the topic later does not exist", events("a1")...)
	k.CreateTopic(t, "later")
	mustSend(t, sender, events("a1")...)
}

func (k kafka) refusesAHugeEvent(t *testing.T) {
	settings, messages := k.newTopic(t), events("a1", "a2", "a3")
	pad(&messages[1], 1<<20)
	mustRefuse(t, open(t, settings), 1, messages...)
	same(t, k.ids(t, settings.Topic), "a1")
}

func (k kafka) logsIn(t *testing.T) {
	withSASL := func(mechanism, password string) publish.Settings {
		return publish.Settings{Brokers: []string{k.saslAddr}, CAFile: k.theirs.certFile,
			SASL: mechanism, User: daemontest.KafkaUser, PasswordFile: file(t, password)}
	}
	withCertificate := func(id identity) publish.Settings {
		return publish.Settings{Brokers: []string{k.mutualAddr}, CAFile: k.theirs.certFile, CertFile: id.certFile, KeyFile: id.keyFile}
	}
	topic := k.newTopic(t).Topic
	for name, l := range map[string]login{
		"by PLAIN":                      {withSASL("plain", daemontest.KafkaPassword), ""},
		"by SCRAM-SHA-256":              {withSASL("scram-sha-256", daemontest.KafkaPassword), ""},
		"by SCRAM-SHA-512":              {withSASL("SCRAM-SHA-512", daemontest.KafkaPassword), ""},
		"by certificate":                {withCertificate(k.ours), ""},
		"not by a wrong PLAIN password": {withSASL("plain", wrongSecret), "SASL_AUTHENTICATION_FAILED"},
		"not by a wrong SCRAM password": {withSASL("scram-sha-256", wrongSecret), "SASL_AUTHENTICATION_FAILED"},
		"not by an unknown certificate": {withCertificate(k.theirs), "cannot connect"},
		"not to an unknown server":      {publish.Settings{Brokers: []string{k.saslAddr}, TLS: true}, "x509"},
	} {
		l.settings.Type, l.settings.Topic = "kafka", topic
		t.Run(name, l.try)
	}
}

func (k kafka) survivesARestart(t *testing.T) {
	settings := k.newTopic(t)
	sender := open(t, settings)
	mustSend(t, sender, events("a1")...)
	k.Stop()
	mustFail(t, sender, "cannot connect", events("a2")...)
	k.Start(t)
	same(t, k.ids(t, settings.Topic), "a1")
	mustSend(t, sender, events("a2")...)
	same(t, k.ids(t, settings.Topic), "a1", "a2")
}
