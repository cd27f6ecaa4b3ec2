package e2e

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

// startUnderUlimit runs a server under a shell's ulimit options.
func startUnderUlimit(t *testing.T, ulimit string, args ...string) *local.Server {
	wrapper := filepath.Join(t.TempDir(), "sluice")
	must(t, os.WriteFile(wrapper, fmt.Appendf(nil, "#!/bin/sh\nulimit %s && exec '%s' \"$@\"\n", ulimit, sluice.Path), 0o700))
	return testkit.StartServer(t, local.Options{Program: local.Program{Path: wrapper, IsSluice: true}, Args: args})
}

func sendRaw(t *testing.T, addr, text string) *nodetest.Conn {
	conn := nodetest.Dial(t, addr)
	must(t, conn.SetWriteDeadline(time.Now().Add(testkit.Patience)))
	_, _ = io.WriteString(conn, text) // the server may hang up first
	return conn
}

// The cap is on private writable mappings, so memory counts even if it is never touched.
func TestBadClientsUnderAMemoryCap(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux applies the data limit to mappings")
	}
	server := startUnderUlimit(t, "-d 700000", "--client-query-buffer-limit", "32mb", "--maxclients", "10100", "--reply-stall-timeout", "1")
	good := nodetest.Dial(t, server.Addr())
	good.Want("SET kilobyte "+strings.Repeat("x", 1000), "OK")
	step := func(name string, run func(t *testing.T)) {
		t.Run(name, run)
		good.Want("STRLEN kilobyte", "1000")
		good.AwaitInfo("connected_clients", 1)
	}

	step("malformed requests", func(t *testing.T) {
		for request, problem := range map[string]string{
			"*1\r\n$9223372036854775807\r\nab\r\n": "invalid bulk length",
			"*1\r\n$-2\r\nab\r\n":                  "invalid bulk length",
			"*1\r\n$536870913\r\n":                 "invalid bulk length",
			"*9223372036854775807\r\n":             "invalid multibulk length",
			"*1\r\n+PING\r\n":                      "expected '$', got '+'",
			"GET \"a\r\n":                          "unbalanced quotes in request",
			strings.Repeat("x", 65537):             "too big inline request",
		} {
			sendRaw(t, server.Addr(), request).WantNext("-ERR Protocol error: "+problem, "closed")
		}
		sendRaw(t, server.Addr(), "POST / HTTP/1.1\r\nHost: localhost\r\n\r\nFLUSHALL\r\n").WantNext("closed")
	})
	step("lengths that are only declared", func(t *testing.T) {
		for range 100 {
			sendRaw(t, server.Addr(), "PING\r\n*2147483647\r\n$536870912\r\nx").WantNext("PONG")
		}
	})
	step("a byte at a time", func(t *testing.T) {
		slow := nodetest.Dial(t, server.Addr())
		for _, b := range []byte("*2\r\n$4\r\nECHO\r\n$4\r\nslow\r\n") {
			_, err := slow.Write([]byte{b})
			must(t, err)
			good.Want("PING", "PONG")
		}
		slow.WantNext("slow")
	})
	step("a client that never reads", func(t *testing.T) {
		sendRaw(t, server.Addr(), strings.Repeat("GET kilobyte\n", 4_000_000)) // asks for 4 GB
		good.AwaitInfo("client_query_buffer_limit_disconnections", 1)
	})
	step("a stalled reader of a big value", func(t *testing.T) {
		good.Want("SETRANGE big 50000000 x", "50000001")
		sendRaw(t, server.Addr(), "GET big\n")
		good.AwaitInfo("client_reply_stall_disconnections", 1)
		good.Want("DEL big", "1")
	})
	step("a million commands before the first read", func(t *testing.T) {
		const count = 1_000_000
		conn := sendRaw(t, server.Addr(), strings.Repeat("INCR n\r\n", count))
		for i := 1; i <= count; i++ {
			if got := conn.Receive(); got != fmt.Sprint(i) {
				t.Fatalf("reply %d is %s", i, got)
			}
		}
	})
	step("a million arguments", func(t *testing.T) {
		sendRaw(t, server.Addr(), "*1000001\r\n$6\r\nEXISTS\r\n"+strings.Repeat("$1\r\nn\r\n", 1_000_000)).WantNext("1000000")
	})
	step("ten thousand connections", func(t *testing.T) {
		const count = 10_000
		var files syscall.Rlimit
		if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil || files.Cur < count+200 {
			testkit.Missing(t, "a limit of over 10,200 open files")
		}
		for range count {
			sendRaw(t, server.Addr(), "PING\r\n").WantNext("PONG")
		}
		good.AwaitInfo("connected_clients", count+1)
	})
}

func TestLowLimitOnOpenFilesLowersMaxClients(t *testing.T) {
	server := startUnderUlimit(t, "-n 100")
	good := nodetest.Dial(t, server.Addr())
	good.AwaitInfo("connected_clients", 1)
	for range good.Info("maxclients") - 1 {
		nodetest.Dial(t, server.Addr()).Want("PING", "PONG")
	}
	nodetest.Dial(t, server.Addr()).WantNext("-ERR max number of clients reached")
	good.Play("SET k v => OK\nSAVE => OK")
	if !strings.Contains(server.Log(), "ulimit -n") {
		t.Errorf("the log does not say why: %s", server.Log())
	}
}

func TestRunningOutOfDescriptors(t *testing.T) {
	prlimit := testkit.NeedTool(t, "prlimit")
	server := startSluice(t)
	good := nodetest.Dial(t, server.Addr())
	good.Want("SET k v", "OK")
	mustRunTool(t, prlimit, fmt.Sprint("--pid=", server.PID()), "--nofile=40:40")

	var crowd []*nodetest.Conn
	refused := 0
	for range 60 {
		conn := sendRaw(t, server.Addr(), "PING\r\n")
		if reply := conn.Receive(); strings.HasSuffix(reply, "out of file descriptors") {
			refused++
		} else if reply != "PONG" {
			t.Fatalf("got %s", reply)
		}
		crowd = append(crowd, conn)
	}
	if refused < 20 {
		t.Errorf("only %d clients were refused", refused)
	}
	good.Want("GET k", "v")
	for _, conn := range crowd {
		conn.Close()
	}
	testkit.Eventually(t, "new clients to be served", func() bool { return sendRaw(t, server.Addr(), "GET k\r\n").Receive() == "v" })
}
