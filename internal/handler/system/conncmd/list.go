package conncmd

import (
	"fmt"
	"iter"
	"net"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/server"
)

// Kind is a client's type in CLIENT LIST and CLIENT KILL.
type Kind string

// The kinds. No client is of KindPrimary: a replica's link to its primary is not served as one.
const (
	KindNormal  Kind = "normal"
	KindReplica Kind = "replica"
	KindPubSub  Kind = "pubsub"
	KindPrimary Kind = "master"
)

// KindOf may be called from any goroutine.
func KindOf(client *command.Client) Kind {
	switch last := client.Status().LastCommand; {
	case client.Conn.IsHijacked() && strings.HasSuffix(last.Name, "sync"):
		return KindReplica
	case isSubscriber(client):
		return KindPubSub
	}
	return KindNormal
}

func parseKind(c *command.Call, i int) (Kind, bool) {
	switch kind := Kind(strings.ToLower(command.Echo(c.Args[i]))); kind {
	case "slave":
		return KindReplica, true
	case "primary":
		return KindPrimary, true
	case KindNormal, KindReplica, KindPubSub, KindPrimary:
		return kind, true
	}
	c.Out.Errorf("ERR Unknown client type '%s'", command.Echo(c.Args[i]))
	return "", false
}

// All yields the connected clients, oldest first. It paces itself, so the caller must hold no lock.
func (cs *Connections) All() iter.Seq[*command.Client] {
	return func(yield func(*command.Client) bool) {
		var pacer pace.Pacer
		for _, conn := range cs.server.Conns() {
			if client := cs.dispatcher.Client(conn.ID()); client != nil && !yield(client) {
				return
			}
			pacer.Step()
		}
	}
}

// Addresses returns a connection's two ends as Redis writes them.
func Addresses(conn *server.Conn) (remote, local string) {
	if socket, ok := conn.LocalAddr().(*net.UnixAddr); ok {
		return socket.Name + ":0", socket.Name + ":0"
	}
	return conn.RemoteAddr().String(), conn.LocalAddr().String()
}

// Describe returns a client's line in CLIENT LIST. Any goroutine may call it.
func (cs *Connections) Describe(client *command.Client) string {
	p, status, usage := ProfileOf(client), client.Status(), client.Conn.Usage()
	remote, local := Addresses(client.Conn)
	lastCommand, events, redirect := "NULL", "r", int64(-1)
	if status.LastCommand != nil {
		lastCommand = status.LastCommand.Name
	}
	if usage.UnsentBytes > 0 {
		events = "rw"
	}
	if tracking := p.Tracking.Load(); tracking != nil {
		redirect = tracking.Redirect
	}
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=%d name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d multi=%d "+
		"qbuf=%d qbuf-free=%d argv-mem=0 multi-mem=%d rbs=%d rbp=%[17]d obl=0 oll=%d omem=%d tot-mem=%d "+
		"events=%s cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s",
		client.Conn.ID(), remote, local, usage.Descriptor, p.Name(), usage.Age/time.Second, usage.Idle/time.Second,
		flagsOf(client, status, usage), status.DB, p.Channels.Load(), p.Patterns.Load(), p.ShardChannels.Load(), status.Queued,
		usage.QueryBytes, max(0, usage.QueryCapacity-usage.QueryBytes), usage.QueuedBytes, usage.OutputCapacity, usage.UnsentChunks(), usage.UnsentBytes, usage.MemoryBytes(),
		events, lastCommand, cs.logins.UserName(client), redirect, status.Proto, p.libraryName.get(), p.libraryVersion.get())
}

func flagsOf(client *command.Client, status command.Status, usage server.Usage) string {
	p := ProfileOf(client)
	tracking := p.Tracking.Load()
	var letters []byte
	add := func(letter byte, set bool) {
		if set {
			letters = append(letters, letter)
		}
	}
	add('O', p.Monitoring.Load())
	add('S', KindOf(client) == KindReplica)
	add('P', p.IsSubscriber())
	add('x', status.Queued >= 0)
	add('b', status.Blocked || usage.Waiting)
	add('t', tracking != nil)
	add('B', tracking != nil && tracking.Broadcast)
	add('U', client.Conn.LocalAddr().Network() == "unix")
	add('r', client.ReadsFromReplica.Load())
	add('e', !client.Conn.IsEvictable())
	add('T', p.noTouch.Load())
	add('N', len(letters) == 0)
	return string(letters)
}

func (cs *Connections) info(c *command.Call) { c.Out.Verbatim("txt", cs.Describe(c.Client)+"\n") }

func (cs *Connections) list(c *command.Call) {
	var f filter
	if !cs.parseFilter(c, &f) {
		return
	}
	var text strings.Builder
	for client := range cs.All() {
		if f.matches(c, client) {
			text.WriteString(cs.Describe(client) + "\n")
		}
	}
	c.Out.Verbatim("txt", text.String())
}
