//go:build integration

package blob_test

import (
	"encoding/base64"
	"encoding/xml"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"

	"github.com/keywell-project/keywell/internal/external/blob"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// azurite returns the URL of an empty container, a client of it and a connection string.
// The account's name and key are in the environment.
func azurite(t *testing.T) (where string, client *container.Client, connection string) {
	key := base64.StdEncoding.EncodeToString([]byte("the account's key"))
	addr := daemontest.Azurite(t, "acme", key)
	connection = "DefaultEndpointsProtocol=http;AccountName=acme;AccountKey=" + key + ";BlobEndpoint=http://" + addr + "/acme"
	client = Must(container.NewClientFromConnectionString(connection, "backups", nil))
	Must(client.Create(t.Context(), nil))
	t.Setenv("AZURE_STORAGE_ACCOUNT", "acme")
	t.Setenv("AZURE_STORAGE_KEY", key)
	return "azblob://backups?prefix=cluster/&localemu=true&protocol=http&domain=" + addr, client, connection
}

func TestAzureKeepsTheContract(t *testing.T) {
	where, client, connection := azurite(t)
	testContract(t, where)
	Must(client.NewBlobClient("cluster/add-a+b__0x25__2Fc.json").GetProperties(t.Context(), nil))

	signed := Must(client.GetSASURL(sas.ContainerPermissions{List: true}, time.Now().Add(time.Hour), nil))
	_, token, _ := strings.Cut(signed, "?")
	for name, value := range map[string]string{"AZURE_STORAGE_SAS_TOKEN": token, "AZURE_STORAGE_CONNECTION_STRING": connection} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("AZURE_STORAGE_KEY", "")
			t.Setenv(name, value)
			wantNames(t, Must(blob.Open(t.Context(), where)), "put", "put")
		})
	}
	t.Setenv("AZURE_STORAGE_KEY", "d3Jvbmc=")
	if _, err := Must(blob.Open(t.Context(), where)).List(t.Context(), ""); err == nil || !strings.Contains(err.Error(), "403") {
		t.Errorf("a wrong key gave %v", err)
	}
}

func TestAServerUsesAzure(t *testing.T) {
	where, _, _ := azurite(t)
	testSchedule(t, where)
	testArchive(t, where)
}

// askMoto posts to a service of moto's while it checks no signatures.
func askMoto(t *testing.T, method, address, service, body string, result any) {
	t.Helper()
	request := Must(http.NewRequestWithContext(t.Context(), method, address, strings.NewReader(body)))
	request.Header.Set("Authorization", "AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/"+service+"/aws4_request")
	if service == "iam" {
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	reply, err := http.DefaultClient.Do(request)
	WantCode(t, err, "")
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		t.Fatalf("moto answered %s to %s %s", reply.Status, address, body)
	}
	if result != nil {
		WantCode(t, xml.NewDecoder(reply.Body).Decode(result), "")
	}
}

// moto checks signatures with the code of Amazon's SDK for Python.
func TestS3KeepsTheContractWhereSignaturesAreChecked(t *testing.T) {
	moto := daemontest.Moto(t)
	allowing := func(action string) string {
		return url.QueryEscape(`{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Action":"` + action + `","Resource":"*"}]}`)
	}
	var key struct {
		ID     string `xml:"CreateAccessKeyResult>AccessKey>AccessKeyId"`
		Secret string `xml:"CreateAccessKeyResult>AccessKey>SecretAccessKey"`
	}
	for _, action := range []string{
		"CreateUser&UserName=node", "CreateAccessKey&UserName=node",
		"PutUserPolicy&UserName=node&PolicyName=p&PolicyDocument=" + allowing("sts:AssumeRole"),
		"CreateRole&RoleName=writer&AssumeRolePolicyDocument=" + allowing("sts:AssumeRole"),
		"PutRolePolicy&RoleName=writer&PolicyName=p&PolicyDocument=" + allowing("s3:*"),
	} {
		askMoto(t, http.MethodPost, moto, "iam", "Version=2010-05-08&Action="+action, &key)
	}
	askMoto(t, http.MethodPut, moto+"/backups", "s3", "", nil)
	// This is how many more requests go unchecked.
	askMoto(t, http.MethodPost, moto+"/moto-api/reset-auth", "moto", "0", nil)

	t.Setenv("AWS_ENDPOINT_URL", moto)
	const where = "s3://backups?region=us-east-1&prefix=cluster-"
	for want, secret := range map[string]string{"SignatureDoesNotMatch": "wrong", "AccessDenied": key.Secret} {
		setAWSCredentials(t, key.ID, secret)
		if _, err := Must(blob.Open(t.Context(), where)).List(t.Context(), ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	setAWSCredentials(t, key.ID, key.Secret)
	testContract(t, where+"&role=arn:aws:iam::123456789012:role/writer")
}
