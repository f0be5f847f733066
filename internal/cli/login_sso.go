package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/oauth2"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/audience"
)

const providerTimeout = 15 * time.Second

// ssoLogin is what is saved of a login at an OpenID provider.
type ssoLogin struct {
	TokenURL string `json:"tokenUrl"`
	ClientID string `json:"clientId"`
	Audience string `json:"audience,omitempty"`

	Token        string    `json:"token"`
	RenewAt      time.Time `json:"renewAt,omitzero"`
	RefreshToken string    `json:"refreshToken,omitempty"`
}

type ssoFlags struct {
	on bool
	client.OAuth
}

func addSSOFlags(cmd *cobra.Command) *ssoFlags {
	f, flags := new(ssoFlags), cmd.Flags()
	flags.BoolVar(&f.on, "sso", false, "log in at an OpenID provider, in a browser")
	flags.StringVar(&f.Issuer, "issuer", "", "the provider's `URL` (default: the one that the server names)")
	flags.StringVar(&f.ClientID, "client-id", "", "the `ID` of the provider's public client (default: the one that the server names)")
	flags.StringVar(&f.Audience, "audience", "", "the `NAME` of the server at the provider (default: the one that the server names)")
	flags.StringSliceVar(&f.Scopes, "scopes", []string{"openid", "offline_access"}, "the `SCOPES` to ask for")
	return f
}

func (f *ssoFlags) wanted() bool { return f.on || cmp.Or(f.Issuer, f.ClientID, f.Audience) != "" }

// provider asks the server for what the flags leave open.
func (f *ssoFlags) provider(ctx context.Context, settings client.Settings) (client.OAuth, error) {
	chosen := f.OAuth
	c, err := connect(settings)
	if err != nil {
		return chosen, err
	}
	offered, err := c.LoginProviders(ctx)
	if err != nil {
		return chosen, err
	}
	var issuers []string
	for _, o := range offered {
		if (f.Issuer == "" || f.Issuer == o.Issuer) && (f.ClientID == "" || f.ClientID == o.ClientID) {
			chosen.Issuer, chosen.ClientID, chosen.Audience = o.Issuer, o.ClientID, cmp.Or(f.Audience, o.Audience)
			issuers = append(issuers, fmt.Sprintf("--issuer %s --client-id %s", o.Issuer, o.ClientID))
		}
	}
	switch {
	case len(issuers) > 1:
		return chosen, advise(errors.New("the server has several providers"), "Choose one: %s.", strings.Join(issuers, ", or "))
	case chosen.Issuer == "" || chosen.ClientID == "":
		return chosen, advise(errors.New("the server names no such provider to log in at"),
			"Pass --issuer and --client-id, or have clientId set in its oidc settings.")
	}
	return chosen, nil
}

// deviceLogin runs the device flow of RFC 8628.
func (a *app) deviceLogin(ctx context.Context, settings client.Settings, flags *ssoFlags) (ssoLogin, error) {
	provider, err := flags.provider(ctx, settings)
	if err != nil {
		return ssoLogin{}, err
	}
	ctx = context.WithValue(ctx, oauth2.HTTPClient, providerClient())
	config := oauth2.Config{ClientID: provider.ClientID, Scopes: provider.Scopes}
	if config.Endpoint, err = discover(ctx, provider.Issuer); err != nil {
		return ssoLogin{}, err
	}
	login := ssoLogin{TokenURL: config.Endpoint.TokenURL, ClientID: provider.ClientID, Audience: provider.Audience}
	code, err := config.DeviceAuth(ctx, audience.Options(login.ClientID, login.Audience)...)
	if err != nil {
		return login, providerError(err)
	}
	// The server chose the audience, so the user has to see what it will get.
	a.notef("%s will get a token of yours from %s, for the audience %s.", settings.Addr, provider.Issuer,
		cmp.Or(provider.Audience, "of its choice"))
	a.notef("Open %s and confirm the code %s", cmp.Or(code.VerificationURIComplete, code.VerificationURI), code.UserCode)
	token, err := config.DeviceAccessToken(ctx, code)
	if errors.Is(err, context.DeadlineExceeded) {
		return login, advise(errors.New("the login was not confirmed in time"), "Run the command again.")
	} else if err != nil {
		return login, providerError(err)
	}
	return login.with(token), nil
}

