package conncmd

import (
	"math"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
)

// knownFlags are the letters that CLIENT LIST has in Redis or Valkey.
const knownFlags = "AbBcdeEiIMNOPrRStTuUx"

type clientTest func(*command.Client) bool

// filter is the arguments of CLIENT LIST and CLIENT KILL. A client must pass all its tests.
type filter struct {
	tests      []clientTest
	skipCaller bool
	// wantsPrimary says that one of the tests is TYPE master.
	wantsPrimary bool
}

func (f *filter) matches(c *command.Call, client *command.Client) bool {
	return (client != c.Client || !f.skipCaller) && !slices.ContainsFunc(f.tests, func(test clientTest) bool { return !test(client) })
}

// parseFilter adds the call's arguments to f, or replies with an error.
func (cs *Connections) parseFilter(c *command.Call, f *filter) bool {
	for i := 2; i < len(c.Args); i += 2 {
		if i+1 == len(c.Args) {
			c.Out.Error(command.ErrSyntax)
			return false
		}
		if c.Is(i, "skipme") && (c.Is(i+1, "yes") || c.Is(i+1, "no")) {
			f.skipCaller = c.Is(i+1, "yes")
			continue
		}
		name, negated := strings.CutPrefix(strings.ToLower(command.Echo(c.Args[i])), "not-")
		var test clientTest
		var ok bool
		if name == "id" {
			var count int
			test, count, ok = parseIDs(c, i+1)
			i += count - 1
		} else {
			test, ok = cs.parseTest(c, name, i+1)
		}
		if !ok {
			return false
		}
		f.wantsPrimary = f.wantsPrimary || name == "type" && !negated && (c.Is(i+1, "master") || c.Is(i+1, "primary"))
		f.tests = append(f.tests, func(client *command.Client) bool { return test(client) != negated })
	}
	return true
}

// parseIDs takes the numbers from argument first on, and returns how many there are.
func parseIDs(c *command.Call, first int) (test clientTest, count int, ok bool) {
	ids, kills := map[uint64]bool{}, c.Spec.Name == "client|kill"
	for _, arg := range c.Args[first:] {
		id, isNumber := resp.ParseInt(arg)
		switch isLast := first+count+1 == len(c.Args); {
		case !isNumber && count > 0 && (kills || !isLast): // the next filter's name
		case kills && (!isNumber || id < 1):
			c.Out.Error("ERR client-id should be greater than 0")
			return nil, 0, false
		case !isNumber:
			c.Out.Error("ERR Invalid client ID")
			return nil, 0, false
		default:
			ids[uint64(id)] = true
			count++
			continue
		}
		break
	}
	return func(client *command.Client) bool { return ids[client.Conn.ID()] }, count, true
}

// parseTest reads the value, at argument i, of the named filter.
func (cs *Connections) parseTest(c *command.Call, name string, i int) (clientTest, bool) {
	want := string(c.Args[i])
	switch name {
	case "type":
		kind, ok := parseKind(c, i)
		return func(client *command.Client) bool { return KindOf(client) == kind }, ok
	case "db":
		db, ok := c.IntBetween(i, 0, int64(c.Keyspace().Databases())-1, command.ErrNoSuchDatabase)
		return func(client *command.Client) bool { return int64(client.Status().DB) == db }, ok
	case "maxage", "idle":
		seconds, ok := c.IntBetween(i, 1, math.MaxInt64, "ERR "+name+" should be greater than 0")
		return func(client *command.Client) bool {
			usage := client.Conn.Usage()
			if name == "idle" {
				return int64(usage.Idle/time.Second) >= seconds
			}
			return int64(usage.Age/time.Second) >= seconds
		}, ok
	case "flags":
		if strings.Trim(want, knownFlags) != "" {
			c.Out.Errorf("ERR Unknown flags found in the provided filter: %s", command.Echo(c.Args[i]))
			return nil, false
		}
		return func(client *command.Client) bool {
			return strings.Trim(want, flagsOf(client, client.Status(), client.Conn.Usage())) == ""
		}, true
	case "capa":
		return func(*command.Client) bool { return want == "" }, true // no client can declare a capability here
	case "user":
		if !cs.logins.UserExists(want) {
			c.Out.Errorf("ERR No such user '%s'", command.Echo(c.Args[i]))
			return nil, false
		}
		return hasText(cs.logins.UserName, want), true
	}
	text := clientTexts[name]
	if text == nil {
		c.Out.Error(command.ErrSyntax)
	}
	return hasText(text, want), text != nil
}

func hasText(text func(*command.Client) string, want string) clientTest {
	return func(client *command.Client) bool { return text(client) == want }
}

// clientTexts are the filters that compare a text.
var clientTexts = map[string]func(*command.Client) string{
	"addr":     remoteAddress,
	"name":     func(client *command.Client) string { return ProfileOf(client).Name() },
	"lib-name": func(client *command.Client) string { return ProfileOf(client).libraryName.get() },
	"lib-ver":  func(client *command.Client) string { return ProfileOf(client).libraryVersion.get() },
	"laddr": func(client *command.Client) string {
		_, local := Addresses(client.Conn)
		return local
	},
	"ip": func(client *command.Client) string {
		host, _, _ := net.SplitHostPort(remoteAddress(client))
		return host
	},
}

func remoteAddress(client *command.Client) string {
	remote, _ := Addresses(client.Conn)
	return remote
}
