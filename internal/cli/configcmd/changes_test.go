package configcmd

import (
	"strconv"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/cli/command"
)

func TestAWideImpactIsShownBriefly(t *testing.T) {
	impact := api.Impact{ShadowCount: 4000}
	for i := range 1000 {
		name := "t" + strconv.Itoa(i)
		impact.Affected.Tenants = append(impact.Affected.Tenants, name)
		impact.ShadowedBy = append(impact.ShadowedBy, api.Shadow{Scope: "tenant=" + name, Keys: []string{"a"}})
	}
	var shown strings.Builder
	if err := command.WriteTable(&shown, func(t *command.Table) { showImpact(t, &impact) }); err != nil {
		t.Fatal(err)
	}
	want := "  tenant=t9  a\n  and 3990 more\nAffects 1000 tenants: t0, t1, t2, t3, t4, t5, t6, t7, t8, t9 and 990 more\n"
	if !strings.HasSuffix(shown.String(), want) {
		t.Errorf("got:\n%s", &shown)
	}
}
