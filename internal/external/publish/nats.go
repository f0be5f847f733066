package publish

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nkeys"
)

// natsMessageTooLarge is a stream's answer to a message over its max_msg_size.
const natsMessageTooLarge jetstream.ErrorCode = 10054

func natsDialer(s Settings) (dialer, error) {
	options, err := natsOptions(s)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (publisher, error) {
		// NATS tells of a forbidden subject out of band, and never answers the message.
		ctx, fail := context.WithCancelCause(ctx)
		conn, err := nats.Connect(s.URL, append(options,
			nats.SetCustomDialer(natsSockets{ctx, net.Dialer{Timeout: s.dialTimeout()}}),
			nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { fail(err) }),
			nats.ClosedHandler(func(*nats.Conn) { fail(nats.ErrConnectionClosed) }),
		)...)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, conn.Close)
		streams, err := jetstream.New(conn)
		return func(m Message) receipt { return publishNATS(ctx, streams, s.Subject, m) }, err
	}, nil
}

func publishNATS(ctx context.Context, streams jetstream.JetStream, prefix string, m Message) receipt {
	subject := strings.TrimPrefix(prefix+"."+m.Type, ".")
	header := nats.Header{"Content-Type": {ContentType}, jetstream.MsgIDHeader: {m.DeliveryID}}
	for name, value := range m.headers() {
		header.Set(name, value)
	}
	ack, err := streams.PublishMsgAsync(&nats.Msg{Subject: subject, Header: header, Data: m.Body}, jetstream.WithRetryAttempts(0))
	return func() error {
		if err == nil {
			select {
			case <-ack.Ok():
			case err = <-ack.Err():
			case <-ctx.Done():
				err = context.Cause(ctx)
			}
		}
		answer, _ := errors.AsType[*jetstream.APIError](err)
		switch {
		case errors.Is(err, nats.ErrMaxPayload):
			return tooLarge(m, "the server's max_payload")
		case answer != nil && answer.ErrorCode == natsMessageTooLarge:
			return tooLarge(m, "the stream")
		case errors.Is(err, jetstream.ErrNoStreamResponse):
			return fmt.Errorf("no stream takes the subject %s", subject)
		}
		return err
	}
}

// natsSockets makes sockets that close when ctx ends. Nothing else interrupts
// the library in a handshake or in a write.
type natsSockets struct {
	ctx    context.Context
	dialer net.Dialer
}

func (s natsSockets) Dial(network, addr string) (net.Conn, error) {
	conn, err := s.dialer.DialContext(s.ctx, network, addr)
	if err == nil {
		context.AfterFunc(s.ctx, func() { conn.Close() })
	}
	return conn, err
}

func natsOptions(s Settings) ([]nats.Option, error) {
	for server := range strings.SplitSeq(s.URL, ",") {
		u, err := url.Parse(strings.TrimSpace(server))
		if err != nil || u.Hostname() == "" || u.Scheme != "nats" && u.Scheme != "tls" {
			return nil, errors.New("url must be a nats:// or tls:// URL, or several between commas")
		}
		if u.User != nil {
			return nil, errors.New("url must hold no credentials: use credentialsFile, tokenFile or passwordFile")
		}
	}
	if s.Subject != "" && (strings.ContainsAny(s.Subject, "*> \t\r\n") || slices.Contains(strings.Split(s.Subject, "."), "")) {
		return nil, errors.New("subject must be words between dots, without spaces or wildcards")
	}
	login, err := natsLogin(s)
	if err != nil {
		return nil, err
	}
	config, err := s.tlsConfig()
	if err != nil {
		return nil, err
	}
	// The library's own look-up of a host could not be interrupted.
	options := []nats.Option{login, nats.Name(clientName), nats.NoReconnect(), nats.SkipHostLookup(), nats.Timeout(s.dialTimeout())}
	if config != nil {
		options = append(options, nats.Secure(config))
	}
	return options, nil
}

// natsLogin returns nil, which the library skips, if there is no login.
func natsLogin(s Settings) (nats.Option, error) {
	switch {
	case s.CredentialsFile != "" && s.TokenFile != "", s.User != "" && s.CredentialsFile+s.TokenFile != "":
		return nil, errors.New("give only one of credentialsFile, tokenFile and user")
	case s.CredentialsFile != "":
		return natsCredentials(s.CredentialsFile)
	case s.TokenFile != "":
		token, err := readFile("tokenFile", s.TokenFile)
		return nats.Token(token), err
	case s.User != "":
		password, err := readFile("passwordFile", s.PasswordFile)
		return nats.UserInfo(s.User, password), err
	}
	return nil, nil
}

func natsCredentials(path string) (nats.Option, error) {
	text, err := readFile("credentialsFile", path)
	if err != nil {
		return nil, err
	}
	key, err := nkeys.ParseDecoratedUserNKey([]byte(text))
	if err != nil {
		return nil, errors.New("credentialsFile must be a user's .creds file or NKey seed")
	}
	// Given a seed alone, the library would send it to the server as the JWT.
	if strings.Contains(text, "BEGIN NATS USER JWT") {
		return nats.UserCredentialBytes([]byte(text + "\n")), nil
	}
	public, err := key.PublicKey()
	return nats.Nkey(public, key.Sign), err
}
