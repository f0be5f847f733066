package console

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/service/bundle"
	"github.com/keywell-project/keywell/internal/service/resolve"
	"github.com/keywell-project/keywell/internal/transport/middleware"
)

const (
	usualColumns = 5
	maxColumns   = 12
)

// column is an environment or a tenant, and its result or why it has none.
type column struct {
	Name, Link, Problem string
	data                map[string]json.RawMessage
}

type compared struct {
	Key   string
	Cells []cell
}

type cell struct {
	Value json.RawMessage
	// Mark is gap, differs, unknown or empty. A value differs from the row's first.
	Mark string
}

func (v *visit) compare() error {
	d := struct {
		bundle.Selectors
		Across, Names      string
		Columns            []column
		Rows               []compared
		Total, Differences int
		Next               string
	}{Selectors: v.Bundles.Selectors(v.c, maxChoices), Across: "env"}
	v.assumeOwnSelectors()
	names, known := v.list("names"), d.Envs
	if v.get("across") == "tenant" {
		d.Across, known = "tenant", d.Tenants
	}
	if names == nil {
		names = known[:min(len(known), usualColumns)]
	} else if len(names) > maxColumns {
		names, v.problem = nil, api.Errorf(api.CodeInvalid, "the columns are over the limit of %d", maxColumns)
	}
	rows := map[string]compared{}
	d.Names = strings.Join(names, ", ")
	for _, name := range names {
		d.Columns = append(d.Columns, v.column(d.Across, name))
	}
	for _, c := range d.Columns {
		for key := range c.data {
			rows[key] = compared{}
		}
	}
	keys := v.searched(slices.Collect(maps.Keys(rows)))
	d.Total = len(keys)
	keys = slices.DeleteFunc(keys, func(key string) bool {
		row, differs := compareKey(key, d.Columns)
		rows[key] = row
		if differs {
			d.Differences++
		}
		return !differs && v.get("only") != ""
	})
	keys, d.Next = v.pageOfKeys(keys, keysPerPage)
	for _, key := range keys {
		d.Rows = append(d.Rows, rows[key])
	}
	return v.render("compare", "Compare", d)
}

func (v *visit) column(across, name string) column {
	q := v.query()
	if across == "env" {
		q.Env = name
	} else {
		q.Tenant = name
	}
	c := column{Name: name, Link: link("explore", "env", q.Env, "tenant", q.Tenant, "service", q.Service)}
	answer, err := v.Resolver.Resolve(v.ctx, v.c, q, resolve.Options{})
	if err == nil {
		c.data, err = answer.Encoded.Fields()
	}
	if err != nil {
		c.Problem = middleware.Public(err).Message
	}
	return c
}

func compareKey(key string, columns []column) (row compared, differs bool) {
	var first json.RawMessage
	for _, c := range columns {
		at := cell{Value: c.data[key]}
		switch {
		case c.Problem != "":
			at.Mark = "unknown"
		case at.Value == nil:
			at.Mark, differs = "gap", true
		case first == nil:
			first = at.Value
		case !bytes.Equal(first, at.Value):
			at.Mark, differs = "differs", true
		}
		row.Cells = append(row.Cells, at)
	}
	row.Key = key
	return row, differs
}
