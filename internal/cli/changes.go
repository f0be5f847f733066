package cli

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"

	"github.com/keywell-project/keywell/api"
)

// The marks of a key that is added, changed or removed.
const (
	markAdded   = "+"
	markChanged = "~"
	markRemoved = "-"
)

// changes lists each key with its mark, and its value before and after.
func (t *table) changes(changes []api.Change) {
	for _, change := range changes {
		switch before, after := change.Before, change.After; {
		case before == nil:
			t.row(markAdded+" "+change.Key, valueText(after.Value)+changeNotes(*after, *after))
		case after == nil:
			t.row(markRemoved+" "+change.Key, before.Value)
		case bytes.Equal(before.Value, after.Value) && !after.Masked:
			t.row(markChanged+" "+change.Key, valueText(after.Value)+changeNotes(*before, *after))
		default:
			t.row(markChanged+" "+change.Key, valueText(before.Value)+" -> "+valueText(after.Value)+changeNotes(*before, *after))
		}
	}
}

// changeNotes says what the two values do not show.
func changeNotes(before, after api.Item) string {
	var notes []string
	if before.Type != after.Type && bytes.Equal(before.Value, after.Value) {
		notes = append(notes, fmt.Sprintf("type %s -> %s", before.Type, after.Type))
	}
	if !bytes.Equal(before.Metadata, after.Metadata) {
		notes = append(notes, "other metadata")
	}
	if before.SchemaRef != after.SchemaRef {
		notes = append(notes, "schema "+cmp.Or(after.SchemaRef, api.NoSchema))
	}
	if isTemporary(after) {
		notes = append(notes, expiryText(after))
	} else if isTemporary(before) {
		notes = append(notes, "no longer temporary")
	}
	if len(notes) == 0 {
		return ""
	}
	return " (" + strings.Join(notes, "; ") + ")"
}

func isTemporary(item api.Item) bool { return item.TTL != "" || !item.ExpiresAt.IsZero() }

func expiryText(item api.Item) string {
	text := "until " + cellText(item.ExpiresAt)
	if item.ExpiresAt.IsZero() {
		text = "for " + item.TTL
	}
	if item.RevertsTo != nil {
		text += ", then " + valueText(item.RevertsTo.Value)
	}
	return text
}

// bundleChanges lists one bundle's changes under a heading.
func (t *table) bundleChanges(scope string, changes []api.Change) {
	t.linef("%s: %s", scope, count(len(changes), "change"))
	t.changes(changes)
}

// briefList is how many entries of a long list people get. -o json has all.
const briefList = 10

func brief(names []string) string {
	if len(names) > briefList {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:briefList], ", "), len(names)-briefList)
	}
	return strings.Join(names, ", ")
}

// impact says whom a write would reach, if the server has told.
func (t *table) impact(impact *api.Impact) {
	if impact == nil {
		return
	}
	if shown := impact.ShadowedBy[:min(len(impact.ShadowedBy), briefList)]; len(shown) > 0 {
		t.linef("Still overridden by %s:", count(impact.ShadowCount, "bundle"))
		for _, shadow := range shown {
			t.row("  "+shadow.Scope, brief(shadow.Keys))
		}
		if more := impact.ShadowCount - len(shown); more > 0 {
			t.linef("  and %d more", more)
		}
	}
	affected := impact.Affected
	if len(affected.Tenants) > 0 {
		t.linef("Affects %s: %s", count(len(affected.Tenants), "tenant"), brief(affected.Tenants))
	}
	if len(affected.Services) > 0 {
		t.linef("Affects %s: %s", count(len(affected.Services), "service"), brief(affected.Services))
	}
	switch {
	case affected.OtherServices:
		t.linef("Affects every service that no bundle names.")
	case len(affected.Tenants)+len(affected.Services) == 0:
		t.linef("Affects no tenant and no service that you may see.")
	}
}

func violationText(v api.Violation) string {
	return fmt.Sprintf("%s: %s: %s", v.Severity, v.Scope, v.Message)
}

// warnOf prints what a write breaks without being refused.
func (a *app) warnOf(violations []api.Violation) {
	for _, v := range violations {
		a.notef("%s", violationText(v))
	}
}
