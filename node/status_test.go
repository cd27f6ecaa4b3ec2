package node_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// fetchPage returns the status code, a space and the body.
func fetchPage(t *testing.T, method, url string) string {
	t.Helper()
	request, err := http.NewRequestWithContext(testkit.Context(t), method, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return fmt.Sprintf("%d %s", response.StatusCode, body)
}

func TestHTTPPortAsksForThePassword(t *testing.T) {
	port := strconv.Itoa(testkit.Port(t))
	c := nodetest.Start(t, "--http-port", port, "--requirepass", "secret", "--user", "scraper", "on", ">pw", "+info").Dial()
	c.Play(`
		AUTH secret                        => OK
		SETRANGE "big\x1b\xff" 20000000 x  => 20000001
		APPEND "big\x1b\xff" y             => 20000002
		SLUICE READY                       => OK
	`)
	for _, step := range []struct{ method, login, path, want string }{
		{"GET", "", "/healthz", "200 ok"},
		{"GET", "", "/readyz", "200 ok"},
		{"GET", "", "/", "401 "},
		{"GET", "", "/metrics", "401 "},
		{"GET", ":wrong@", "/api/status", "401 "},
		{"POST", "", "/api/bigkeys", "401 "},
		{"GET", "scraper:pw@", "/api/status", "401 "},
		{"GET", "scraper:pw@", "/metrics", "\nsluice_keys{db=\"0\"} 1\n"},
		{"GET", ":secret@", "/metrics", "\nsluice_command_duration_seconds_count{command=\"append\"} 1\n"},
		{"GET", ":secret@", "/metrics", "\nsluice_aof_ok 1\n"},
		{"GET", ":secret@", "/", "<title>Sluice</title>"},
		{"GET", "default:secret@", "/api/status", `"problems":[]`},
		{"POST", ":secret@", "/api/bigkeys", `"name":"\"big\\x1b\\xff\""`},
	} {
		if got := fetchPage(t, step.method, "http://"+step.login+"127.0.0.1:"+port+step.path); !strings.Contains(got, step.want) || strings.Contains(got, "secret") {
			t.Errorf("%+v: got %.300s", step, got)
		}
	}
}

func TestHTTPPortServesTLS(t *testing.T) {
	certificates, port := testkit.NewCertificates(t), strconv.Itoa(testkit.Port(t))
	nodetest.Start(t, "--http-port", port, "--tls-http", "yes", "--tls-cert-file", certificates.CertFile, "--tls-key-file", certificates.KeyFile)
	browser := http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: certificates.Config.RootCAs}}}
	response, err := browser.Get("https://127.0.0.1:" + port + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	if response.Body.Close(); response.StatusCode != http.StatusOK {
		t.Errorf("got %s", response.Status)
	}
	if response, err = http.Get("http://127.0.0.1:" + port + "/metrics"); err == nil {
		if response.Body.Close(); response.StatusCode != http.StatusBadRequest {
			t.Errorf("without TLS: %s", response.Status)
		}
	}
}

func TestNodesThatCannotServeAreNotReady(t *testing.T) {
	for want, args := range map[string][]string{
		"503 the link to the primary is not up\n": {"--replicaof", "127.0.0.1", strconv.Itoa(testkit.Port(t))},
		"503 some slots have no owner\n":          {"--cluster-enabled", "yes"},
	} {
		port := strconv.Itoa(testkit.Port(t))
		c := nodetest.Start(t, append(args, "--http-port", port)...).Dial()
		testkit.Eventually(t, want, func() bool { return fetchPage(t, "GET", "http://127.0.0.1:"+port+"/readyz") == want })
		if metrics := fetchPage(t, "GET", "http://127.0.0.1:"+port+"/metrics"); !strings.Contains(metrics, "\nsluice_ready 0\n") {
			t.Errorf("got %.300s", metrics)
		}
		if report := c.Do("SLUICE STATUS"); !strings.Contains(report, `"problems":["`) {
			t.Errorf("no problem in %s", report)
		}
	}
}
