package conncmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
)

// killFilter selects clients. A nil or zero field matches all.
type killFilter struct {
	id            int64
	kind          Kind
	remote, local *string
	user          *string
	skipCaller    bool
}

func (cs *Connections) kill(c *command.Call) {
	if len(c.Args) == 3 {
		if cs.killMatching(c, killFilter{remote: new(string(c.Args[2]))}) == 0 {
			c.Out.Error("ERR No such client")
		} else {
			c.Out.OK()
		}
	} else if filter, ok := cs.parseKillFilter(c); ok {
		c.Out.Int(cs.killMatching(c, filter))
	}
}

func (cs *Connections) parseKillFilter(c *command.Call) (filter killFilter, ok bool) {
	filter.skipCaller, ok = true, true
	for i := 2; i < len(c.Args) && ok; i += 2 {
		switch hasValue := i+1 < len(c.Args); {
		case hasValue && c.Is(i, "id"):
			filter.id, ok = c.IntIn(i+1, 1, math.MaxInt64, "ERR client-id should be greater than 0")
		case hasValue && c.Is(i, "type"):
			filter.kind, ok = parseKind(c, i+1)
		case hasValue && c.Is(i, "addr"):
			filter.remote = new(string(c.Args[i+1]))
		case hasValue && c.Is(i, "laddr"):
			filter.local = new(string(c.Args[i+1]))
		case hasValue && c.Is(i, "user"):
			filter.user = new(string(c.Args[i+1]))
			if ok = cs.logins.UserExists(*filter.user); !ok {
				c.Out.Errorf("ERR No such user '%s'", command.Echo(c.Args[i+1]))
			}
		case c.Is(i, "skipme") && (c.Is(i+1, "yes") || c.Is(i+1, "no")):
			filter.skipCaller = c.Is(i+1, "yes")
		default:
			c.Out.Error(command.ErrSyntax)
			ok = false
		}
	}
	return filter, ok
}

func (cs *Connections) killMatching(c *command.Call, f killFilter) (killed int64) {
	matches := func(want *string, got string) bool { return want == nil || *want == got }
	for client := range cs.All() {
		remote, local := Addresses(client.Conn)
		if (f.id == 0 || uint64(f.id) == client.Conn.ID()) && (f.kind == "" || f.kind == KindOf(client)) &&
			matches(f.remote, remote) && matches(f.local, local) && matches(f.user, cs.logins.UserName(client)) &&
			(client != c.Client || !f.skipCaller) {
			Disconnect(c, client)
			killed++
		}
	}
	if f == (killFilter{kind: KindPrimary, skipCaller: f.skipCaller}) && cs.DropPrimaryLink != nil && cs.DropPrimaryLink() {
		killed++
	}
	return killed
}

// Disconnect closes a client on behalf of a call. The caller itself still gets its reply.
func Disconnect(c *command.Call, client *command.Client) {
	if client == c.Client {
		client.Conn.CloseAfterReply()
	} else {
		client.Conn.Kill()
	}
}

func (cs *Connections) unblock(c *command.Call) {
	if c.TooManyArgs(4) {
		return
	}
	if len(c.Args) == 4 && !c.Is(3, "timeout") && !c.Is(3, "error") {
		c.Out.Error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
		return
	}
	id, ok := c.Int(2)
	if !ok {
		return
	}
	client := cs.dispatcher.Client(uint64(id))
	c.Flag(client != nil && client.Unblock(c.Is(3, "error")))
}
