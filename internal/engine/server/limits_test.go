package server

import (
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"
)

func TestClientThatNeverReadsIsPaused(t *testing.T) {
	t.Parallel()
	r := newRig(t, "tcp")
	r.limit(func(l *Limits) { l.QueryBufferBytes = 1 << 20 })
	c, conn := r.connectBoth()
	c.send(strings.Repeat("KB\n", 200_000))
	r.await("the pause", func() bool { return conn.Usage().UnsentBytes > pauseBytes })
	r.connect().send("PING\n").expect("+OK")
	if unsent := conn.Usage().UnsentBytes; unsent > pauseBytes+4*chunkBytes {
		t.Errorf("%d bytes are queued", unsent)
	}
	_, _ = io.WriteString(c, strings.Repeat("KB\n", 1_000_000))
	r.await("the query buffer limit", func() bool { return r.Stats().QueryLimitKills == 1 })
}

func TestLimitsCloseTheConnection(t *testing.T) {
	t.Parallel()
	queryKills := func(s Stats) int64 { return s.QueryLimitKills }
	outputKills := func(s Stats) int64 { return s.OutputLimitKills }
	manyReplies := strings.Repeat("KB\n", 20_000)
	for name, c := range map[string]struct {
		limit   func(*Limits)
		input   string
		counter func(Stats) int64
	}{
		"query buffer": {
			func(l *Limits) { l.QueryBufferBytes = 1 << 20 },
			"*1\r\n$9000000\r\n" + strings.Repeat("x", 2<<20), queryKills,
		},
		"query buffer before AUTH": {func(*Limits) {}, "LOGOUT\nBLOCK 0\n" + strings.Repeat("PING\n", 1<<19), queryKills},
		"output before AUTH":       {func(*Limits) {}, "LOGOUT\n" + manyReplies, outputKills},
		"hard output limit":        {func(l *Limits) { l.NormalOutput.HardBytes = 1 << 20 }, manyReplies, outputKills},
		"soft output limit": {
			func(l *Limits) { l.PubSubOutput = OutputLimit{SoftBytes: 1 << 20, SoftFor: time.Millisecond} },
			"SUBSCRIBE\n" + manyReplies, outputKills,
		},
		"stalled reader of a view": {
			func(l *Limits) { l.ReplyStallTimeout = 50 * time.Millisecond },
			"VIEW 1000000\n", func(s Stats) int64 { return s.StallKills },
		},
		"bulk length": {
			func(l *Limits) { l.MaxBulkBytes = 1 << 20 },
			"*1\r\n$1048577\r\n", func(s Stats) int64 { return s.ProtocolErrors },
		},
	} {
		t.Run(name, func(t *testing.T) {
			onEveryTransport(t, func(t *testing.T, r *rig) {
				r.limit(c.limit)
				_, _ = io.WriteString(r.connect(), c.input) // the server may hang up first
				r.await("the limit", func() bool { return c.counter(r.Stats()) == 1 && r.sessions.Load() == 0 })
				r.connect().send("PING\n").expect("+OK")
			})
		})
	}
}

func TestSlowReaderOfAViewCostsLittleBuffer(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		r.limit(func(l *Limits) { l.NormalOutput.HardBytes = 1 << 20 })
		c, conn := r.connectBoth()
		c.send("VIEW 20000\n")
		r.await("the producer to wait", func() bool { return conn.Usage().UnsentBytes > spillWindowBytes })
		if view := c.read(); len(view.Elems) != 20000 {
			t.Errorf("the view has %d elements", len(view.Elems))
		}
	})
}

func TestSubscriberThatNeverReadsIsDropped(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		r.limit(func(l *Limits) { l.PubSubOutput.HardBytes = 1 << 20 })
		c, conn := r.connectBoth()
		c.send("SUBSCRIBE\n").expect("+OK")
		for pushed := 0; conn.Push(kilobyte); pushed++ {
			if pushed > 100_000 {
				t.Fatal("100 MB were accepted")
			}
		}
		r.await("the count", func() bool { return r.Stats().OutputLimitKills == 1 })
	})
}

func TestIdleTimeoutSparesClientsThatWaitForTheServer(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		blocked := r.connect().send("PING\nBLOCK 0\n").expect("+OK")
		subscriber := r.connect().send("SUBSCRIBE\n").expect("+OK")
		hijacked := r.connect().send("HIJACK\n:1\n").expect("+OK", ":1")
		slow := r.connect().send("SLOW\n")
		r.await("the slow request", func() bool { return r.handled.Load() == 5 })
		idle := r.connect() // before the limit, which could cut a TLS handshake short
		r.limit(func(l *Limits) { l.IdleTimeout = time.Millisecond })
		idle.expectClosed()
		r.limit(func(*Limits) {})
		close(r.unblock)
		slow.expect("+OK")
		blocked.expect(`"0"`)
		subscriber.send("PING\n").expect("+OK")
		hijacked.send(":2\n").expect(":2")
	})
}

func TestMaxClients(t *testing.T) {
	r := newRig(t, "tcp")
	r.limit(func(l *Limits) { l.MaxClients = 1 })
	first, _ := r.connectBoth()
	r.connect().expect("-ERR max number of clients reached").expectClosed()
	first.send("QUIT\n").expect("+OK").expectClosed()
	r.connect().send("PING\n").expect("+OK")
	if stats := r.Stats(); stats.Accepted != 2 || stats.Rejected != 1 || stats.BytesIn != 15 {
		t.Errorf("%+v", stats)
	}
}

func TestProtectedModeAdmitsOnlyLocalClients(t *testing.T) {
	for _, kind := range []string{"tcp", "unix"} {
		r := newRig(t, kind)
		r.isProtected.Store(true)
		r.connect().send("PING\n").expect("+OK")
	}
	r := newRig(t, "remote")
	r.connect().send("PING\n").expect("+OK")
	r.isProtected.Store(true)
	r.connect().expect(strings.TrimSpace(protectedModeReply)).expectClosed()
}

func TestListenErrorsNameTheCause(t *testing.T) {
	// 192.0.2.1 is reserved for documentation, so no machine has it.
	listeners, err := ListenTCP([]string{"127.0.0.1", "-192.0.2.1"}, 0)
	check(t, err)
	defer listeners[0].Close()
	taken := listeners[0].Addr().(*net.TCPAddr)
	for bind, want := range map[string]string{
		"-127.0.0.1": "cannot listen on " + taken.String() + ": address already in use",
		"192.0.2.1":  "assign requested address",
		"-192.0.2.1": "none of the bind addresses",
	} {
		if _, err := ListenTCP([]string{bind}, taken.Port); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("bind %s: got %v, want %q", bind, err, want)
		}
	}
}

func TestUnixSocketIsReplacedOnlyIfDead(t *testing.T) {
	path := socketPath(t)
	live, err := ListenUnix(path, 0o660)
	check(t, err)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o660 {
		t.Errorf("the socket is %v, %v", info, err)
	}
	if _, err := ListenUnix(path, 0); err == nil {
		t.Fatal("a socket in use was replaced")
	}
	live.(*net.UnixListener).SetUnlinkOnClose(false)
	live.Close()
	replacement, err := ListenUnix(path, 0)
	check(t, err)
	replacement.Close()
}
