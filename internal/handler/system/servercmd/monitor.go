package servercmd

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/handler/system/conncmd"
	"github.com/sluice/sluice/internal/redis/resp"
)

// maxMonitorLineBytes is about where a line is cut, since it is built while the command's keys are held.
const maxMonitorLineBytes = 64 << 10

// monitors are the clients that have sent MONITOR.
type monitors struct {
	dispatcher *command.Dispatcher

	mu    sync.Mutex
	conns []*server.Conn // replaced on every change
}

func (m *monitors) add(c *command.Call) {
	if c.Parent != nil {
		c.Out.Error("ERR MONITOR isn't allowed for DENY BLOCKING client")
		return
	}
	if conncmd.ProfileOf(c.Client).Monitoring.Swap(true) {
		return // Redis does not answer either
	}
	c.Client.Conn.SetClass(server.ClassPubSub)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.publishLocked(append(slices.Clone(m.conns), c.Client.Conn))
	c.Out.OK()
}

func (m *monitors) remove(client *command.Client) {
	if !conncmd.ProfileOf(client).Monitoring.Swap(false) {
		return
	}
	m.mu.Lock()
	m.publishLocked(slices.DeleteFunc(slices.Clone(m.conns), func(conn *server.Conn) bool { return conn == client.Conn }))
	m.mu.Unlock()
	client.Conn.TakePushes()
	client.Conn.SetClass(server.ClassNormal)
}

func (m *monitors) publishLocked(conns []*server.Conn) {
	if m.conns = conns; len(conns) == 0 {
		m.dispatcher.SetMonitor(nil)
		return
	}
	m.dispatcher.SetMonitor(func(c *command.Call) {
		if c.Spec.Flags.Has(command.Admin|command.Internal) || c.Spec.Name == "reset" {
			return
		}
		line := monitorLine(c)
		send := func() {
			for _, conn := range conns {
				conn.Push(line)
			}
		}
		if c.Spec.Name == "exec" {
			// EXEC is shown after the commands that it runs.
			c.Out.Defer(func(*resp.Writer) error { return nil }, send)
		} else {
			send()
		}
	})
}

func monitorLine(c *command.Call) []byte {
	now := time.Now()
	line := fmt.Appendf(nil, "+%d.%06d [%d %s]", now.Unix(), now.Nanosecond()/1000, c.Tx.DB(), origin(c))
	for i := range c.Args {
		arg, room := shownArg(c, i), maxMonitorLineBytes-len(line)
		line = resp.AppendQuoted(append(line, ' '), arg[:max(0, min(len(arg), room))])
		if len(arg) > room {
			line = append(line, ` "..."`...)
			break
		}
	}
	return append(line, "\r\n"...)
}

func origin(c *command.Call) string {
	switch {
	case c.InScript():
		return "lua"
	case c.Client.Replays():
		return "replay"
	}
	remote, _ := conncmd.Addresses(c.Client.Conn)
	if c.Client.Conn.LocalAddr().Network() == "unix" {
		return "unix:" + strings.TrimSuffix(remote, ":0")
	}
	return remote
}
