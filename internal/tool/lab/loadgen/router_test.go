package loadgen

import (
	"strconv"
	"testing"
	"time"

	"github.com/tidwall/redcon"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// serve runs a stand-in for a node until the test ends.
func serve(t *testing.T, handle func(conn redcon.Conn, command string)) (addr string) {
	addr = "127.0.0.1:" + strconv.Itoa(testkit.Port(t))
	server := redcon.NewServer(addr, func(conn redcon.Conn, cmd redcon.Command) { handle(conn, string(cmd.Args[0])) }, nil, nil)
	listening := make(chan error, 1)
	go func() { _ = server.ListenServeAndSignal(listening) }()
	if err := <-listening; err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	return addr
}

func TestOutcomes(t *testing.T) {
	replying := func(text string) string {
		return serve(t, func(conn redcon.Conn, _ string) { conn.WriteRaw([]byte(text)) })
	}
	good := replying("+OK\r\n")
	importing := serve(t, func(conn redcon.Conn, command string) {
		if command != "ASKING" && conn.Context() != "ASKING" {
			conn.WriteError("ERR not asked")
			return
		}
		conn.SetContext(command)
		conn.WriteString("OK")
	})
	asking := replying("-ASK 1 " + importing + "\r\n")

	for name, test := range map[string]struct {
		first, next string
		want        Outcome
	}{
		"moved":       {replying("-MOVED 1 " + good + "\r\n"), good, Done},
		"ask":         {asking, asking, Done},
		"down":        {replying("-CLUSTERDOWN no\r\n"), good, Refused},
		"not up":      {"127.0.0.1:" + strconv.Itoa(testkit.Port(t)), good, Refused},
		"other error": {replying("-ERR what\r\n"), good, Unknown},
		"hangs up":    {serve(t, func(conn redcon.Conn, _ string) { conn.Close() }), good, Unknown},
	} {
		router := NewRouter(nil, []string{test.first, good}, testkit.Patience)
		if _, got, err := router.Try(t.Context(), "SET", "k", "v"); got != test.want || router.owner != test.next {
			t.Errorf("%s: outcome %s (%v) and then %s; want %s and then %s", name, got, err, router.owner, test.want, test.next)
		}
		router.Close()
	}
}

func TestLateReplyIsNotTakenForTheNext(t *testing.T) {
	release := make(chan struct{})
	addr := serve(t, func(conn redcon.Conn, command string) {
		if command == "SLOW" {
			<-release
		}
		conn.WriteString(command)
	})
	router := NewRouter(nil, []string{addr}, 100*time.Millisecond)
	defer router.Close()
	testkit.Eventually(t, "a command to time out", func() bool {
		_, outcome, _ := router.Try(t.Context(), "SLOW")
		return outcome == Unknown
	})
	close(release)
	testkit.Eventually(t, "a reply", func() bool {
		reply, outcome, _ := router.Try(t.Context(), "FAST")
		if outcome == Done && reply.Text != "FAST" {
			t.Fatalf("got the reply to %s", reply.Text)
		}
		return outcome == Done
	})
}
