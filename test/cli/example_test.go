package cli_test

import (
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestTheREADMEShowsWhatTheDeliveryExamplePrints(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("it is a shell script")
	}
	output, err := exec.CommandContext(t.Context(), "../../examples/delivery.sh").CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	timeless := func(text []byte) string {
		return regexp.MustCompile(`after [\d.]+m?s|Waiting: .*\n`).ReplaceAllString(string(text), "")
	}
	if !strings.Contains(timeless(servertest.Must(os.ReadFile("../../README.md"))), timeless(output)) {
		t.Errorf("the README lacks:\n%s", output)
	}
}
