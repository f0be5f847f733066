package httpapi_test

import (
	"cmp"
	"net/http"
)

var credentialCalls = []call{
	{"POST /secrets", "", `{"name":"Fresh","value":"v","allowed_hosts":["a.example"]}`, "secret.put", "editor"},
	{"GET /secrets", "?limit=1", "", "secret.list", "reader editor auditor"},
	{"PUT /secrets/{id}", "", `{"value":"w"}`, "secret.put", "editor"},
	{"GET /secrets/{id}", "", "", "secret.metadata", "reader editor auditor"},
	{"DELETE /secrets/{id}", "", "", "secret.destroy", ""},

	{
		"POST /connections", "",
		`{"name":"pg","source":{"type":"postgres","host":"db.example","user":"u","database":"d",` +
			`"credential":{"type":"secret_ref","name":"pg"}}}`,
		"connection.create", "editor",
	},
	{"GET /connections", "?limit=1", "", "connection.list", "reader editor auditor"},
	{"GET /connections/{id}", "", "", "connection.read", "reader editor auditor"},
	{"POST /connections/{id}/dsn", "", "", "connection.dsn", "reader editor"},
	{"POST /connections/{id}/discover", "", "", "connection.discover", "reader editor"},
	{"DELETE /connections/{id}", "", "", "connection.delete", "editor"},

	{
		"PUT /v1/credentials/{data_source_id}/{var_name}", "", `{"value":null,"nullable":true,"allowed_hosts":["127.0.0.1"]}`,
		"secret.put", "editor",
	},
	{"GET /v1/credentials/{data_source_id}/{var_name}", "", "", "secret.read", "reader editor"},
	{
		"POST /v1/fetch-data", "",
		`{"data_source_spec":{"data_source_id":"crm","name":"n","caching":{"enabled":true,"ttl":1},` +
			`"source":{"url":"{upstream}","method":"POST","query":{"a":"{{p}}"},"headers":{"X-Key":"{{k}}"},` +
			`"basic_auth":{"username":"u","password":"p"},"body":{},"response_type":"TEXT","timeout":60}},` +
			`"credential_refs":{"k":{"data_source_id":"crm","var_name":"key"}},"configured_params":{"p":1},"run_id":"r"}`,
		"broker.fetch", "reader editor",
	},
	{"POST /v1/broker/session", "", "", "broker.session", "reader editor other"},
	{
		"POST /v1/broker/permit", "", `{"token":"unknown","tenant":"acme","paths":["db"],"minRevision":1}`, "broker.permit",
		"reader editor other",
	},
	{"POST /v1/broker/loan", "", `{"tenant":"acme","path":"credentials/crm/key"}`, "secret.read", "reader editor"},
	{"POST /v1/broker/report", "", `{"uses":[{"ticket":"AAAA","time":"2026-01-02T03:04:05Z"}]}`, "broker.report", "reader editor other"},
	{"DELETE /v1/credentials/{data_source_id}/{var_name}", "", "", "secret.delete", "editor"},
}

// status returns what a call gets when its caller may make it.
func (c call) status() int {
	return cmp.Or(map[string]int{
		"POST /secrets": http.StatusCreated, "POST /connections": http.StatusCreated,
		"DELETE /secrets/{id}": http.StatusNoContent, "DELETE /connections/{id}": http.StatusNoContent,
		"DELETE /v1/credentials/{data_source_id}/{var_name}": http.StatusNoContent,
		// The connection is to DuckDB. Package connection has the tests with a PostgreSQL.
		"POST /connections/{id}/discover": http.StatusUnprocessableEntity,
	}[c.route], http.StatusOK)
}
