package publish

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
)

// DeliveryHeader carries a DeliveryID in Kafka, which has no field for one.
const DeliveryHeader = "Keywell-Delivery"

var kafkaTopicName = regexp.MustCompile(`^[a-zA-Z0-9._-]{1,249}$`)

func kafkaDialer(s Settings) (dialer, error) {
	options, err := kafkaOptions(s)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (publisher, error) {
		// Ping asks in order, so silent brokers must not come first every time.
		seeds := slices.Clone(s.Brokers)
		rand.Shuffle(len(seeds), func(i, j int) { seeds[i], seeds[j] = seeds[j], seeds[i] })
		client, err := kgo.NewClient(append(options, kgo.SeedBrokers(seeds...), kgo.WithContext(ctx))...)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, client.Close)
		// Produce would keep a refused connection or login to itself, and try again.
		if err := client.Ping(ctx); err != nil {
			return nil, err
		}
		return func(m Message) receipt { return publishKafka(ctx, client, s.Topic, m) }, nil
	}, nil
}

func publishKafka(ctx context.Context, client *kgo.Client, topic string, m Message) receipt {
	record := &kgo.Record{Topic: topic, Key: []byte(m.PartitionKey), Value: m.Body, Headers: []kgo.RecordHeader{
		{Key: "content-type", Value: []byte(ContentType)},
		{Key: DeliveryHeader, Value: []byte(m.DeliveryID)},
	}}
	for name, value := range m.headers() {
		record.Headers = append(record.Headers, kgo.RecordHeader{Key: name, Value: []byte(value)})
	}
	wait, settle := promise(ctx)
	client.Produce(ctx, record, func(_ *kgo.Record, err error) {
		switch {
		case errors.Is(err, kerr.MessageTooLarge), errors.Is(err, kerr.RecordListTooLarge):
			err = tooLarge(m, "the topic "+topic)
		case errors.Is(err, kerr.UnknownTopicOrPartition):
			err = fmt.Errorf("the topic %s does not exist", topic)
		}
		settle(err)
	})
	return wait
}

func kafkaOptions(s Settings) ([]kgo.Opt, error) {
	if len(s.Brokers) == 0 || slices.ContainsFunc(s.Brokers, func(addr string) bool { return !isHostPort(addr) }) {
		return nil, errors.New("brokers must be a list of host:port")
	}
	if !kafkaTopicName.MatchString(s.Topic) {
		return nil, errors.New("topic must be 1 to 249 letters, digits, dots, dashes and underscores")
	}
	login, err := kafkaLogin(s)
	if err != nil {
		return nil, err
	}
	config, err := s.tlsConfig()
	if err != nil {
		return nil, err
	}
	// The library's defaults make writes idempotent, and hash keys as Java's client does.
	options := []kgo.Opt{
		kgo.ClientID(clientName),
		kgo.DisableClientMetrics(),
		kgo.DialTimeout(s.dialTimeout()),
		kgo.RequiredAcks(kgo.AllISRAcks()),
		kgo.ProducerLinger(0),
		kgo.ProducerBatchCompression(kgo.NoCompression()),
		// Retries end well within the timeout, so that the reason is told. That
		// includes those of a record whose fate is unknown: it may come twice.
		kgo.AllowIdempotentProduceCancellation(),
		kgo.UnknownTopicRetries(0),
		kgo.RecordRetries(3),
		kgo.MetadataMinAge(time.Second),
	}
	if login != nil {
		options = append(options, kgo.SASL(login))
	}
	if config != nil {
		options = append(options, kgo.DialTLSConfig(config))
	}
	return options, nil
}

func isHostPort(addr string) bool {
	host, port, _ := net.SplitHostPort(addr)
	_, err := strconv.ParseUint(port, 10, 16)
	return err == nil && host != "" && !strings.ContainsAny(host, "/@, ")
}

// kafkaLogin returns nil if there is no login.
func kafkaLogin(s Settings) (sasl.Mechanism, error) {
	if (s.SASL == "") != (s.User == "") {
		return nil, errors.New("sasl, user and passwordFile go together")
	}
	if s.SASL == "" {
		return nil, nil
	}
	password, err := readFile("passwordFile", s.PasswordFile)
	switch strings.ToLower(s.SASL) {
	case "plain":
		return plain.Auth{User: s.User, Pass: password}.AsMechanism(), err
	case "scram-sha-256":
		return scram.Auth{User: s.User, Pass: password}.AsSha256Mechanism(), err
	case "scram-sha-512":
		return scram.Auth{User: s.User, Pass: password}.AsSha512Mechanism(), err
	}
	return nil, errors.New("sasl must be plain, scram-sha-256 or scram-sha-512")
}
