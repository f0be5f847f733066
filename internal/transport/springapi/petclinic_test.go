package springapi_test

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// withPetClinic starts a server that has imported the PetClinic's files.
func withPetClinic(t *testing.T) (s *Server, services []string) {
	files := Must(filepath.Glob("../../../../shared/data/petclinic/*.yml"))
	if len(files) == 0 {
		t.Skip("the PetClinic files are not beside the repository")
	}
	s = Start(t)
	for _, file := range files {
		name, scope := strings.TrimSuffix(filepath.Base(file), ".yml"), "global"
		if name != "application" {
			services, scope = append(services, name), "service="+name
		}
		if reply := s.AsAdmin("POST /v1/bundles/"+scope+"/import?format=yaml", string(Must(os.ReadFile(file))), "If-Match",
			"*"); reply.Status != http.StatusOK {
			t.Fatal(reply.Body)
		}
	}
	return s, services
}

func TestPetClinicIsServedAsItResolves(t *testing.T) {
	t.Parallel()
	s, services := withPetClinic(t)
	for _, service := range services {
		for _, env := range []string{"default", "docker", "mysql"} {
			var resolved api.Resolved
			if err := json.Unmarshal([]byte(s.AsAdmin("GET /v1/resolve?serviceId="+service+"&env="+env, "").Body), &resolved); err != nil ||
				len(resolved.Data) == 0 {
				t.Fatalf("%s resolves to nothing (%v)", service, err)
			}
			source := sourceOf(t, s.AsAdmin("GET /spring/"+service+"/"+env, ""))
			for key, value := range resolved.Data {
				if value[0] != '[' && value[0] != '{' && scalar(source[key]) != scalar(value) {
					t.Errorf("%s in %s has %s = %s, want %s", service, env, key, source[key], value)
				}
			}
		}
	}

}

func scalar(value json.RawMessage) (text string) {
	if json.Unmarshal(value, &text) != nil {
		return string(value)
	}
	return text
}
