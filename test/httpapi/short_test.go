package httpapi_test

import (
	"net/http"
	"testing"

	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

var shortCalls = []call{
	{"POST /v1/config/{tenant}/{service}", "?env=dev&dryRun=false", `{"items":[{"key":"short","value":1}]}`, "config.write", "editor"},
	{"GET /v1/config/{tenant}/{service}", "?env=dev&instanceId=i&tags=a&prefix=s&trace=true", "", "config.resolve", "reader editor"},
	{"GET /v1/history/{tenant}/{service}", "?env=dev&limit=1", "", "config.history", "editor auditor"},
	{"POST /v1/rollback/{tenant}/{service}", "?env=dev", `{"targetVersion":1}`, "config.rollback", "editor"},
}

func TestTheShortRoutesAnswerAsTheLongOnes(t *testing.T) {
	s := Start(t)
	s.Tenant("acme", "pro")
	s.Set("edition=pro", `{"seats":9}`)
	first := expect(t, s.AsAdmin("POST /v1/config/acme/billing", `{"items":[{"key":"k","value":1}]}`), http.StatusOK,
		`"tenant=acme,service=billing"`)
	expect(t, s.AsAdmin("POST /v1/config/acme/billing", `{"items":[{"key":"k","value":2}]}`, "If-Match", first.Header.Get("ETag")),
		http.StatusOK, `"version":2`)
	expect(t, s.AsAdmin("POST /v1/config/acme/billing?env=prod", `{"items":[{"key":"k","value":3}]}`), http.StatusOK,
		`"env=prod,tenant=acme,service=billing"`)
	expect(t, s.AsAdmin("POST /v1/rollback/acme/billing", `{"bundleId":"service=billing,tenant=acme","targetVersion":1}`),
		http.StatusOK, `"version":3`)
	for _, c := range [][3]string{
		{"/v1/config/acme/billing", "/v1/resolve?tenantId=acme&serviceId=billing", `{"k":1,"seats":9}`},
		{
			"/v1/config/acme/billing?env=prod&trace=true", "/v1/resolve?tenantId=acme&serviceId=billing&env=prod&trace=true",
			`{"k":3,"seats":9}`,
		},
		{"/v1/history/acme/billing?limit=2", "/v1/bundles/tenant=acme,service=billing/history?limit=2", `"version":3`},
	} {
		short, long := expect(t, s.AsAdmin("GET "+c[0], ""), http.StatusOK, c[2]), s.AsAdmin("GET "+c[1], "")
		if short.Body != long.Body || short.Header.Get("ETag") != long.Header.Get("ETag") {
			t.Errorf("%s gives %s, and the long form %s", c[0], short.Body, long.Body)
		}
	}
}

func TestAShortRouteReachesOnlyTheScopeInItsURL(t *testing.T) {
	s := Start(t)
	for _, route := range []string{"GET /v1/config", "POST /v1/config", "GET /v1/history", "POST /v1/rollback"} {
		for rest, names := range map[string]string{
			"/default/s,env=prod": "the service", "/default%2Cenv%3Dprod/s": "the tenant", "/default/s?env=prod,tag=a": "env has",
			"/default/s?env=": "env is required", "/default/s?tenantId=other": "tenantId",
		} {
			expect(t, s.AsAdmin(route+rest, ""), http.StatusBadRequest, names)
		}
	}
	expect(t, s.AsAdmin("POST /v1/rollback/default/s", `{"bundleId":"global","targetVersion":1}`), http.StatusBadRequest, "bundleId")
}
