// Package conncmd holds the commands about connections: PING, HELLO, SELECT,
// RESET and CLIENT.
package conncmd

import (
	"math"

	"github.com/sluice/sluice/internal/base/version"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/redis/resp"
)

// Logins is access control, as far as these commands need it.
type Logins interface {
	// LogIn replies with the error if it fails, and not at all otherwise.
	LogIn(c *command.Call, user string, password []byte) bool
	MustLogIn(*command.Client) bool
	// UserName may be called from any goroutine.
	UserName(*command.Client) string
	UserExists(name string) bool
}

// Connections is the node's clients, and the commands about them.
type Connections struct {
	// DropPrimaryLink, if set, closes a replica's link to its primary, and reports
	// whether there was one. Set it before serving.
	DropPrimaryLink func() bool

	server     *server.Server
	dispatcher *command.Dispatcher
	logins     Logins
	pause      pause
}

// Install adds the commands and their hooks to a dispatcher.
func Install(dispatcher *command.Dispatcher, server *server.Server, logins Logins) *Connections {
	cs := &Connections{server: server, dispatcher: dispatcher, logins: logins}
	dispatcher.Register(cs.specs()...)
	dispatcher.Guards = append(dispatcher.Guards, cs.pause.hold)
	dispatcher.OnReset = append(dispatcher.OnReset, resetProfile)
	return cs
}

// Close ends a CLIENT PAUSE.
func (cs *Connections) Close() { cs.pause.lift() }

func (cs *Connections) specs() []command.Spec {
	const (
		anytime  = command.Loading | command.Stale
		own      = command.NoScript | anytime
		admin    = command.Admin | own
		greeting = own | command.Fast | command.NoAuth | command.AllowBusy
	)
	everywhere := []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	varies := []string{"nondeterministic_output"}
	return command.Family("connection", command.CategoryConnection, []command.Spec{
		{Name: "ping", Arity: -1, Flags: command.Fast, Run: ping, Tips: []string{"request_policy:all_shards", "response_policy:all_succeeded"}, Summary: "Answers PONG, or repeats its argument."},
		{Name: "echo", Arity: 2, Flags: anytime | command.Fast, Run: echo, Summary: "Repeats its argument."},
		{Name: "select", Arity: 2, Flags: anytime | command.Fast, Run: selectDatabase, Summary: "Switches the connection to another database."},
		{Name: "quit", Arity: -1, Flags: greeting | command.Immediate, Run: command.Connected(quit), Summary: "Closes the connection after this reply."},
		{Name: "reset", Arity: 1, Flags: greeting | command.Immediate, Run: command.Connected(reset), Summary: "Puts the connection back in its first state."},
		{Name: "hello", Arity: -1, Flags: greeting, Run: command.Connected(cs.hello), Summary: "Picks the protocol version, logs in, and describes the server."},
		{Name: "client|id", Arity: 2, Flags: own, Run: command.Connected(clientID), Summary: "Gives the connection's id."},
		{Name: "client|getname", Arity: 2, Flags: own, Run: getName, Summary: "Gives the connection's name."},
		{Name: "client|setname", Arity: 3, Flags: own, Run: setName, Tips: everywhere, Summary: "Names the connection."},
		{Name: "client|setinfo", Arity: 4, Flags: own, Run: setInfo, Tips: everywhere, Summary: "Records the client library's name or version."},
		{Name: "client|reply", Arity: 3, Flags: own, Run: setReplyMode, Summary: "Turns replies on or off, or skips the next one."},
		{Name: "client|no-touch", Arity: 3, Flags: own, Run: setNoTouch, Summary: "Keeps the connection's reads from counting as uses of a key."},
		{Name: "client|no-evict", Arity: 3, Flags: admin, Run: setNoEvict, Summary: "Exempts this connection from the limit on the memory of all clients."},
		{Name: "client|info", Arity: 2, Flags: own, Run: command.Connected(cs.info), Tips: varies, Summary: "Describes this connection."},
		{Name: "client|list", Arity: -2, Flags: admin, Run: cs.list, Tips: varies, Summary: "Describes the open connections."},
		{Name: "client|kill", Arity: -3, Flags: admin, Run: command.Connected(cs.kill), Summary: "Closes the connections that match."},
		{Name: "client|unblock", Arity: -3, Flags: admin, Run: cs.unblock, Summary: "Ends another client's wait for keys or for replicas."},
		{Name: "client|pause", Arity: -3, Flags: admin, Run: command.Connected(cs.pause.start), Summary: "Holds back writes, or all commands, for a time."},
		{Name: "client|unpause", Arity: 2, Flags: admin, Run: cs.pause.end, Summary: "Ends a pause early."},
	}...)
}

