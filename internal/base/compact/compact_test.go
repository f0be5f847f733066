package compact

import (
	"reflect"
	"testing"
)

func TestPartsKeepTheirContentAndStayApart(t *testing.T) {
	texts, parts := []string{"a", "", "bc"}, [][]byte{[]byte("a"), nil, {}, []byte("bc")}
	Strings(&texts[0], &texts[1], &texts[2])
	Share(&texts[0], &texts[1])
	Bytes(&parts[0], &parts[1], &parts[2], &parts[3])
	parts[0] = append(parts[0], '!')
	if !reflect.DeepEqual(texts, []string{"a", "", "bc"}) || !reflect.DeepEqual(parts, [][]byte{[]byte("a!"), nil, {}, []byte("bc")}) {
		t.Errorf("got %q and %q", texts, parts)
	}
}
