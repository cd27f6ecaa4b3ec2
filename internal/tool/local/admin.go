package local

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/tool/client"
)

// replyTimeout bounds the wait for any one reply, even a big operation's on a
// busy machine. A context's deadline shortens it.
const replyTimeout = 5 * time.Minute

// NewClient returns a RESP2 client of one open server. It never retries, so
// that every failure is seen.
func NewClient(addr string) *redis.Client { return redis.NewClient(clientOptions(addr)) }

func clientOptions(addr string) *redis.Options {
	options := client.Access{}.ClientOptions(addr)
	options.ReadTimeout, options.ContextTimeoutEnabled = replyTimeout, true
	return options
}

// withClient runs use on a connection of its own, which leaves no pool to go
// stale when the server restarts.
func (s *Server) withClient(ctx context.Context, use func(*redis.Client) error) error {
	conn, err := s.Dialer.Dial(ctx, s.Addr())
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	options := clientOptions(s.Addr())
	options.Dialer = func(context.Context, string, string) (net.Conn, error) { return conn, nil }
	client := redis.NewClient(options)
	defer client.Close()
	return use(client)
}

// Do runs one command on a new connection.
func (s *Server) Do(ctx context.Context, args ...any) *redis.Cmd {
	cmd := redis.NewCmd(ctx, args...)
	cmd.SetErr(s.withClient(ctx, func(client *redis.Client) error { return client.Process(ctx, cmd) }))
	return cmd
}

// DoAll runs commands in order on one new connection. An error reply stays with its command.
func (s *Server) DoAll(ctx context.Context, commands ...[]any) (replies []*redis.Cmd, err error) {
	err = s.withClient(ctx, func(client *redis.Client) error {
		for _, args := range commands {
			replies = append(replies, client.Do(ctx, args...))
		}
		return nil
	})
	return replies, err
}

// Info holds the fields of an INFO or CLUSTER INFO reply.
type Info map[string]string

// ParseInfo splits lines of the form field:value.
func ParseInfo(text string) Info {
	info := Info{}
	for line := range strings.Lines(text) {
		if field, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			info[field] = value
		}
	}
	return info
}

// Int returns a numeric field.
func (i Info) Int(field string) (int64, error) {
	n, err := strconv.ParseInt(i[field], 10, 64)
	if err != nil {
		return 0, fmt.Errorf("INFO field %s is %q, not a number", field, i[field])
	}
	return n, nil
}

// Expect reports a field that has another value than want.
func (i Info) Expect(field, want string) error {
	if i[field] != want {
		return fmt.Errorf("%s is %q, not %q", field, i[field], want)
	}
	return nil
}

// Info returns one section of the server's INFO.
func (s *Server) Info(ctx context.Context, section string) (Info, error) {
	text, err := s.Do(ctx, "INFO", section).Text()
	return ParseInfo(text), err
}

// Promote makes a replica in a cluster the primary. It asks again now and then,
// since a server may drop a handover that it cannot finish in time.
func (s *Server) Promote(ctx context.Context) error {
	const askEvery = 6 * time.Second
	var asked time.Time
	return Poll(ctx, func() error {
		info, err := s.Info(ctx, "replication")
		if err != nil || info["role"] == "master" {
			return err
		}
		if time.Since(asked) > askEvery {
			if err := s.Do(ctx, "CLUSTER", "FAILOVER").Err(); err != nil {
				return err
			}
			asked = time.Now()
		}
		return info.Expect("role", "master")
	})
}
