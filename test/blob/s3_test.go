package blob_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/keywell-project/keywell/internal/external/blob"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func setAWSCredentials(t *testing.T, id, secret string) {
	for name, value := range map[string]string{
		"AWS_ACCESS_KEY_ID": id, "AWS_SECRET_ACCESS_KEY": secret, "AWS_SESSION_TOKEN": "", "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_PROFILE": "", "AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		t.Setenv(name, value)
	}
}

// fakeS3 returns the URL of a bucket in a stand-in for S3 on loopback, and the
// stand-in's own. intercept, unless it is nil, says whether it has answered a request itself.
func fakeS3(t *testing.T, intercept func(http.ResponseWriter, *http.Request) bool) (where, endpoint string) {
	backend := s3mem.New()
	WantCode(t, backend.CreateBucket("backups"), "")
	handler := gofakes3.New(backend).Server()
	s3 := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if intercept == nil || !intercept(w, r) {
			handler.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(s3.Close)
	setAWSCredentials(t, "test", "test")
	// The stand-in gives an object that has been replaced in parts the checksum of the old one.
	t.Setenv("AWS_RESPONSE_CHECKSUM_VALIDATION", "when_required")
	return "s3://backups?region=us-east-1&use_path_style=true&prefix=cluster/&endpoint=" + s3.URL, s3.URL
}

func fetch(t *testing.T, url string) string {
	reply, err := http.Get(url)
	WantCode(t, err, "")
	defer reply.Body.Close()
	return string(Must(io.ReadAll(reply.Body)))
}

func wantNoOpenUpload(t *testing.T, endpoint string) {
	t.Helper()
	if list := fetch(t, endpoint+"/backups?uploads"); !strings.Contains(list, "<Bucket>") || strings.Contains(list, "<Upload>") {
		t.Errorf("the open uploads are %s", list)
	}
}

func refuse(w http.ResponseWriter, r *http.Request, status int, code string) bool {
	_, _ = io.Copy(io.Discard, r.Body)
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
	return true
}

func TestS3KeepsTheContract(t *testing.T) {
	where, endpoint := fakeS3(t, nil)
	testContract(t, where)
	wantNoOpenUpload(t, endpoint)
	WantJSON(t, fetch(t, endpoint+"/backups/cluster/add-a%2Bb%252Fc.json"), `"first"`)
}

func TestAnUploadThatS3RefusesIsAborted(t *testing.T) {
	t.Setenv("AWS_MAX_ATTEMPTS", "1")
	for code, intercept := range map[string]func(http.ResponseWriter, *http.Request) bool{
		"AccessDenied": func(w http.ResponseWriter, r *http.Request) bool {
			return r.URL.Query().Get("partNumber") == "2" && refuse(w, r, http.StatusForbidden, "AccessDenied")
		},
		"InternalError": func(w http.ResponseWriter, r *http.Request) bool {
			return r.Method == http.MethodPost && r.URL.Query().Has("uploadId") && refuse(w, r, http.StatusOK, "InternalError")
		},
	} {
		where, endpoint := fakeS3(t, intercept)
		store := Must(blob.Open(t.Context(), where))
		err := store.Put(t.Context(), "large", writing(make([]byte, 2*partSize+1), nil))
		if err == nil || !strings.Contains(err.Error(), code) {
			t.Errorf("got %v, want %s", err, code)
		}
		wantNames(t, store, "")
		wantNoOpenUpload(t, endpoint)
	}
}

func TestAWriteToS3IsRepeatedWithItsChecksumAndEncryption(t *testing.T) {
	var writes atomic.Int64
	where, _ := fakeS3(t, func(w http.ResponseWriter, r *http.Request) bool {
		if r.Method != http.MethodPut {
			return false
		}
		got := fmt.Sprint(r.Header["X-Amz-Checksum-Crc32"], r.Header["X-Amz-Server-Side-Encryption"],
			r.Header["X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id"])
		if got != "[NSRBwg==] [aws:kms] [alias/backups]" {
			t.Errorf("the headers are %s", got)
		}
		return writes.Add(1) == 1 && refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
	})
	store := Must(blob.Open(t.Context(), where+"&ssetype=aws:kms&kmskeyid=alias/backups"))
	WantCode(t, store.Add(t.Context(), "a", "text/plain", []byte("abc")), "")
	WantJSON(t, []any{string(read(t, store, "a")), writes.Load()}, `["abc",2]`)
}
