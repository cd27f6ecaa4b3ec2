// Package nodetest runs nodes inside a test's own process, where the race
// detector and the invariant checks reach them.
package nodetest

import (
	"bufio"
	"errors"
	"log/slog"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/node"
)

// Node is a node that runs until its test ends.
type Node struct {
	*node.Node
	t testing.TB
}

// Start starts a node on a free port, in an empty directory and with no save
// points, unless args say otherwise.
func Start(t testing.TB, args ...string) Node {
	t.Helper()
	defaults := []string{"--port", strconv.Itoa(testkit.Port(t)), "--dir", t.TempDir(), "--save", "", "--enable-debug-command", "yes"}
	logger := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	n, err := node.Start(node.Config{Args: slices.Concat(defaults, args), Logger: logger})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := n.Close(); err != nil {
			t.Errorf("closing the node: %v", err)
		}
	})
	return Node{n, t}
}

// Conn is a connection that shows replies as text. It reports failures with
// Errorf, so any goroutine may use one.
type Conn struct {
	net.Conn
	t      testing.TB
	source *bufio.Reader // under reader, to look at a reply without taking it
	reader *resp.Reader
}

// Dial opens a connection that lasts until the test ends.
func (n Node) Dial() *Conn { return Dial(n.t, n.Addr()) }

// Dial is Node.Dial for any server.
func Dial(t testing.TB, addr string) *Conn {
	t.Helper()
	conn, err := net.DialTimeout("tcp", addr, testkit.Patience)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	source := bufio.NewReader(conn)
	return &Conn{Conn: conn, t: t, source: source, reader: resp.NewReader(source)}
}

// For returns the same connection, reporting to another test, such as one input of a fuzz target.
func (c *Conn) For(t testing.TB) *Conn {
	other := *c
	other.t = t
	return &other
}

// Send sends commands in one write, each a line of words quoted as in redis-cli.
func (c *Conn) Send(commands ...string) {
	c.t.Helper()
	var request []byte
	for _, command := range commands {
		args, ok := resp.SplitLine(nil, []byte(command))
		if !ok {
			c.t.Errorf("unbalanced quotes in %q", command)
		}
		request = resp.AppendCommand(request, args...)
	}
	_ = c.SetWriteDeadline(time.Now().Add(testkit.Patience))
	if _, err := c.Write(request); err != nil {
		c.t.Errorf("sending %.80q: %v", commands, err)
	}
}

// Receive returns the next reply: a string, number or status as it is, an error
// after "-", a null as "nil", an aggregate as "[a b]", and "closed" at the end.
func (c *Conn) Receive() string {
	_ = c.SetReadDeadline(time.Now().Add(testkit.Patience))
	reply, err := c.reader.ReadReply()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return "timed out"
	} else if err != nil {
		return "closed"
	}
	return format(reply)
}

// AwaitReply waits until the next reply has begun to arrive, and leaves it unread.
// CLIENT LIST is no such proof: it names a command before that has its keys.
func (c *Conn) AwaitReply() {
	c.t.Helper()
	if c.reader.Buffered() > 0 {
		return
	}
	_ = c.SetReadDeadline(time.Now().Add(testkit.Patience))
	if _, err := c.source.Peek(1); err != nil {
		c.t.Errorf("waiting for a reply: %v", err)
	}
}

func format(reply resp.Reply) string {
	switch reply.Kind {
	case resp.KindError:
		return "-" + reply.Text
	case resp.KindNull:
		return "nil"
	case resp.KindArray, resp.KindMap, resp.KindSet, resp.KindPush:
		parts := make([]string, len(reply.Elems))
		for i, element := range reply.Elems {
			parts[i] = format(element)
		}
		return "[" + strings.Join(parts, " ") + "]"
	}
	return reply.Text
}

// Do sends a command and returns its reply.
func (c *Conn) Do(command string) string {
	c.t.Helper()
	c.Send(command)
	return c.Receive()
}

// Want sends a command and checks its reply. A want that ends in "..." is a prefix.
func (c *Conn) Want(command, want string) {
	c.t.Helper()
	c.check(command, c.Do(command), want)
}

// WantNext checks the next replies, as Want does.
func (c *Conn) WantNext(wants ...string) {
	c.t.Helper()
	for _, want := range wants {
		c.check("next reply", c.Receive(), want)
	}
}

func (c *Conn) check(what, got, want string) {
	c.t.Helper()
	if prefix, partial := strings.CutSuffix(want, "..."); got != want && (!partial || !strings.HasPrefix(got, prefix)) {
		c.t.Errorf("%.200s: got %.500q, want %.500q", what, got, want)
	}
}

// Info returns a numeric INFO field.
func (c *Conn) Info(field string) int64 {
	c.t.Helper()
	_, rest, _ := strings.Cut(c.Do("INFO everything"), "\n"+field+":")
	text, _, _ := strings.Cut(rest, "\r")
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		c.t.Errorf("INFO field %s: %v", field, err)
	}
	return n
}

// AwaitInfo waits until a numeric INFO field has a value.
func (c *Conn) AwaitInfo(field string, want int64) {
	c.t.Helper()
	testkit.Eventually(c.t, field+" is "+strconv.FormatInt(want, 10), func() bool { return c.Info(field) == want })
}
