//go:build compat

package deploy_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// prometheus is the URL of one that runs.
type prometheus string

// scrape returns once a Prometheus with the rules has evaluated them on several scrapes of a node.
func scrape(t *testing.T, node string) prometheus {
	dir, addr := t.TempDir(), daemontest.FreeAddr(t)
	settings := write(t, filepath.Join(dir, "prometheus.yaml"), fmt.Sprintf(`
global: {scrape_interval: 1s, evaluation_interval: 1s}
rule_files: [%q, %q]
scrape_configs: [{job_name: keywell, static_configs: [{targets: [%q]}]}]
`, Must(filepath.Abs(deployDir+"prometheus/records.yaml")), Must(filepath.Abs(deployDir+"prometheus/alerts.yaml")), node))
	process := daemontest.Start(t,
		tool(t, "prometheus", "--config.file", settings, "--storage.tsdb.path", dir, "--web.listen-address", addr))
	p := prometheus("http://" + addr)
	process.Await(t, func() bool {
		series, _ := p.query("sum_over_time(up[1h]) >= 3")
		return len(series) > 0
	})
	scraped := time.Now()
	type group struct{ LastEvaluation time.Time }
	process.Await(t, func() bool {
		var reply struct{ Data struct{ Groups []group } }
		WantCode(t, json.Unmarshal([]byte(page(string(p)+"/api/v1/rules")), &reply), "")
		return !slices.ContainsFunc(reply.Data.Groups, func(g group) bool { return g.LastEvaluation.Before(scraped) })
	})
	return p
}

// query returns the labels of each series of a result.
func (p prometheus) query(expr string) (series []map[string]string, err error) {
	response, err := http.PostForm(string(p)+"/api/v1/query", url.Values{"query": {expr}})
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var reply struct {
		Status, Error string
		Data          struct {
			Result []struct{ Metric map[string]string }
		}
	}
	if err := json.NewDecoder(response.Body).Decode(&reply); err != nil {
		return nil, err
	}
	if reply.Status != "success" {
		return nil, fmt.Errorf("%s: %s", expr, reply.Error)
	}
	for _, result := range reply.Data.Result {
		series = append(series, result.Metric)
	}
	return series, nil
}

var (
	grouping = regexp.MustCompile(`\bby \(([^)]*)\)`)
	notNames = regexp.MustCompile(`\[\d+[smhd]\]|\b(and|or|unless)\b`)
	// A name before a parenthesis is a function's.
	selector = regexp.MustCompile(`\b([a-zA-Z_][\w:]*)(\{[^}]*\})?( *\()?`)
	matcher  = regexp.MustCompile(`(\w+)(?:=|=~|!=|!~)"`)
	legend   = regexp.MustCompile(`\{\{(\w+)\}\}`)
)

// faults says what a query names that does not exist. It must parse, each of
// its selectors must find a series, and those must have the labels that it uses.
func (p prometheus) faults(expr, legendFormat string) (faults []string) {
	if _, err := p.query(expr); err != nil {
		return []string{err.Error()}
	}
	var labels []string
	for _, by := range grouping.FindAllStringSubmatch(expr, -1) {
		labels = append(labels, strings.Split(by[1], ", ")...)
	}
	for _, name := range legend.FindAllStringSubmatch(legendFormat, -1) {
		labels = append(labels, name[1])
	}
	selectors := selector.FindAllStringSubmatch(notNames.ReplaceAllString(grouping.ReplaceAllString(expr, ""), " + "), -1)
	selectors = slices.DeleteFunc(selectors, func(found []string) bool { return found[3] != "" })
	if len(selectors) == 0 {
		return []string{expr + " names no metric"}
	}
	for _, found := range selectors {
		series := Must(p.query(found[0]))
		if len(series) == 0 {
			faults = append(faults, "there is no "+found[0])
			continue
		}
		wanted := slices.Clone(labels)
		for _, name := range matcher.FindAllStringSubmatch(found[2], -1) {
			wanted = append(wanted, name[1])
		}
		for _, label := range wanted {
			if !slices.ContainsFunc(series, func(s map[string]string) bool { return s[label] != "" }) {
				faults = append(faults, found[1]+" has no label "+label)
			}
		}
	}
	return faults
}

func TestEveryQueryNamesWhatARealPrometheusScrapes(t *testing.T) {
	t.Parallel()
	daemontest.Find(t, "prometheus")
	p := scrape(t, busyNode(t))

	users := map[string][]string{}
	check := func(user, expr, legendFormat string) {
		for _, fault := range p.faults(expr, legendFormat) {
			users[fault] = append(users[fault], user)
		}
	}
	for _, r := range append(rules(t, "records.yaml"), rules(t, "alerts.yaml")...) {
		check(r.Alert+r.Record, r.Expr, "")
	}
	var dashboard struct {
		Panels []struct {
			Type, Title string
			Targets     []struct{ Expr, LegendFormat string }
		}
	}
	text := read(deployDir + "grafana/keywell.json")
	variables := strings.NewReplacer("$job", "keywell", "$__rate_interval", "1m", "$__range", "6h")
	WantCode(t, json.Unmarshal([]byte(variables.Replace(text)), &dashboard), "")
	for _, panel := range dashboard.Panels {
		if panel.Type != "row" && len(panel.Targets) == 0 {
			t.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			check(panel.Title, target.Expr, target.LegendFormat)
		}
	}
	jobs := regexp.MustCompile(`label_values\((.+), (\w+)\)`).FindStringSubmatch(text)
	check("the list of clusters", jobs[1], "{{"+jobs[2]+"}}")
	for _, fault := range slices.Sorted(maps.Keys(users)) {
		t.Errorf("%s, for %s", fault, strings.Join(slices.Compact(users[fault]), ", "))
	}

	for _, mistake := range []string{
		`sum(keywell_revision`, `rate(keywell_revisions[5m])`, `up or keywell_revisions`, `keywell_sink_failing{sink="other"}`,
		`keywell_sink_failing{name!="ops"}`, `max by (job, name) (keywell_sink_failing)`,
	} {
		if len(p.faults(mistake, "")) == 0 {
			t.Errorf("the check lets %s pass", mistake)
		}
	}
}
