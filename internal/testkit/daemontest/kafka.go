//go:build integration || compat

package daemontest

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// The login that a listener with SASL takes, by PLAIN and by either SCRAM.
const (
	KafkaUser     = "keywell"
	KafkaPassword = "kafka-test-password"
)

// KafkaPartitions is how many partitions a topic has.
const KafkaPartitions = 3

// KafkaServer is one Kafka node that is both broker and controller.
type KafkaServer struct {
	// Addr is the host:port of a listener without TLS or login.
	Addr string

	java, jars, settings string
	process              *Process
}

// KafkaListener is a further port of a KafkaServer.
type KafkaListener struct {
	Addr string
	// Advertised is where clients are told to connect, if not to Addr.
	Advertised string
	// Protocol is PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL.
	Protocol string
	// Properties are such as ssl.keystore.type=PEM, and hold for this port only.
	Properties []string
}

// Kafka starts a server, which takes several seconds: let tests share one.
func Kafka(t testing.TB, listeners ...KafkaListener) *KafkaServer {
	t.Helper()
	dir := t.TempDir()
	s := &KafkaServer{Addr: FreeAddr(t), java: Find(t, "java"), jars: kafkaJars(t), settings: filepath.Join(dir, "kafka.properties")}
	listeners = append([]KafkaListener{{Addr: s.Addr, Protocol: "PLAINTEXT"}}, listeners...)
	check(t, os.WriteFile(s.settings, []byte(kafkaProperties(filepath.Join(dir, "data"), FreeAddr(t), listeners)), 0o600))

	login := fmt.Sprintf("[name=%s,password=%s]", KafkaUser, KafkaPassword)
	format := s.command("kafka.tools.StorageTool", "format", "--config", s.settings, "--cluster-id", "keywell-test-cluster-A",
		"--add-scram", "SCRAM-SHA-256="+login, "--add-scram", "SCRAM-SHA-512="+login)
	if output, err := format.CombinedOutput(); err != nil {
		t.Fatalf("formatting Kafka's storage: %v\n%s", err, output)
	}
	s.Start(t)
	return s
}

func kafkaJars(t testing.TB) string {
	t.Helper()
	jars := installed(t, "kafka")
	return filepath.Join(jars, "*")
}

func kafkaProperties(data, controller string, listeners []KafkaListener) string {
	lines := []string{
		"process.roles=broker,controller",
		"node.id=1",
		"controller.quorum.voters=1@" + controller,
		"controller.listener.names=CONTROLLER",
		"inter.broker.listener.name=PORT0",
		"log.dirs=" + filepath.ToSlash(data),
		"auto.create.topics.enable=false",
		"offsets.topic.replication.factor=1",
		"log.cleaner.dedupe.buffer.size=2097152", // the default would take half of the heap
		// A node that was killed may join again only when its old session has run out.
		"broker.heartbeat.interval.ms=500",
		"broker.session.timeout.ms=3000",
		"sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
	}
	bound, protocols := []string{"CONTROLLER://" + controller}, []string{"CONTROLLER:PLAINTEXT"}
	var advertised []string
	for i, listener := range listeners {
		bound = append(bound, fmt.Sprintf("PORT%d://%s", i, listener.Addr))
		advertised = append(advertised, fmt.Sprintf("PORT%d://%s", i, cmp.Or(listener.Advertised, listener.Addr)))
		protocols = append(protocols, fmt.Sprintf("PORT%d:%s", i, listener.Protocol))
		for _, property := range append([]string{
			fmt.Sprintf("plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required user_%s=%q;",
				KafkaUser, KafkaPassword),
			"scram-sha-256.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;",
			"scram-sha-512.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;",
		}, listener.Properties...) {
			lines = append(lines, fmt.Sprintf("listener.name.port%d.%s", i, property))
		}
	}
	return strings.Join(append(lines,
		"listeners="+strings.Join(bound, ","),
		"advertised.listeners="+strings.Join(advertised, ","),
		"listener.security.protocol.map="+strings.Join(protocols, ","),
	), "\n")
}

// command runs a class in a JVM that is tuned to start quickly and stay small.
func (s *KafkaServer) command(class string, args ...string) *exec.Cmd {
	jvm := []string{"-Xmx256m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", "-cp", s.jars, class}
	return exec.Command(s.java, append(jvm, args...)...)
}

// Stop kills the server.
func (s *KafkaServer) Stop() { s.process.Kill() }

// Start starts a stopped server on the same ports and data, until t ends.
func (s *KafkaServer) Start(t testing.TB) {
	t.Helper()
	s.process = Start(t, s.command("kafka.Kafka", s.settings))
	s.process.Await(t, func() bool { return strings.Contains(s.process.Output(), "Kafka Server started") })
}

// CreateTopic returns when a new topic takes records. Each config is such as
// max.message.bytes=1000.
func (s *KafkaServer) CreateTopic(t testing.TB, name string, configs ...string) {
	t.Helper()
	client := s.connect(t)
	defer client.Close()
	topic := kmsg.CreateTopicsRequestTopic{Topic: name, NumPartitions: KafkaPartitions, ReplicationFactor: 1}
	for _, config := range configs {
		key, value, _ := strings.Cut(config, "=")
		topic.Configs = append(topic.Configs, kmsg.CreateTopicsRequestTopicConfig{Name: key, Value: &value})
	}
	request := kmsg.NewPtrCreateTopicsRequest()
	request.Topics = append(request.Topics, topic)
	reply, err := request.RequestWith(t.Context(), client)
	check(t, err)
	check(t, kerr.ErrorForCode(reply.Topics[0].ErrorCode))
	s.count(t, client, name)
}

// Records returns what a topic holds now, in order within each partition.
func (s *KafkaServer) Records(t testing.TB, topic string) []*kgo.Record {
	t.Helper()
	client := s.connect(t, kgo.ConsumeTopics(topic), kgo.FetchMaxWait(50*time.Millisecond))
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var records []*kgo.Record
	for count := s.count(t, client, topic); len(records) < count; {
		fetches := client.PollFetches(ctx)
		check(t, fetches.Err())
		records = append(records, fetches.Records()...)
	}
	return records
}

// count waits until each partition has a leader, and adds up their records.
func (s *KafkaServer) count(t testing.TB, client *kgo.Client, name string) (records int) {
	t.Helper()
	topic := kmsg.ListOffsetsRequestTopic{Topic: name}
	for i := range int32(KafkaPartitions) {
		const latest = -1
		topic.Partitions = append(topic.Partitions,
			kmsg.ListOffsetsRequestTopicPartition{Partition: i, CurrentLeaderEpoch: -1, Timestamp: latest})
	}
	request := kmsg.NewPtrListOffsetsRequest()
	request.Topics = append(request.Topics, topic)
	s.process.Await(t, func() bool {
		reply, err := request.RequestWith(t.Context(), client.SeedBrokers()[0])
		check(t, err)
		records = 0
		for _, partition := range reply.Topics[0].Partitions {
			if partition.ErrorCode != 0 {
				return false
			}
			records += int(partition.Offset)
		}
		return true
	})
	return records
}

func (s *KafkaServer) connect(t testing.TB, options ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(append(options, kgo.SeedBrokers(s.Addr), kgo.DisableClientMetrics())...)
	check(t, err)
	return client
}
