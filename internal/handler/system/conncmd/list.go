package conncmd

import (
	"iter"
	"net"
	"strconv"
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
	return string(cs.appendDescription(nil, client))
}

// usualLineBytes holds a client's line, unless its names are long.
const usualLineBytes = 512

func (cs *Connections) appendDescription(dst []byte, client *command.Client) []byte {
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
	return fieldLine(dst).number("id=", int64(client.Conn.ID())).text(" addr=", remote).text(" laddr=", local).
		number(" fd=", int64(usage.Descriptor)).text(" name=", p.Name()).
		number(" age=", int64(usage.Age/time.Second)).number(" idle=", int64(usage.Idle/time.Second)).
		text(" flags=", flagsOf(client, status, usage)).number(" db=", int64(status.DB)).
		number(" sub=", p.Channels.Load()).number(" psub=", p.Patterns.Load()).number(" ssub=", p.ShardChannels.Load()).
		number(" multi=", int64(status.Queued)).
		number(" qbuf=", usage.QueryBytes).number(" qbuf-free=", max(0, usage.QueryCapacity-usage.QueryBytes)).
		number(" argv-mem=", 0).number(" multi-mem=", usage.QueuedBytes).
		number(" rbs=", usage.OutputCapacity).number(" rbp=", usage.OutputCapacity).
		number(" obl=", 0).number(" oll=", usage.UnsentChunks()).number(" omem=", usage.UnsentBytes).number(" tot-mem=", usage.MemoryBytes()).
		text(" events=", events).text(" cmd=", lastCommand).text(" user=", cs.logins.UserName(client)).
		number(" redir=", redirect).number(" resp=", int64(status.Proto)).
		text(" lib-name=", p.libraryName.get()).text(" lib-ver=", p.libraryVersion.get())
}

// fieldLine is a line of labelled fields, built several times faster than fmt would.
type fieldLine []byte

func (l fieldLine) text(label, value string) fieldLine { return append(append(l, label...), value...) }

func (l fieldLine) number(label string, value int64) fieldLine {
	return strconv.AppendInt(append(l, label...), value, 10)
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

func (cs *Connections) info(c *command.Call) {
	var room [usualLineBytes]byte
	replyLines(c, append(cs.appendDescription(room[:0], c.Client), '\n'))
}

func replyLines(c *command.Call, text []byte) {
	c.Out.VerbatimHeader("txt", len(text))
	c.Out.Raw(text)
	c.Out.BulkEnd()
}

func (cs *Connections) list(c *command.Call) {
	var f filter
	if !cs.parseFilter(c, &f) {
		return
	}
	var room [4 * usualLineBytes]byte
	text := room[:0]
	for client := range cs.All() {
		if f.matches(c, client) {
			text = append(cs.appendDescription(text, client), '\n')
		}
	}
	replyLines(c, text)
}
