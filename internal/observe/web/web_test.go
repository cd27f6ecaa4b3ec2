package web

import (
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/sluice/sluice/internal/observe/status"
)

type loadingNode struct{}

func (loadingNode) Ready() error                         { return errors.New("loading") }
func (loadingNode) Report() *status.Report               { return &status.Report{} }
func (loadingNode) SlotMap() status.SlotMap              { return status.SlotMap{} }
func (loadingNode) BigKeys() ([]status.BigKey, []string) { return nil, nil }

func TestProtectedModeAndOtherSites(t *testing.T) {
	const local, remote = "127.0.0.1:1", "192.0.2.1:1"
	for _, c := range []struct {
		protected               bool
		peer, method, url, site string
		want                    int
	}{
		{true, local, "GET", "http://localhost:80/", "", http.StatusOK},
		{true, "[::1]:1", "GET", "http://[::1]:80/api/status", "", http.StatusOK},
		{true, local, "GET", "http://127.0.0.1/readyz", "", http.StatusServiceUnavailable},
		{true, local, "GET", "http://rebound.example/api/status", "", http.StatusForbidden},
		{true, remote, "GET", "http://localhost/healthz", "", http.StatusForbidden},
		{false, remote, "GET", "http://node.example/healthz", "", http.StatusOK},
		{true, local, "POST", "http://localhost/api/bigkeys", "same-origin", http.StatusOK},
		{true, local, "POST", "http://localhost/api/bigkeys", "cross-site", http.StatusForbidden},
		{true, local, "POST", "http://localhost/api/status", "", http.StatusMethodNotAllowed},
	} {
		s := New(Options{
			Observer: loadingNode{}, Metrics: http.NotFoundHandler(), Log: slog.New(slog.DiscardHandler),
			Protected: func() bool { return c.protected }, Permits: func(_, _, _, _ string) bool { return true },
		})
		request, response := httptest.NewRequest(c.method, c.url, nil), httptest.NewRecorder()
		request.RemoteAddr = c.peer
		request.Header.Set("Sec-Fetch-Site", c.site)
		if s.screen(response, request); response.Code != c.want {
			t.Errorf("%+v: got %d", c, response.Code)
		}
	}
}
