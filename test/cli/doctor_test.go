package cli_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/internal/cli/doctor"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// troubles lists the checks that are not OK, and fails the test if one lacks a fix or quotes a password.
func troubles(t *testing.T, settings server.Settings) (list []string) {
	for _, f := range doctor.Diagnose(t.Context(), settings) {
		if f.Verdict != doctor.OK {
			list = append(list, fmt.Sprint(f.Check, " ", f.Verdict))
		}
		if (f.Fix == "") != (f.Verdict == doctor.OK) || strings.Contains(f.Detail, "hunter2") {
			t.Errorf("got %+v", f)
		}
	}
	return list
}

func TestTheDoctorMakesNoData(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "absent")
	WantJSON(t, troubles(t, server.Settings{DataDir: dir}), `["settings warning","database warning","root key failed"]`)
	if _, err := os.Stat(dir); err == nil {
		t.Error("it has made the data directory")
	}
}