func (l ssoLogin) with(token *oauth2.Token) ssoLogin {
	l.Token, l.RefreshToken, l.RenewAt = audience.Bearer(token, l.ClientID, l.Audience), token.RefreshToken, time.Time{}
	if !token.Expiry.IsZero() {
		l.RenewAt = token.Expiry.Add(-time.Until(token.Expiry) / 10)
	}
	return l
}

// ssoTokens returns a source of the tokens of the login that is saved for addr.
func ssoTokens(addr string) func(context.Context, string) (string, error) {
	return func(ctx context.Context, refused string) (string, error) {
		due := func(l ssoLogin) bool {
			return l.RefreshToken != "" && (l.Token == refused || !l.RenewAt.IsZero() && time.Now().After(l.RenewAt))
		}
		saved, err := loadLogins()
		login := saved.SSO[addr]
		if err == nil && due(login) {
			err = changeLogins(ctx, func(saved *logins) (err error) {
				// Another command may have renewed it meanwhile.
				login = saved.SSO[addr]
				if due(login) {
					login, err = login.renewed(ctx)
					saved.SSO[addr] = login
				}
				return err
			})
		}
		return login.Token, err
	}
}

func (l ssoLogin) renewed(ctx context.Context) (ssoLogin, error) {
	config := oauth2.Config{ClientID: l.ClientID, Endpoint: oauth2.Endpoint{TokenURL: l.TokenURL, AuthStyle: oauth2.AuthStyleInParams}}
	// An answer that is not waited for would take the next refresh token with it.
	ctx = context.WithValue(context.WithoutCancel(ctx), oauth2.HTTPClient, providerClient())
	token, err := config.TokenSource(ctx, &oauth2.Token{RefreshToken: l.RefreshToken}).Token()
	if err != nil {
		return l, adviseOn(api.CodeUnauthenticated, fmt.Errorf("renewing your login: %w", providerError(err)), "Run `keywell login --sso`.")
	}
	return l.with(token), nil
}

func providerClient() *http.Client {
	return &http.Client{Timeout: providerTimeout, CheckRedirect: func(*http.Request, []*http.Request) error {
		return http.ErrUseLastResponse
	}}
}

// providerError tells a provider's refusal from its outage, and quotes no body.
func providerError(err error) error {
	failure, answered := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case !answered:
		return advise(err, "Check that the provider can be reached.")
	case failure.ErrorCode == "" || failure.Response.StatusCode >= http.StatusTooManyRequests:
		return api.Errorf(api.CodeUnavailable, "the provider answered %s", failure.Response.Status)
	}
	return api.Errorf(api.CodeUnauthenticated, "the provider refused: %s", cmp.Or(failure.ErrorDescription, failure.ErrorCode))
}

func discover(ctx context.Context, issuer string) (endpoint oauth2.Endpoint, err error) {
	if inTheClear(issuer) {
		return endpoint, fmt.Errorf("the provider %s has no TLS", issuer)
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration", nil)
	if err != nil {
		return endpoint, err
	}
	reply, err := providerClient().Do(req)
	if err != nil {
		return endpoint, providerError(err)
	}
	defer reply.Body.Close()
	var found struct {
		Issuer    string `json:"issuer"`
		TokenURL  string `json:"token_endpoint"`
		DeviceURL string `json:"device_authorization_endpoint"`
	}
	switch {
	case json.NewDecoder(io.LimitReader(reply.Body, 1<<20)).Decode(&found) != nil || found.Issuer != issuer:
		return endpoint, fmt.Errorf("%s is not the issuer of an OpenID provider", issuer)
	case found.DeviceURL == "":
		return endpoint, fmt.Errorf("the provider %s does not offer the device flow", issuer)
	case slices.ContainsFunc([]string{found.TokenURL, found.DeviceURL}, inTheClear):
		return endpoint, fmt.Errorf("the provider %s has endpoints without TLS", issuer)
	}
	return oauth2.Endpoint{TokenURL: found.TokenURL, DeviceAuthURL: found.DeviceURL, AuthStyle: oauth2.AuthStyleInParams}, nil
}
