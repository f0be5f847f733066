package httpapi_test

import (
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	. "github.com/keywell-project/keywell/internal/testkit/servertest"
	"github.com/keywell-project/keywell/internal/transport/httpapi"
)

// loadOpenAPI makes the file's schemas refuse fields that they do not list.
// The file itself allows them, for a later release may add some.
func loadOpenAPI(t *testing.T) *openapi3.T {
	doc := Must(openapi3.NewLoader().LoadFromFile("../../api/openapi.yaml"))
	WantCode(t, doc.Validate(t.Context()), "")
	for _, schema := range doc.Components.Schemas {
		if len(schema.Value.Properties) > 0 {
			schema.Value.AdditionalProperties.Has = new(false)
		}
	}
	return doc
}

func TestOpenAPIListsExactlyTheRoutesAndTheirParameters(t *testing.T) {
	described := map[string][]string{}
	for path, item := range loadOpenAPI(t).Paths.Map() {
		for method, operation := range item.Operations() {
			params := []string{}
			for _, param := range operation.Parameters {
				if param.Value.In == openapi3.ParameterInQuery {
					params = append(params, param.Value.Name)
				}
			}
			described[method+" "+path] = params
		}
	}
	for route, params := range httpapi.Routes() {
		if got := described[route]; got == nil || !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(params))) {
			t.Errorf("%s takes %q, and is described with %q", route, params, got)
		}
		delete(described, route)
	}
	if len(described) > 0 {
		t.Errorf("not served: %q", slices.Collect(maps.Keys(described)))
	}
}

func TestOpenAPIDescribesWhatTheServerTakesAndSends(t *testing.T) {
	doc := loadOpenAPI(t)
	s, target := populate(t)
	Eventually(t, "there is a dead letter to show", func() bool { return Must(s.Admin.ListSinks(t.Context())).Sinks[0].DeadLetters > 0 })
	options := &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, IncludeResponseStatus: true}
	for _, c := range calls {
		route, body := target(c)
		method, url, _ := strings.Cut(route, " ")
		pattern := strings.TrimPrefix(c.route, method+" ")
		item := doc.Paths.Value(pattern)
		request := &openapi3filter.RequestValidationInput{
			Request: httptest.NewRequest(method, url, strings.NewReader(body)), PathParams: map[string]string{
				"scope": "global", "id": "a", "name": "a", "tenant": "a", "service": "a", "data_source_id": "a", "var_name": "a",
			},
			Route: &routers.Route{Spec: doc, PathItem: item, Operation: item.GetOperation(method)}, Options: options,
		}
		request.Request.Header = http.Header{"Content-Type": {"application/json"}, "If-Match": {"*"}}
		if err := openapi3filter.ValidateRequest(t.Context(), request); err != nil {
			t.Errorf("the request to %s: %v", c.route, err)
		}
		for _, token := range []string{"", s.Settings.AdminToken} {
			reply := s.Send(token, route, body, callHeader...)
			options.ExcludeResponseBody = reply.Header.Get("Content-Type") != "application/json"
			err := openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
				RequestValidationInput: request, Status: reply.Status, Header: reply.Header,
				Body: io.NopCloser(strings.NewReader(reply.Body)), Options: options,
			})
			if err != nil || token != "" && reply.Status != c.status() {
				t.Errorf("the %d from %s: %v", reply.Status, c.route, err)
			}
		}
	}
}
