package changelog

import (
	"strconv"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/store"
)

// Cursor is a place in the change log. It is the id of a streamed event.
type Cursor struct {
	store.Head
	// Place counts the events of Revision that have been passed; 0 is all.
	Place int
}

func (c Cursor) String() string { return c.History + "." + c.within() }

// within names the place whatever its history is called.
func (c Cursor) within() string {
	return strconv.FormatInt(c.Revision, 10) + "." + strconv.Itoa(c.Place) + "." + strconv.FormatInt(c.Nonce, 16)
}

// ParseCursor reads what String wrote.
func ParseCursor(field, text string) (Cursor, error) {
	if parts := strings.Split(text, "."); len(parts) == 4 && parts[0] != "" {
		revision, revisionErr := strconv.ParseUint(parts[1], 10, 62)
		place, placeErr := strconv.ParseUint(parts[2], 10, 31)
		nonce, nonceErr := strconv.ParseUint(parts[3], 16, 63)
		if revisionErr == nil && placeErr == nil && nonceErr == nil {
			return Cursor{store.Head{History: parts[0], Revision: int64(revision), Nonce: int64(nonce)}, int(place)}, nil
		}
	}
	return Cursor{}, api.Errorf(api.CodeMalformed, "%s is not the id of an event", field)
}
