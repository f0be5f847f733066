package broker_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const (
	// key needs escaping in every place.
	key     = `k3y/+ "<&>%41=\secret`
	keyPath = "credentials/crm/api_key"
)

var keyRef = api.CredentialRef{DataSource: "crm", Variable: "api_key"}

// arrival is a request as the outside service got it.
type arrival struct {
	*http.Request
	body string
}

// outside is a service that a broker calls.
type outside struct {
	URL, host string

	mu       sync.Mutex
	answer   http.HandlerFunc
	arrivals []arrival
}

func newOutside(t *testing.T) *outside {
	o := &outside{answer: func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"ok":true}`) }}
	running := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body := string(Must(io.ReadAll(r.Body)))
		o.mu.Lock()
		o.arrivals = append(o.arrivals, arrival{r, body})
		answer := o.answer
		o.mu.Unlock()
		answer(w, r)
	}))
	t.Cleanup(running.Close)
	o.URL, o.host = running.URL, strings.TrimPrefix(running.URL, "http://")
	return o
}

func (o *outside) handle(answer http.HandlerFunc) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.answer, o.arrivals = answer, nil
}

func (o *outside) reply(status int, contentType, body string) {
	o.handle(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
}

func (o *outside) got() []arrival {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.arrivals)
}

func (o *outside) last() arrival { return o.got()[len(o.got())-1] }

// scene is a server with a credential, the service that it is for, and a caller
// who may only use it.
type scene struct {
	*Server
	t      *testing.T
	crm    *outside
	caller api.TokenCreated
	// via is the caller's client of the broker under test, which is at url.
	via *client.Client
	url string
}

func newScene(t *testing.T, adjust ...func(*server.Settings)) *scene {
	s := &scene{Server: Start(t, append(adjust, AllowLoopback)...), t: t, crm: newOutside(t)}
	s.rotate(key, s.crm.host)
	s.caller = s.Token(api.CreateToken{
		Name:   "workflow",
		Policy: api.Policy{Role: api.RoleReader, Paths: []string{"credentials/crm/*"}, Permissions: []api.Permission{api.PermUse}},
	})
	s.via, s.url = s.Client(s.caller.Text, ""), s.URL
	return s
}

func (s *scene) rotate(value string, hosts ...string) {
	Must(s.Admin.PutCredential(s.t.Context(), keyRef, api.PutCredential{Value: Must(json.Marshal(value)), AllowedHosts: hosts}))
}

func (s *scene) brokerToken() api.TokenCreated {
	return s.Token(api.CreateToken{Name: "edge", Policy: api.Policy{Role: api.RoleReader, Paths: []string{"credentials/**"}}})
}

// goAlone has the caller use a broker that runs alone.
func (s *scene) goAlone(addr string, adjust ...func(*server.Settings)) *Broker {
	b := s.StartBroker(addr, s.brokerToken().Text, adjust...)
	s.via, s.url = b.Client(s.caller.Text), b.URL
	return b
}

// inBoth runs a test with the server's own broker, and with one that runs alone.
func inBoth(t *testing.T, test func(*testing.T, *scene)) {
	t.Run("in the server", func(t *testing.T) { test(t, newScene(t)) })
	t.Run("alone", func(t *testing.T) {
		s := newScene(t)
		s.goAlone(s.URL)
		test(t, s)
	})
}

// request reads a source whose URL may start with CRM, and gives it a parameter p.
func (s *scene) request(source string, p any) api.Fetch {
	req := api.Fetch{
		Spec: api.FetchSpec{DataSource: "crm", Name: "contacts"}, RunID: "nightly-17",
		Credentials: map[string]api.CredentialRef{"key": keyRef}, Params: map[string]json.RawMessage{"p": Must(json.Marshal(p))},
	}
	WantCode(s.t, json.Unmarshal([]byte(strings.Replace(source, "CRM", s.crm.URL, 1)), &req.Spec.Source), "")
	return req
}

const withKey = `{"url":"CRM","headers":{"Authorization":"Bearer {{ key }}"}}`

func (s *scene) fetch(source string, p any) (api.Fetched, error) {
	return s.via.Fetch(s.t.Context(), s.request(source, p))
}

// sent makes a call, and returns the credential that arrived.
func (s *scene) sent() string {
	Must(s.fetch(withKey, nil))
	return strings.TrimPrefix(s.crm.last().Header.Get("Authorization"), "Bearer ")
}

// await is for what a broker that runs alone learns a moment later.
func (s *scene) await(code api.Code, parts ...string) {
	var err error
	Eventually(s.t, "the call gets "+string(code), func() bool {
		_, err = s.fetch(withKey, nil)
		return api.CodeOf(err) == code && (err == nil) == (code == "")
	})
	WantCode(s.t, err, code, parts...)
}

// audited waits for so many records of an action.
func (s *scene) audited(action string, count int) (records []api.AuditRecord) {
	Eventually(s.t, "the uses are audited", func() bool {
		records = s.Audit(api.AuditQuery{Action: action})
		return len(records) >= count
	})
	if len(records) != count {
		s.t.Fatalf("got %d records of %s, want %d", len(records), action, count)
	}
	return records
}
