//go:build integration

package publish_test

import (
	"encoding/base64"
	"fmt"
	"os"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nkeys"

	"github.com/keywell-project/keywell/internal/external/publish"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
)

// natsStream takes the events of a sink that has no subject.
func natsStream() jetstream.StreamConfig {
	return jetstream.StreamConfig{Name: "events", Subjects: []string{"keywell.>"}, MaxMsgSize: sizeLimit}
}

func startNATS(t *testing.T, stream jetstream.StreamConfig, lines ...string) (*daemontest.NATSServer, publish.Settings) {
	t.Helper()
	server := daemontest.NATS(t, lines...)
	server.CreateStream(t, stream)
	return server, publish.Settings{Type: "nats", URL: server.URL}
}

func natsIDs(t *testing.T, server *daemontest.NATSServer) (ids []string) {
	t.Helper()
	for _, message := range server.Messages(t, "events") {
		ids = append(ids, message.Header.Get("Nats-Msg-Id"))
	}
	return ids
}

func TestNATSKeepsTheContract(t *testing.T) {
	t.Parallel()
	keepsTheContract(t, func(t *testing.T) destination {
		server, settings := startNATS(t, natsStream())
		network := newRelay(t, server.Addr)
		settings.URL = "nats://" + network.addr
		return destination{settings, network, func() []string { return natsIDs(t, server) }}
	})
}

func TestNATSGetsAStructuredCloudEventUnderItsSubject(t *testing.T) {
	server, settings := startNATS(t, jetstream.StreamConfig{Name: "events", Subjects: []string{"acme.prod.>"}})
	settings.Subject = "acme.prod"
	signed := signedEvent("a1")
	mustSend(t, open(t, settings), signed, events("a2")[0])

	got := server.Messages(t, "events")
	same(t, []string{got[0].Subject, string(got[0].Data)}, "acme.prod."+eventType, string(signed.Body))
	same(t, []string{fmt.Sprint(got[0].Header), fmt.Sprint(got[1].Header)},
		"map[Content-Type:[application/cloudevents+json] Keywell-Signature:["+jws+"] Nats-Msg-Id:[a1] traceparent:["+traceParent+"]]",
		"map[Content-Type:[application/cloudevents+json] Nats-Msg-Id:[a2] traceparent:["+traceParent+"]]")
}

func TestNATSDropsARepeatEvenAfterARestart(t *testing.T) {
	server, settings := startNATS(t, natsStream())
	sender := open(t, settings)
	mustSend(t, sender, events("a1", "b1")...)
	server.Stop()
	mustFail(t, sender, "cannot connect", events("b1", "a2")...)
	server.Start(t)
	mustSend(t, sender, events("b1", "a2")...)
	same(t, natsIDs(t, server), "a1", "b1", "a2")
}

func TestAConnectionThatDiedWhileIdleIsNoFailure(t *testing.T) {
	server, settings := startNATS(t, natsStream())
	sender := open(t, settings)
	mustSend(t, sender, events("a1")...)
	server.Stop()
	server.Start(t)
	mustSend(t, sender, events("a2", "b1")...)
	same(t, natsIDs(t, server), "a1", "a2", "b1")
}

func TestNATSUsesWhicheverServerWorks(t *testing.T) {
	server, settings := startNATS(t, natsStream())
	dead := newRelay(t, server.Addr)
	dead.cut()
	settings.URL = "nats://" + dead.addr + ", " + server.URL
	for range 10 { // the servers are tried in random order
		mustSend(t, open(t, settings), events("a1")...)
	}
}

func TestNATSFailsUntilThereIsAStream(t *testing.T) {
	server := daemontest.NATS(t)
	sender := open(t, publish.Settings{Type: "nats", URL: server.URL})
	mustFail(t, sender, "no stream takes the subject "+eventType, events("a1")...)
	server.CreateStream(t, natsStream())
	mustSend(t, sender, events("a1")...)
}

func TestAFullNATSStreamIsNoRefusal(t *testing.T) {
	stream := natsStream()
	stream.MaxMsgs, stream.Discard = 1, jetstream.DiscardNew
	_, settings := startNATS(t, stream)
	sender := open(t, settings)
	mustSend(t, sender, events("a1")...)
	for range 2 { // the second try must not pass for a duplicate
		mustFail(t, sender, "maximum messages exceeded", events("a2")...)
	}
}

func TestNATSRefusesAnEventOverTheServersLimit(t *testing.T) {
	_, settings := startNATS(t, natsStream(), "max_payload: 4096")
	messages := events("a1", "b1")
	pad(&messages[1], 4096)
	mustRefuse(t, open(t, settings), 1, messages...)
}

func TestNATSTakesARenewedTokenWithoutARestart(t *testing.T) {
	server := daemontest.NATS(t, `authorization { token: "right" }`)
	server.CreateStream(t, natsStream(), nats.Token("right"))
	settings := publish.Settings{Type: "nats", URL: server.URL, TokenFile: file(t, wrongSecret)}
	sender := open(t, settings)
	mustFail(t, sender, "Authorization Violation", events("a1")...)
	check(t, os.WriteFile(settings.TokenFile, []byte("right\n"), 0o600))
	mustSend(t, sender, events("a1")...)
}

