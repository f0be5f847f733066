package httpapi_test

// deliveryCalls follow the watch, whose consumer they are about.
var deliveryCalls = []call{
	{"POST /v1/ack", "", `{"query":{"env":"dev","instanceId":"i"},"eTag":"e","revision":1,"status":"failed","error":"why"}`, "consumer.ack", "reader editor"},
	{"GET /v1/consumers", "?env=dev&limit=1", "", "consumer.list", "reader editor auditor"},
}
