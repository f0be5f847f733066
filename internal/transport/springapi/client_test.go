//go:build compat

package springapi_test

import (
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func wantExit(t *testing.T, app *daemontest.Process, status int, output string) {
	t.Helper()
	if got := app.Wait(); got != status || !strings.Contains(app.Output(), output) {
		t.Fatalf("want status %d and %q, got %d:\n%s", status, output, got, app.Output())
	}
}

func TestASpringBootApplicationStartsFromKeywell(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.Tenant("acme", "")
	s.Put("db", `{"password": "p\"ä$s\\"}`)
	s.AsAdmin("POST /v1/secret", `{"path": "db", "values": {"password": "of acme"}}`, api.HeaderTenant, "acme")
	s.Set("global", `{"billing.pool": 10, "billing.hosts": ["x", "y", "z"], "billing.retired": [], "billing.audit": true}`)
	s.Set("service=billing",
		`{"billing.routes": [{"path": "/a", "port": 1}], "billing.limits": {"day": 7}, "billing.account": 9007199254740993,
		"billing.rate": 0.10000000000000000010, "billing.password": "kvref://self/db#password"}`)
	s.Set("env=prod", `{"billing.pool": 50, "billing.hosts": ["a", "b"], "billing.origin": "keywell"}`)
	start := func(t *testing.T, settings string) *daemontest.Process {
		return daemontest.SpringClient(t, map[string]string{
			"application.properties": "spring.application.name=billing\nspring.profiles.active=prod\n" +
				"spring.config.import=configserver:" + s.URL + "/spring\n" + settings,
			"application-prod.properties": "billing.origin=local\nbilling.password=local",
		})
	}
	token := reader(s, api.Policy{Services: []string{"billing"}, Paths: []string{"db"}})

	t.Run("and reads a list, a profile's override and a secret", func(t *testing.T) {
		app := start(t, "spring.cloud.config.username=billing\nspring.cloud.config.password="+token)
		wantExit(t, app, 0, "Settings[hosts=[a, b], retired=[], routes=[Route[path=/a, port=1]], limits={day=7}, pool=50, audit=true, "+
			`account=9007199254740993, rate=0.10000000000000000010, password=p"ä$s\, origin=keywell]`)
		var asked []string
		for _, record := range s.Audit(api.AuditQuery{Actor: "reader", Action: "config.resolve"}) {
			asked = append(asked, record.Resource)
		}
		WantJSON(t, asked, `["env=default,service=billing","env=prod,service=billing"]`)
	})
	t.Run("with a tenant, a list of labels and a token for one environment", func(t *testing.T) {
		app := start(t,
			"spring.cloud.config.profile=prod\nspring.cloud.config.label=develop,main\nspring.cloud.config.headers.X-Keywell-Tenant=acme\n"+
				"spring.cloud.config.token="+reader(s, api.Policy{Envs: []string{"prod"}, Paths: []string{"db"}}))
		wantExit(t, app, 0, "password=of acme, origin=keywell]")
	})
	t.Run("but not without the right to its secret", func(t *testing.T) {
		wantExit(t, start(t, "spring.cloud.config.token="+reader(s, api.Policy{})), 1, "may not read the secrets of billing.password")
	})
}

func TestASpringBootApplicationStartsFromThePetClinicsFiles(t *testing.T) {
	t.Parallel()
	s, _ := withPetClinic(t)
	s.Set("global", `{"billing.origin": "${server.port} ${spring.datasource.username}"}`)
	app := daemontest.SpringClient(t, nil, "--spring.config.import=configserver:"+s.URL+"/spring", "--spring.application.name=vets-service",
		"--spring.profiles.active=docker,mysql", "--spring.cloud.config.token="+s.Settings.AdminToken)
	wantExit(t, app, 0, "origin=8083 root]")
}
