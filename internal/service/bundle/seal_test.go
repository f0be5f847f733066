package bundle

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
)

func TestABundleIsSealedCompressedAndOpensEitherWay(t *testing.T) {
	key, err := seal.NewKey(make([]byte, 32))
	if err != nil {
		t.Fatal(err)
	}
	var list Items
	for i := range 10 {
		list = append(list, Item{
			Item: api.Item{Key: fmt.Sprint("db.setting.", i), Value: []byte("9007199254740993"), Type: "int"}, Changed: 7,
		})
	}
	v := api.BundleVersion{BundleID: "global", Version: 1, ETag: "e"}
	text, _ := json.Marshal(list)
	plain := key.Seal(text, partPlace(partItems, v))
	compressed, err := sealPart(key, partItems, v, list)
	if err != nil || 2*len(compressed) > len(plain) {
		t.Errorf("%d bytes became %d: %v", len(plain), len(compressed), err)
	}
	for _, sealed := range [][]byte{plain, compressed} {
		var got Items
		if err := openPart(key, partItems, &store.BundleVersion{BundleVersion: v, Sealed: sealed}, &got); err != nil ||
			!reflect.DeepEqual(got, list) {
			t.Errorf("got %v, %v", got, err)
		}
	}
}
