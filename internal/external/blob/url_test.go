package blob

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
)

// setEnvironment leaves the SDKs fixed credentials and the given variables, and nothing of the machine's.
func setEnvironment(t *testing.T, variables string) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") || strings.HasPrefix(name, "AZURE_") {
			t.Setenv(name, "")
		}
	}
	profiles := filepath.Join(t.TempDir(), "config")
	err := os.WriteFile(profiles, []byte("[profile own]\nregion = sa-east-1\nservices = own\n"+
		"aws_access_key_id = a\naws_secret_access_key = b\n"+
		"[services own]\ns3 =\n  endpoint_url = https://profile.example\n"), 0o600)
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("AWS_CONFIG_FILE", profiles)
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", os.DevNull)
	for variable := range strings.FieldsSeq("AWS_ACCESS_KEY_ID=a AWS_SECRET_ACCESS_KEY=b AWS_EC2_METADATA_DISABLED=true " + variables) {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
}

// Neither opening a store nor signing a URL sends a request, so these hosts are only compared.
func TestAURLAndTheEnvironmentNameTheEndpoint(t *testing.T) {
	const withKey = "AZURE_STORAGE_ACCOUNT=acme AZURE_STORAGE_KEY=a2V5"
	for _, c := range []struct{ url, variables, want string }{
		{"s3://logs?region=eu-west-1&prefix=a/", "", "https://logs.s3.eu-west-1.amazonaws.com"},
		{"s3://logs", "AWS_REGION=cn-north-1", "https://logs.s3.cn-north-1.amazonaws.com.cn"},
		{"s3://my.logs?region=us-east-1", "", "https://s3.us-east-1.amazonaws.com/my.logs"},
		{"s3://logs?region=us-east-2&fips=true&dualstack=true", "", "https://logs.s3-fips.dualstack.us-east-2.amazonaws.com"},
		{"s3://logs?region=us-gov-west-1", "AWS_USE_FIPS_ENDPOINT=true", "https://logs.s3-fips.us-gov-west-1.amazonaws.com"},
		{"s3://logs?region=eu-west-1&accelerate=true&disable_https=true", "", "http://logs.s3-accelerate.amazonaws.com"},
		{"s3://logs?region=r&endpoint=https://store.example", "AWS_ENDPOINT_URL=https://all.example", "https://logs.store.example"},
		{"s3://logs?region=r&endpoint=http://store.example:9000/s3/&use_path_style=true", "", "http://store.example:9000/s3/logs"},
		{"s3://logs?region=r&use_path_style=true", "AWS_ENDPOINT_URL=https://all.example", "https://all.example/logs"},
		{"s3://logs?region=r", "AWS_ENDPOINT_URL=https://all.example AWS_ENDPOINT_URL_S3=http://127.0.0.1:9", "http://127.0.0.1:9/logs"},
		{"s3://logs?profile=own", "", "https://logs.profile.example"},
		{"s3://logs?profile=own", "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS=true", "https://logs.s3.sa-east-1.amazonaws.com"},
		{"s3://logs", "", "s3://logs: region is required"},
		{"s3://logs?endpoint=store.example", "", "s3://logs: endpoint must be a URL that starts with https:// or http://"},
		{"s3://logs?regoin=eu-west-1", "", `s3://logs: unknown query parameter "regoin"`},
		{"s3://logs?use_path_style=yes", "", "s3://logs: use_path_style must be true or false"},
		{"s3://?region=eu-west-1", "", "the URL of the blob store names no bucket"},
		{"azblob://logs?prefix=a/", withKey, "https://acme.blob.core.windows.net/logs"},
		{"azblob://logs?storage_account=other", "", "https://other.blob.core.windows.net/logs"},
		{"azblob://logs?domain=blob.core.chinacloudapi.cn", withKey, "https://acme.blob.core.chinacloudapi.cn/logs"},
		{"azblob://logs", "AZURE_STORAGE_ACCOUNT=acme AZURE_STORAGE_SAS_TOKEN=sig=s", "https://acme.blob.core.windows.net/logs?sig=s"},
		{"azblob://logs", "AZURE_STORAGE_CONNECTION_STRING=AccountName=c;AccountKey=a2V5", "https://c.blob.core.windows.net/logs"},
		{"azblob://logs?localemu=true&protocol=http&domain=localhost:9", withKey, "http://localhost:9/acme/logs"},
		{"azblob://logs?localemu=true&protocol=http", withKey, "azblob://logs: localemu needs protocol=http and a domain on loopback"},
		{"azblob://logs?domain=store.example", withKey,
			"azblob://logs: the protocol must be https, and the domain one of " + strings.Join(azureDomains, ", ")},
		{"azblob://logs", "", "azblob://logs: AZURE_STORAGE_ACCOUNT or storage_account must name an account, in letters and digits"},
	} {
		t.Run("", func(t *testing.T) {
			setEnvironment(t, c.variables)
			if got := endpointOf(t, c.url); got != c.want {
				t.Errorf("%s with %q gave %s, want %s", c.url, c.variables, got, c.want)
			}
		})
	}
}

func endpointOf(t *testing.T, where string) string {
	store, err := Open(t.Context(), where)
	if err != nil {
		return err.Error()
	}
	if s, ok := store.(bucket).service.(s3Bucket); ok {
		signed, err := s3.NewPresignClient(s.client).PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: s.name, Key: new("key")})
		if err != nil {
			return err.Error()
		}
		endpoint, _, _ := strings.Cut(signed.URL, "/key?")
		return endpoint
	}
	return store.(bucket).service.(azure).client.URL()
}

func TestKeysAreEscapedAsTheyAreStored(t *testing.T) {
	const name = "a%2Fb+?\t"
	for want, b := range map[string]bucket{
		"..__0x2f__p/a%2Fb+?__0x9__":               {prefix: "../p/", escaped: s3Escaped},
		"..__0x2f__p/a__0x25__2Fb+__0x3f____0x9__": {prefix: "../p/", escaped: azureEscaped},
	} {
		if b.key(name) != want || b.name(want) != name {
			t.Errorf("the key is %q, and the name of %q is %q", b.key(name), want, b.name(want))
		}
	}
}