func TestNATSUsersLogIn(t *testing.T) {
	user := newNKey(t, nkeys.PrefixByteUser)
	server := daemontest.NATS(t, fmt.Sprintf(`authorization { users: [
		{user: writer, password: right}
		{user: reader, password: right, permissions: {publish: {deny: "keywell.>"}}}
		{nkey: %s}
	] }`, user.public))
	server.CreateStream(t, natsStream(), nats.UserInfo("writer", "right"))
	for name, l := range map[string]login{
		"by password":         {publish.Settings{User: "writer", PasswordFile: file(t, "right")}, ""},
		"by NKey":             {publish.Settings{CredentialsFile: file(t, user.seed)}, ""},
		"not by a wrong one":  {publish.Settings{User: "writer", PasswordFile: file(t, wrongSecret)}, "Authorization Violation"},
		"but need permission": {publish.Settings{User: "reader", PasswordFile: file(t, "right")}, "Permissions Violation"},
	} {
		l.settings.Type, l.settings.URL = "nats", server.URL
		t.Run(name, l.try)
	}
}

func TestNATSTakesACredsFile(t *testing.T) {
	operator, user := newNKey(t, nkeys.PrefixByteOperator), newNKey(t, nkeys.PrefixByteUser)
	system, account := newNKey(t, nkeys.PrefixByteAccount), newNKey(t, nkeys.PrefixByteAccount)
	const unlimited = `"subs":-1,"data":-1,"payload":-1`
	server := daemontest.NATS(t,
		fmt.Sprintf("operator: %q", file(t, operator.issue(t, operator, `"type":"operator"`))),
		"system_account: "+system.public,
		"resolver: MEMORY",
		fmt.Sprintf("resolver_preload: {%s: %q, %s: %q}",
			system.public, operator.issue(t, system, `"type":"account"`),
			account.public, operator.issue(t, account,
				`"type":"account","limits":{"conn":-1,"disk_storage":-1,"streams":-1,`+unlimited+`}`)))
	creds := file(t, fmt.Sprintf("-----BEGIN NATS USER JWT-----\n%s\n------END NATS USER JWT------\n\n"+
		"-----BEGIN USER NKEY SEED-----\n%s\n------END USER NKEY SEED------", account.issue(t, user,
		`"type":"user",`+unlimited), user.seed))
	server.CreateStream(t, natsStream(), nats.UserCredentials(creds))

	login{publish.Settings{Type: "nats", URL: server.URL, CredentialsFile: creds}, ""}.try(t)
	login{publish.Settings{Type: "nats", URL: server.URL}, "Authorization Violation"}.try(t)
}

func TestNATSOverTLS(t *testing.T) {
	theirs, ours := newIdentity(t), newIdentity(t)
	server := daemontest.NATS(t, fmt.Sprintf("tls { cert_file: %q, key_file: %q, ca_file: %q, verify: true, timeout: 60 }",
		theirs.certFile, theirs.keyFile, ours.certFile))
	server.CreateStream(t, natsStream(), nats.RootCAs(theirs.certFile), nats.ClientCert(ours.certFile, ours.keyFile))
	secure, plain := "tls://"+server.Addr, daemontest.NATS(t).URL
	for name, l := range map[string]login{
		"works with a private CA and a client certificate": {
			publish.Settings{URL: secure, CAFile: theirs.certFile, CertFile: ours.certFile, KeyFile: ours.keyFile}, "",
		},
		"trusts no unknown server":       {publish.Settings{URL: secure}, "x509"},
		"never falls back to plain text": {publish.Settings{URL: plain, CAFile: theirs.certFile}, "secure connection"},
	} {
		l.settings.Type = "nats"
		t.Run(name, l.try)
	}
}

type nkey struct {
	nkeys.KeyPair
	public, seed string
}

func newNKey(t *testing.T, kind nkeys.PrefixByte) nkey {
	t.Helper()
	pair, err := nkeys.CreatePair(kind)
	check(t, err)
	public, err := pair.PublicKey()
	check(t, err)
	seed, err := pair.Seed()
	check(t, err)
	return nkey{pair, public, string(seed)}
}

// issue returns a NATS JWT. The claims are members of a JSON object.
func (k nkey) issue(t *testing.T, subject nkey, claims string) string {
	t.Helper()
	encode := base64.RawURLEncoding.EncodeToString
	text := encode([]byte(`{"typ":"JWT","alg":"ed25519-nkey"}`)) + "." +
		encode(fmt.Appendf(nil, `{"iss":%q,"sub":%q,"nats":{"version":2,%s}}`, k.public, subject.public, claims))
	signature, err := k.Sign([]byte(text))
	check(t, err)
	return text + "." + encode(signature)
}