func ping(c *command.Call) {
	switch {
	case len(c.Args) > 2:
		c.Out.Error(command.ArityError(c.Spec))
	case c.Out.Proto() == 2 && isSubscriber(c.Client):
		c.Out.Array(2)
		c.Out.BulkString("pong")
		if len(c.Args) == 1 {
			c.Out.Bulk(nil)
		} else {
			echo(c)
		}
	case len(c.Args) == 1:
		c.Out.Simple("PONG")
	default:
		echo(c)
	}
}

func echo(c *command.Call) { c.Out.Bulk(c.Args[1]) }

func selectDatabase(c *command.Call) {
	db, ok := c.IntIn(1, math.MinInt32, math.MaxInt32, "")
	switch {
	case !ok:
	case db != 0 && c.Config().ClusterEnabled:
		c.Out.Error("ERR SELECT is not allowed in cluster mode")
	case db < 0 || db >= int64(c.Keyspace().Databases()):
		c.Out.Error(command.ErrNoSuchDatabase)
	default:
		c.Tx.Select(int(db))
		c.Out.OK()
	}
}

func quit(c *command.Call) {
	c.Out.OK()
	c.Client.Conn.CloseAfterReply()
}

func reset(c *command.Call) {
	c.Client.Reset()
	c.Out.Simple("RESET")
}

func (cs *Connections) hello(c *command.Call) {
	proto := int64(c.Out.Proto())
	if len(c.Args) > 1 {
		var ok bool
		if proto, ok = resp.ParseInt(c.Args[1]); !ok {
			c.Out.Error("ERR Protocol version is not an integer or out of range")
			return
		} else if proto != 2 && proto != 3 {
			c.Out.Error("NOPROTO unsupported protocol version")
			return
		}
	}
	userAt, nameAt, ok := parseHello(c)
	if !ok || (userAt > 0 && !cs.logins.LogIn(c, string(c.Args[userAt]), c.Args[userAt+1])) {
		return
	}
	if cs.logins.MustLogIn(c.Client) {
		c.Out.Error("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> " +
			"option can be used to authenticate the client and select the RESP protocol version at the same time")
		return
	}
	if nameAt > 0 {
		ProfileOf(c.Client).name.set(c.Args[nameAt])
	}
	c.Out.SetProto(int(proto))
	describeServer(c)
}

// parseHello returns the positions of the user and the client name, or 0.
func parseHello(c *command.Call) (userAt, nameAt int, ok bool) {
	for i := 2; i < len(c.Args); {
		switch more := len(c.Args) - 1 - i; {
		case c.Is(i, "auth") && more >= 2:
			userAt, i = i+1, i+3
		case c.Is(i, "setname") && more >= 1:
			if nameAt, i = i+1, i+2; !checkLabel(c, "Client names", c.Args[nameAt]) {
				return 0, 0, false
			}
		default:
			c.Out.Errorf("ERR Syntax error in HELLO option '%s'", command.Echo(c.Args[i]))
			return 0, 0, false
		}
	}
	return userAt, nameAt, true
}

func describeServer(c *command.Call) {
	mode, role := "standalone", "master"
	if c.Config().ClusterEnabled {
		mode = "cluster"
	}
	if c.Keyspace().IsFollower() {
		role = "replica"
	}
	out := c.Out
	out.Map(7)
	out.TextField("server", "redis")
	out.TextField("version", version.Redis)
	out.IntField("proto", int64(out.Proto()))
	out.IntField("id", int64(c.Client.Conn.ID()))
	out.TextField("mode", mode)
	out.TextField("role", role)
	out.BulkString("modules")
	out.Array(0)
}
