package vault_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/testkit/vaulttest"
)

func TestAzureRemovalIsUnfinishedUntilThePurge(t *testing.T) {
	azure := vaulttest.Azure(t, "corp")
	v := open(t, azure.Settings)
	azure.Put("db", "x")
	azure.HoldDeletions(true)
	for range 10 { // waiting does not open the breaker
		wantCode(t, v.Remove(t.Context(), "db"), api.CodeUpstream, "not finished")
	}
	wantCode(t, get(t, v, "db", ""), api.CodeNotFound, "db")
	azure.HoldDeletions(false)
	must(t, v.Remove(t.Context(), "db"))
	wantEntries(t, &azure.Server)
}

func TestAzureRemovalEndsAtDeletedWherePurgingIsForbidden(t *testing.T) {
	azure := vaulttest.Azure(t, "corp")
	v := open(t, azure.Settings)
	for _, code := range []string{"Forbidden", "ForbiddenByRbac", "ForbiddenByPolicy"} {
		azure.Put(code, "x")
		azure.DenyPurge(code)
		must(t, v.Remove(t.Context(), code))
		wantCode(t, get(t, v, code, ""), api.CodeNotFound, "no entry")
	}
	azure.DenyPurge("ForbiddenByFirewall")
	wantCode(t, v.Remove(t.Context(), "db"), api.CodeUpstream, "ForbiddenByFirewall")
}

func TestADisabledAzureSecretIsNotFound(t *testing.T) {
	azure := vaulttest.Azure(t, "corp")
	v := open(t, azure.Settings)
	azure.Put("db", "x")
	wantValues(t, v, "DB", "", `{"value":"x"}`)
	azure.Disable("db")
	wantCode(t, get(t, v, "db", ""), api.CodeNotFound, "db")
}

func TestAWSRemovalIsUnfinishedWhileTheSecretShows(t *testing.T) {
	settings, _ := scripted(t, "aws", answer(http.StatusOK, `{"Name":"db"}`))
	wantCode(t, open(t, settings).Remove(t.Context(), "db"), api.CodeUpstream, "not finished")
}

func TestAWSThrottlingIsRetried(t *testing.T) {
	var throttled atomic.Bool
	settings, _ := scripted(t, "aws", func(w http.ResponseWriter, r *http.Request) {
		if !throttled.Swap(true) {
			answer(http.StatusBadRequest, `{"__type":"ThrottlingException"}`)(w, r)
			return
		}
		fmt.Fprint(w, `{"Name":"db","VersionId":"1","SecretString":"x"}`)
	})
	wantValues(t, open(t, settings), "db", "", `{"value":"x"}`)
}

func TestARefusedAWSCredentialIsNotAbsence(t *testing.T) {
	for _, code := range []string{"AccessDeniedException", "UnrecognizedClientException", "InvalidRequestException"} {
		settings, _ := scripted(t, "aws", answer(http.StatusBadRequest, `{"__type":"`+code+`"}`))
		wantAllToFail(t, open(t, settings), code)
	}
}

func TestABinaryAWSSecretIsBase64AndIsReadOnlyByItsOwnName(t *testing.T) {
	settings, _ := scripted(t, "aws", answer(http.StatusOK, `{"Name":"db","VersionId":"1","SecretBinary":"/wA="}`))
	v := open(t, settings)
	wantValues(t, v, "db", "", `{"value":"/wA="}`)
	wantCode(t, get(t, v, "db-AbCdEf", ""), api.CodeUpstream, "cannot get")
}

func TestAWSCredentialsComeFromTheFileOrElseTheEnvironment(t *testing.T) {
	for name, value := range map[string]string{
		"AWS_ACCESS_KEY_ID": "environment", "AWS_SECRET_ACCESS_KEY": "x", "AWS_PROFILE": "", "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_CONFIG_FILE": filepath.Join(t.TempDir(), "none"), "AWS_SHARED_CREDENTIALS_FILE": filepath.Join(t.TempDir(), "none"),
	} {
		t.Setenv(name, value)
	}
	settings, _ := scripted(t, "aws", func(w http.ResponseWriter, r *http.Request) {
		_, credential, _ := strings.Cut(r.Header.Get("Authorization"), "Credential=")
		keyID, _, _ := strings.Cut(credential, "/")
		fmt.Fprintf(w, `{"Name":"db","VersionId":"1","SecretString":%q}`, keyID)
	})
	v := open(t, settings)
	wantValues(t, v, "db", "", `{"value":"a"}`)
	must(t, os.WriteFile(settings.CredentialsFile, []byte("[default]\naws_access_key_id=renewed\naws_secret_access_key=x"), 0o600))
	wantValues(t, v, "db", "", `{"value":"renewed"}`)
	settings.CredentialsFile = ""
	wantValues(t, open(t, settings), "db", "", `{"value":"environment"}`)
}
