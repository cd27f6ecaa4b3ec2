package conncmd

import (
	"github.com/sluice/sluice/internal/engine/command"
)

func (cs *Connections) kill(c *command.Call) {
	if len(c.Args) > 3 {
		if f := (filter{skipCaller: true}); cs.parseFilter(c, &f) {
			c.Out.Int(cs.killMatching(c, &f))
		}
	} else if cs.killMatching(c, &filter{tests: []clientTest{hasText(remoteAddress, string(c.Args[2]))}}) == 0 {
		c.Out.Error("ERR No such client")
	} else {
		c.Out.OK()
	}
}

func (cs *Connections) killMatching(c *command.Call, f *filter) (killed int64) {
	for client := range cs.All() {
		if f.matches(c, client) {
			Disconnect(c, client)
			killed++
		}
	}
	if f.wantsPrimary && len(f.tests) == 1 && cs.DropPrimaryLink != nil && cs.DropPrimaryLink() {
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
