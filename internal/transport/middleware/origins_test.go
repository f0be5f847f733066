package middleware_test

import (
	"net/http"
	"testing"

	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
	"github.com/keywell-project/keywell/internal/transport/middleware"
)

func TestOnlyAnAllowedOriginIsToldThatItMayCall(t *testing.T) {
	s := Start(t, func(settings *server.Settings) { settings.AllowedOrigins = []string{"https://app.example"} })
	for origin, want := range map[string]string{
		"https://app.example": `["https://app.example",""]`, "https://app.example.org": `["",""]`, "null": `["",""]`,
	} {
		for _, method := range []string{http.MethodOptions, http.MethodGet} {
			reply := s.Send(s.Settings.AdminToken, method+" /v1/resolve", "", "Origin", origin, "Access-Control-Request-Method", "GET")
			WantJSON(t, []string{
				reply.Header.Get("Access-Control-Allow-Origin"), reply.Header.Get("Access-Control-Allow-Credentials"),
			}, want)
		}
	}
}

func TestWhatIsNoOriginIsRefused(t *testing.T) {
	for _, origin := range []string{"*", "app.example", "https://app.example/", "https://*.example", "https://App.example"} {
		if middleware.CheckOrigins([]string{origin}) == nil {
			t.Errorf("%s was accepted", origin)
		}
	}
}
