package cli_test

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestPetClinicImportsUneditedAndExplainsItsPort(t *testing.T) {
	t.Parallel()
	files := servertest.Must(filepath.Glob("../../../shared/data/petclinic/*.yml"))
	if len(files) == 0 {
		t.Skip("the PetClinic files are not beside the repository")
	}
	if len(files) != 9 {
		t.Fatalf("found %d files, want 9", len(files))
	}
	s := servertest.Start(t)
	u := adminOf(t, s)
	importAll := func() {
		for _, file := range files {
			scope := "service=" + strings.TrimSuffix(filepath.Base(file), ".yml")
			if scope == "service=application" {
				scope = "global"
			}
			u.succeeds("config", "import", file, "--scope", scope, "--secrets", "petclinic")
		}
	}
	before := s.Revision()
	importAll()
	importAll()
	if got := s.Revision() - before; got != 9 {
		t.Errorf("importing nine files twice made %d revisions", got)
	}

	docker := decoded[map[string]json.RawMessage](t, u.succeeds("resolve", "--service", "vets-service", "--env", "docker", "-o", "json"))
	if got := string(docker["server.port"]); got != "8083" {
		t.Errorf("server.port is %s", got)
	}
	wantMatch(t, u.succeeds("explain", "server.port", "--service", "vets-service", "--env", "docker"),
		`^wins +env=docker,service=vets-service +1 +8083\noverridden +global +1 +0\n\z`)

	wantMatch(t, u.succeeds("secret", "list"), `\APATH .*\npetclinic/mysql/spring.datasource.password .*\n\z`)
	u.succeeds("secret", "put", "petclinic/mysql/spring.datasource.password", "value=rotated")
	wantMatch(t, u.succeeds("resolve", "--service", "vets-service", "--env", "mysql", "--secrets", "-o", "shell"),
		`^export SPRING_DATASOURCE_PASSWORD='rotated'$`)
}
