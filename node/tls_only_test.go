package node_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// firstLine sends a request, with TLS unless secure is nil, and returns the first line of the answer.
func firstLine(t *testing.T, port int, secure *tls.Config, request string) string {
	t.Helper()
	conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if secure != nil {
		secure = secure.Clone()
		secure.ServerName = "127.0.0.1"
		conn = tls.Client(conn, secure)
	}
	_ = conn.SetDeadline(time.Now().Add(testkit.Patience))
	_, _ = io.WriteString(conn, request) // a refusal shows as an empty answer
	line, _ := bufio.NewReader(conn).ReadString('\n')
	return strings.TrimSpace(line)
}

func TestEveryClientPortOfATLSOnlyNodeDemandsTLSAndACertificate(t *testing.T) {
	certificates := testkit.NewCertificates(t)
	main, external, web := testkit.Port(t), testkit.Port(t), testkit.Port(t)
	nodetest.Start(t, append(certificates.Args(), "--port", "0", "--tls-port", strconv.Itoa(main), "--tls-auth-clients", "yes",
		"--cluster-enabled", "yes", "--tls-cluster", "yes", "--http-port", strconv.Itoa(web),
		"--cluster-external-port", strconv.Itoa(external), "--cluster-announce-external", fmt.Sprint("127.0.0.1:", external))...)
	for _, listener := range []struct {
		name           string
		port           int
		request, reply string
	}{
		{"tls-port", main, "PING\r\n", "+PONG"},
		{"cluster-external-port", external, "PING\r\n", "+PONG"},
		{"http-port", web, "GET /metrics HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n", "HTTP/1.0 200 OK"},
	} {
		if got := firstLine(t, listener.port, certificates.Config, listener.request); got != listener.reply {
			t.Errorf("%s with a certificate: got %q", listener.name, got)
		}
		if firstLine(t, listener.port, &tls.Config{RootCAs: certificates.Config.RootCAs}, listener.request) == listener.reply {
			t.Errorf("%s serves a client that has no certificate", listener.name)
		}
		if firstLine(t, listener.port, nil, listener.request) == listener.reply {
			t.Errorf("%s serves plain text", listener.name)
		}
	}
}

func TestCertificateNamesTheUser(t *testing.T) {
	certificates, port := testkit.NewCertificates(t), testkit.Port(t)
	admin := nodetest.Start(t, append(certificates.Args(), "--tls-port", strconv.Itoa(port), "--tls-auth-clients", "optional",
		"--tls-auth-clients-user", "CN", "--requirepass", "secret")...).Dial()
	admin.Want("AUTH secret", "OK")
	for _, step := range []struct {
		change   string
		secure   *tls.Config
		loggedIn bool
	}{
		{"ACL SETUSER other on +ping", certificates.Config, false},
		{"ACL SETUSER test-node on +ping", certificates.Config, true},
		{"ACL SETUSER test-node on", &tls.Config{RootCAs: certificates.Config.RootCAs}, false},
		{"ACL SETUSER test-node off", certificates.Config, false},
		{"ACL SETUSER test-node on", certificates.Config, true},
		{"CONFIG SET tls-auth-clients-user off", certificates.Config, false},
	} {
		admin.Want(step.change, "OK")
		if got := firstLine(t, port, step.secure, "PING\r\n"); (got == "+PONG") != step.loggedIn {
			t.Errorf("after %s: got %q", step.change, got)
		}
	}
}
