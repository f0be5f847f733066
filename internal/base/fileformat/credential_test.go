package fileformat

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestCredentialsAreToldByTheLastWordsOfTheirKeys(t *testing.T) {
	for want, keys := range map[bool]string{
		true: `password spring.datasource.password PGPASSWORD DB_PASS MYSQL_PWD passwd keyStorePassword ssl.key-passphrase
			client-secret clientSecret JWT_SECRET SECRET_KEY SECRET_KEY_BASE AWS_SECRET_ACCESS_KEY GITHUB_TOKEN authToken
			api-key apikey openai.apiKey APIKey api_keys private_key tls.privateKey signing.key credentials gcp.credentials.json
			PASSWORD_2 passwords[0] DB_PASSWORD_PROD private-key-base64 admin.password.hash`,
		false: `token.ttl password.min-length passwordEncoder secret.name DB_PASSWORD_FILE token-uri max_tokens tokenizer
			credentials.username bypass compass key cache.key sort_key public_key keyspace AWS_ACCESS_KEY_ID secretary user`,
	} {
		for key := range strings.FieldsSeq(keys) {
			if got := HoldsCredential(key, json.RawMessage(`"x"`)); got != want {
				t.Errorf("%s: got %t", key, got)
			}
		}
	}
}

func TestOnlyValuesThatCanBeCredentialsAreMoved(t *testing.T) {
	for _, c := range []struct {
		key, value string
		want       bool
	}{
		{"password", `123456`, true},
		{"password", `"pre${fix}"`, true},
		{"api-keys", `["a","b"]`, true},
		{"users", `[{"name":"a","password":"b"}]`, true},
		{"DATABASE_URL", `"postgres://app:hunter2@db/main"`, true},
		{"url", `"jdbc:mysql://db/main?user=app&password=hunter2"`, true},
		{"connection", `"Server=db;User Id=app;Password=hunter2;"`, true},
		{"url", `"jdbc:mysql://db/main?password=${PASSWORD}&usePassword=1"`, false},
		{"REDIS_URL", `"redis://:$ecret@cache"`, true},

		{"password", `true`, false},
		{"password", `"False"`, false},
		{"password", `""`, false},
		{"password", `null`, false},
		{"password", `"${DB_PASSWORD}"`, false},
		{"password", `"kvref://self/db"`, false},
		{"api-keys", `[]`, false},
		{"credentials", `{}`, false},
		{"users", `[{"name":"a","password":"${B}"}]`, false},
		{"DATABASE_URL", `"postgres://app@db:5432/main?owner=a@b"`, false},
		{"DATABASE_URL", `"postgres://app:${PASSWORD}@db/main"`, false},
	} {
		if got := HoldsCredential(c.key, json.RawMessage(c.value)); got != c.want {
			t.Errorf("%s = %s: got %t", c.key, c.value, got)
		}
	}
}
