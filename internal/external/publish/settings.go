package publish

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"
)

const defaultTimeout = 15 * time.Second

// Settings is a destination as the settings file gives it. A field with the
// tag "for" belongs to those types only.
type Settings struct {
	// Type is webhook, nats, kafka or servicebus.
	Type string `yaml:"type"`
	// Timeout is how long the destination may be silent. The default is 15 s.
	Timeout time.Duration `yaml:"timeout"`

	// URL is, for NATS, one or more between commas.
	URL string `yaml:"url" for:"webhook nats"`
	// Subject goes in front of the event's type.
	Subject string   `yaml:"subject" for:"nats"`
	Brokers []string `yaml:"brokers" for:"kafka"`
	Topic   string   `yaml:"topic" for:"kafka servicebus"`
	Queue   string   `yaml:"queue" for:"servicebus"`

	// SigningKeyFile holds a webhook's secret, or several during a rotation.
	SigningKeyFile string `yaml:"signingKeyFile" for:"webhook"`
	TokenFile      string `yaml:"tokenFile" for:"webhook nats"`
	// CredentialsFile is a .creds file, or holds an NKey seed alone.
	CredentialsFile string `yaml:"credentialsFile" for:"nats"`
	// SASL is plain, scram-sha-256 or scram-sha-512.
	SASL                 string `yaml:"sasl" for:"kafka"`
	User                 string `yaml:"user" for:"nats kafka"`
	PasswordFile         string `yaml:"passwordFile" for:"nats kafka"`
	ConnectionStringFile string `yaml:"connectionStringFile" for:"servicebus"`

	// TLS is implied by each of the files below.
	TLS bool `yaml:"tls" for:"kafka"`
	// CAFile takes the place of the system's authorities.
	CAFile string `yaml:"caFile" for:"webhook nats kafka"`
	// CertFile and KeyFile are what the client shows.
	CertFile string `yaml:"certFile" for:"webhook nats kafka"`
	KeyFile  string `yaml:"keyFile" for:"webhook nats kafka"`
}

// check makes the checks that all types share.
func (s Settings) check() error {
	if !slices.Contains([]string{"webhook", "nats", "kafka", "servicebus"}, s.Type) {
		return errors.New("type must be webhook, nats, kafka or servicebus")
	}
	for field, value := range reflect.ValueOf(s).Fields() {
		types, limited := field.Tag.Lookup("for")
		if limited && !value.IsZero() && !slices.Contains(strings.Fields(types), s.Type) {
			return fmt.Errorf("%s is not a setting of type %s", field.Tag.Get("yaml"), s.Type)
		}
	}
	switch {
	case s.Timeout < 0:
		return errors.New("timeout must not be negative")
	case (s.User == "") != (s.PasswordFile == ""):
		return errors.New("user and passwordFile go together")
	case (s.CertFile == "") != (s.KeyFile == ""):
		return errors.New("certFile and keyFile go together")
	}
	return nil
}

// dialTimeout is for one server of several, and leaves time to try the next.
func (s Settings) dialTimeout() time.Duration { return s.Timeout / 3 }

// tlsConfig returns nil if no setting asks for TLS.
func (s Settings) tlsConfig() (*tls.Config, error) {
	if !s.TLS && s.CAFile == "" && s.CertFile == "" {
		return nil, nil
	}
	config := &tls.Config{}
	if s.CAFile != "" {
		text, err := readFile("caFile", s.CAFile)
		if err != nil {
			return nil, err
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM([]byte(text)) {
			return nil, errors.New("caFile must hold certificates in PEM")
		}
	}
	if s.CertFile != "" {
		cert, err := readFile("certFile", s.CertFile)
		if err != nil {
			return nil, err
		}
		key, err := readFile("keyFile", s.KeyFile)
		if err != nil {
			return nil, err
		}
		pair, err := tls.X509KeyPair([]byte(cert), []byte(key))
		if err != nil {
			return nil, fmt.Errorf("certFile and keyFile: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// readFile returns the text of a setting's file, without space around it. An
// error leaves out the path, in case the credential was written in its place.
func readFile(setting, path string) (string, error) {
	if path == "" {
		return "", fmt.Errorf("%s is required", setting)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("%s: %w", setting, errors.Unwrap(err))
	}
	text := strings.TrimSpace(string(data))
	if text == "" {
		return "", fmt.Errorf("%s is empty", setting)
	}
	return text, nil
}
