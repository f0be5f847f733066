package httpapi_test

// rotationCalls name a login that does not exist, so nothing is dialled. Package
// rotation has the tests with a PostgreSQL.
var rotationCalls = []call{
	{"POST /v1/secret/rotation/configure", "", `{"path":"db","settings":{"type":"postgres","host":"127.0.0.1","port":5433,"database":"d",` +
		`"sslmode":"require","roles":["a","b"],"login":"absent","every":"720h","grace":"1h"}}`, "rotation.configure", "editor"},
	{"POST /v1/secret/rotate", "", `{"path":"db"}`, "rotation.request", "editor"},
	{"POST /v1/secret/rotation", "", `{"path":"db"}`, "rotation.read", "reader editor auditor"},
	{"POST /v1/secret/rotation/stop", "", `{"path":"db"}`, "rotation.stop", "editor"},
}
