package configcmd

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/cli/command"
)

const momentForms = `a revision, a snapshot's name, or a time such as 03:12, "2026-01-02 03:12" or "2h ago"`

// momentFlag adds a flag for a point in the past, and returns it as the server
// takes it. It is empty for the present.
func momentFlag(cmd *cobra.Command, name, usage string) *string {
	at := new(string)
	cmd.Flags().Func(name, usage+" a `MOMENT`: "+momentForms, func(text string) (err error) {
		*at, err = parseMoment(text, time.Now())
		return err
	})
	command.CompleteFlag(cmd, name, command.FromServer(snapshotNames))
	return at
}

// parseMoment reads a time without a zone in that of now. Whatever could be a
// revision or a snapshot's name is left for the server.
func parseMoment(text string, now time.Time) (string, error) {
	if syntax.Name("moment", text) == nil {
		return text, nil
	}
	moment, ok := parseTime(text, now)
	if !ok {
		return "", errors.New("give " + momentForms)
	}
	return moment.UTC().Format(time.RFC3339Nano), nil
}

var agoForm = regexp.MustCompile(`^(?:(\d{1,4})d)?(\d\S*)? ago$`)

func parseTime(text string, now time.Time) (time.Time, bool) {
	if match := agoForm.FindStringSubmatch(text); match != nil && text != " ago" {
		days, _ := strconv.Atoi(match[1]) // none is 0
		ago, err := time.ParseDuration("0s" + match[2])
		return now.AddDate(0, 0, -days).Add(-ago), err == nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		if moment, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), now.Location()); err == nil {
			return moment, true
		}
	}
	for _, layout := range []string{time.TimeOnly, "15:04"} {
		clock, err := time.Parse(layout, text)
		if err != nil {
			continue
		}
		on := func(day int) time.Time {
			return time.Date(now.Year(), now.Month(), day, clock.Hour(), clock.Minute(), clock.Second(), clock.Nanosecond(), now.Location())
		}
		if today := on(now.Day()); !today.After(now) {
			return today, true
		}
		return on(now.Day() - 1), true
	}
	return time.Time{}, false
}

// adviseOnMoment helps where a date or a duration was taken for a snapshot's name.
func adviseOnMoment(err error, moments ...string) error {
	for _, at := range moments {
		if syntax.Name("moment", at) == nil && strings.Trim(at, "0123456789") != "" {
			return command.AdviseOn(api.CodeMalformed, err,
				"`keywell snapshot list` shows the snapshots. A time is written as 03:12, \"2026-01-02 03:12\" or \"2h ago\".")
		}
	}
	return err
}
