package httpapi_test

var auditCalls = []call{
	{"GET /v1/audit", "?tenant=acme&since=2020-01-01T00:00:00Z", "", "audit.read", "auditor"},
	{"GET /v1/audit/export", "?tenant=acme&format=csv", "", "audit.export", "auditor"},
	{"GET /v1/audit/key", "", "", "audit.key", "reader editor auditor other"},
	{"POST /v1/audit/verify", "", `{"archive":false}`, "audit.verify", "auditor"},
}
