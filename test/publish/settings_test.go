package publish_test

import (
	"fmt"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/keywell-project/keywell/internal/external/publish"
)

func TestWrongSettingsAreExplainedWithoutShowingASecret(t *testing.T) {
	shorthand := strings.NewReplacer(
		"WEBHOOK", "type: webhook, url: 'https://127.0.0.1'",
		"NATS", "type: nats, url: 'nats://127.0.0.1'",
		"KAFKA", "type: kafka, brokers: ['127.0.0.1:9092'], topic: t",
		"SECRET", wrongSecret,
		"JUNK", fmt.Sprintf("%q", file(t, wrongSecret)),
		"EMPTY", fmt.Sprintf("%q", file(t, "")),
		"KEY", fmt.Sprintf("%q", file(t, signingKey)),
		"SHORT", fmt.Sprintf("%q", file(t, "whsec_c2hvcnQ=")),
		"LONG", fmt.Sprintf("%q", file(t, strings.Repeat("A", 88))),
		"GARBLED", fmt.Sprintf("%q", file(t, "Endpoint=sb://127.0.0.1;UseDevelopmentEmulator=true SharedAccessKey="+wrongSecret)),
	)
	for _, c := range []struct{ settings, want string }{
		{"type: smoke", "type must be webhook, nats, kafka or servicebus"},
		{"NATS, timeout: -1s", "timeout must not be negative"},

		{"WEBHOOK, topic: t", "topic is not a setting of type webhook"},
		{"NATS, brokers: [b]", "brokers is not a setting of type nats"},
		{"NATS, signingKeyFile: KEY", "signingKeyFile is not a setting of type nats"},
		{"KAFKA, url: u", "url is not a setting of type kafka"},
		{"type: servicebus, tls: true", "tls is not a setting of type servicebus"},

		{"NATS, caFile: JUNK", "caFile must hold certificates"},
		{"KAFKA, certFile: JUNK", "certFile and keyFile go together"},
		{"KAFKA, certFile: JUNK, keyFile: JUNK", "certFile and keyFile: "},
		{"KAFKA, certFile: JUNK, keyFile: SECRET", "keyFile: "},

		{"WEBHOOK", "signingKeyFile is required"},
		{"WEBHOOK, signingKeyFile: JUNK", "24 to 64 bytes in base64"},
		{"WEBHOOK, signingKeyFile: SHORT", "24 to 64 bytes in base64"},
		{"WEBHOOK, signingKeyFile: LONG", "24 to 64 bytes in base64"},
		{"WEBHOOK, signingKeyFile: KEY, tokenFile: EMPTY", "tokenFile is empty"},
		{"type: webhook, url: 'ftp://127.0.0.1'", "url must be an http"},
		{"type: webhook, url: 'https://u:SECRET@127.0.0.1'", "url must hold no credentials"},
		{"type: webhook, url: 'http://127.0.0.1', caFile: JUNK", "need an https:// URL"},

		{"type: nats", "url must be a nats://"},
		{"type: nats, url: 'nats://127.0.0.1,nats://SECRET@127.0.0.1'", "url must hold no credentials"},
		{"NATS, subject: 'a.*'", "subject must be"},
		{"NATS, subject: 'a.'", "subject must be"},
		{"NATS, tokenFile: SECRET", "tokenFile: "},
		{"NATS, tokenFile: JUNK, credentialsFile: JUNK", "only one of"},
		{"NATS, tokenFile: JUNK, user: u, passwordFile: JUNK", "only one of"},
		{"NATS, credentialsFile: JUNK", "credentialsFile must be"},
		{"NATS, user: u", "user and passwordFile go together"},

		{"type: kafka, topic: t", "brokers must be"},
		{"type: kafka, topic: t, brokers: ['127.0.0.1']", "brokers must be"},
		{"type: kafka, topic: t, brokers: ['SECRET@127.0.0.1:9092']", "brokers must be"},
		{"type: kafka, brokers: ['127.0.0.1:9092']", "topic must be"},
		{"KAFKA, sasl: plain", "sasl, user and passwordFile go together"},
		{"KAFKA, user: u, passwordFile: JUNK", "sasl, user and passwordFile go together"},
		{"KAFKA, sasl: gssapi, user: u, passwordFile: JUNK", "sasl must be"},
		{"KAFKA, sasl: plain, user: u, passwordFile: EMPTY", "passwordFile is empty"},

		{"type: servicebus", "either queue or topic"},
		{"type: servicebus, queue: q, topic: t", "either queue or topic"},
		{"type: servicebus, queue: q", "connectionStringFile is required"},
		{"type: servicebus, queue: q, connectionStringFile: GARBLED", "connectionStringFile must hold"},
	} {
		var settings publish.Settings
		check(t, yaml.Unmarshal([]byte("{"+shorthand.Replace(c.settings)+"}"), &settings))
		_, err := publish.Open(settings)
		if text := fmt.Sprint(err); !strings.Contains(text, c.want) || strings.Contains(text, wrongSecret) {
			t.Errorf("%s: got %q, want %q", c.settings, text, c.want)
		}
	}
}
