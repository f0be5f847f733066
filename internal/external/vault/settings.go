package vault

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"
)

const (
	defaultPrefix  = "keywell"
	defaultTimeout = 10 * time.Second
	defaultPause   = 5 * time.Second
)

// Settings is a vault as the settings file gives it. A field with the tag
// "for" belongs to those types only.
type Settings struct {
	Name string `yaml:"name"`
	// Type is hashicorp, azure or aws.
	Type string `yaml:"type"`
	// Address is the service's URL. For AWS the default is the region's.
	Address string `yaml:"address"`
	// Prefix begins the name of each entry that Keywell makes. The default is
	// "keywell".
	Prefix string `yaml:"prefix"`
	// Timeout is for one call with its retries. The default is 10 s.
	Timeout time.Duration `yaml:"timeout"`
	// Pause is how long the circuit breaker stays open. The default is 5 s.
	Pause time.Duration `yaml:"pause"`
	// CAFile takes the place of the system's authorities.
	CAFile string `yaml:"caFile"`

	// Mount is the path of a KV version 2 engine. The default is "secret".
	Mount     string `yaml:"mount" for:"hashicorp"`
	Namespace string `yaml:"namespace" for:"hashicorp"`
	// TokenFile is read for each request, so an agent can renew it. Without
	// it, Azure takes its SDK's chain of credentials.
	TokenFile string `yaml:"tokenFile" for:"hashicorp azure"`

	Region string `yaml:"region" for:"aws"`
	// CredentialsFile holds a profile [default], and takes the place of the
	// SDK's chain of credentials.
	CredentialsFile string `yaml:"credentialsFile" for:"aws"`
	// KMSKey encrypts new entries in place of the account's default key.
	KMSKey string `yaml:"kmsKey" for:"aws"`
}

// KeyServiceSettings is a key service as the settings file gives it. The
// fields that [Settings] has too mean the same.
type KeyServiceSettings struct {
	// Type is transit, azure or aws.
	Type    string `yaml:"type"`
	Address string `yaml:"address"`
	// Key names the service's own key. For AWS it is an id, an ARN or an alias.
	Key     string        `yaml:"key"`
	Timeout time.Duration `yaml:"timeout"`
	CAFile  string        `yaml:"caFile"`

	// Mount is the path of a transit engine. The default is "transit".
	Mount     string `yaml:"mount" for:"transit"`
	Namespace string `yaml:"namespace" for:"transit"`
	TokenFile string `yaml:"tokenFile" for:"transit azure"`

	Region          string `yaml:"region" for:"aws"`
	CredentialsFile string `yaml:"credentialsFile" for:"aws"`
}

// connection returns what it takes to reach the service, as for a vault.
func (s KeyServiceSettings) connection() Settings {
	return Settings{
		Type: s.Type, Address: s.Address, Timeout: s.Timeout, CAFile: s.CAFile,
		Mount: s.Mount, Namespace: s.Namespace, TokenFile: s.TokenFile,
		Region: s.Region, CredentialsFile: s.CredentialsFile,
	}
}

// refuseForeign looks in a struct of settings for one of another type.
func refuseForeign(settings any, kind string) error {
	for field, value := range reflect.ValueOf(settings).Fields() {
		types, limited := field.Tag.Lookup("for")
		if limited && !value.IsZero() && !slices.Contains(strings.Fields(types), kind) {
			return fmt.Errorf("%s is not a setting of type %s", field.Tag.Get("yaml"), kind)
		}
	}
	return nil
}

// checkConnection makes the checks that all vaults and key services share.
func (s Settings) checkConnection() error {
	if s.Timeout < 0 || s.Pause < 0 {
		return errors.New("timeout and pause must not be negative")
	}
	if s.Address == "" && s.Type == "aws" {
		return nil
	}
	// The errors leave out the address, in case it holds a credential.
	address, err := url.Parse(s.Address)
	switch {
	case err != nil || address.Hostname() == "" || address.Scheme != "http" && address.Scheme != "https":
		return errors.New("address must be a URL that begins with https:// or http://")
	case address.User != nil || strings.ContainsAny(s.Address, "?#"):
		return errors.New("address must hold no login, query or fragment")
	case address.Scheme != "https" && s.Type == "azure":
		return errors.New("address must begin with https://")
	}
	return nil
}

// httpClient follows no redirect, which would take a credential and a value to
// a host that the operator did not name.
func (s Settings) httpClient() (*http.Client, error) {
	transport := &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		TLSClientConfig:     &tls.Config{},
		TLSHandshakeTimeout: cmp.Or(s.Timeout, defaultTimeout),
		MaxIdleConnsPerHost: 32,
		IdleConnTimeout:     time.Minute,
	}
	if s.CAFile != "" {
		text, err := readFile("caFile", s.CAFile)
		if err != nil {
			return nil, err
		}
		transport.TLSClientConfig.RootCAs = x509.NewCertPool()
		if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM([]byte(text)) {
			return nil, errors.New("caFile must hold certificates in PEM")
		}
	}
	return &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}

// readFile returns the text of a setting's file, without space around it. An
// error leaves out the path, in case the credential was written in its place.
func readFile(setting, path string) (string, error) {
	if path == "" {
		return "", failf("%s is required", setting)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return "", failf("%s: %v", setting, errors.Unwrap(err))
	}
	text := strings.TrimSpace(string(data))
	if text == "" {
		return "", failf("%s is empty", setting)
	}
	return text, nil
}
