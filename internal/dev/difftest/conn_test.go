package difftest

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
)

// reply keeps every distinction of the wire format, such as which null it was.
// That is why these tests have a parser of their own.
type reply struct {
	kind  byte
	text  string
	null  bool
	elems []reply
}

func (r reply) isError() bool     { return r.kind == '-' }
func (r reply) isAggregate() bool { return !r.null && strings.IndexByte("*%~>", r.kind) >= 0 }

func (r reply) String() string {
	switch {
	case r.null:
		return string(r.kind) + "nil"
	case r.kind == '$':
		return strconv.Quote(r.text)
	case r.isAggregate():
		parts := make([]string, len(r.elems))
		for i, elem := range r.elems {
			parts[i] = elem.String()
		}
		return strings.TrimPrefix(string(r.kind), "*") + "[" + strings.Join(parts, " ") + "]"
	}
	return string(r.kind) + r.text
}

// leaves returns the texts of all scalars in the reply.
func (r reply) leaves() (texts []string) {
	if !r.isAggregate() && !r.null && r.kind != '_' {
		return []string{r.text}
	}
	for _, elem := range r.elems {
		texts = append(texts, elem.leaves()...)
	}
	return texts
}

func readReply(in *bufio.Reader) (reply, error) {
	line, err := in.ReadString('\n')
	if err != nil || len(line) < len("_\r\n") {
		return reply{}, fmt.Errorf("read %q: %w", line, err)
	}
	r := reply{kind: line[0], text: line[1 : len(line)-2]}
	if strings.IndexByte("$=*%~>", r.kind) < 0 {
		return r, nil
	}
	length, err := strconv.Atoi(r.text)
	if r.text, r.null = "", length < 0; err != nil || r.null {
		return r, err
	}
	if !r.isAggregate() {
		text := make([]byte, length+len("\r\n"))
		_, err = io.ReadFull(in, text)
		r.text = string(text[:length])
		return r, err
	}
	if r.kind == '%' {
		length *= 2
	}
	r.elems = make([]reply, length)
	for i := 0; i < length && err == nil; i++ {
		r.elems[i], err = readReply(in)
	}
	return r, err
}

// conn is a connection that fails its test on any trouble.
type conn struct {
	t      *testing.T
	socket net.Conn
	in     *bufio.Reader
	// latest is the command whose reply comes last.
	latest []string
}

func dial(t *testing.T, addr string) *conn {
	t.Helper()
	socket, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	return &conn{t: t, socket: socket, in: bufio.NewReader(socket)}
}

func (c *conn) send(args ...string) {
	c.t.Helper()
	c.latest = args
	_ = c.socket.SetWriteDeadline(time.Now().Add(testkit.Patience)) // a closed socket fails the write
	if _, err := c.socket.Write(resp.AppendCommandStrings(nil, args...)); err != nil {
		c.t.Fatalf("%s: %v", showCommand(args), err)
	}
}

func (c *conn) receive() reply {
	c.t.Helper()
	_ = c.socket.SetReadDeadline(time.Now().Add(testkit.Patience)) // a closed socket fails the read
	r, err := readReply(c.in)
	if err != nil {
		c.t.Fatalf("%s to %s: %v", showCommand(c.latest), c.socket.RemoteAddr(), err)
	}
	return r
}

func (c *conn) do(args ...string) reply {
	c.t.Helper()
	c.send(args...)
	return c.receive()
}

// must is do for a command that has to succeed.
func (c *conn) must(args ...string) reply {
	c.t.Helper()
	r := c.do(args...)
	if r.isError() {
		c.t.Fatalf("%s: %s", showCommand(args), r)
	}
	return r
}

// info returns one field of INFO.
func (c *conn) info(field string) string {
	_, rest, _ := strings.Cut(c.must("INFO").text, "\n"+field+":")
	text, _, _ := strings.Cut(rest, "\r")
	return text
}

func showCommand(args []string) string {
	shown := make([]string, len(args))
	for i, arg := range args {
		if shown[i] = strconv.Quote(arg); arg != "" && len(shown[i]) == len(arg)+2 && !strings.ContainsAny(arg, " '") {
			shown[i] = arg
		}
	}
	return strings.Join(shown, " ")
}
