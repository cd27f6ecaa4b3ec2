package conncmd

import (
	"slices"
	"strings"
	"sync/atomic"

	"github.com/sluice/sluice/internal/engine/command"
)

// maxLabelBytes bounds a client's name, which CLIENT LIST and SLOWLOG repeat.
const maxLabelBytes = 4096

// Profile is what CLIENT LIST shows of a client beyond its connection. Other
// command families keep the exported fields current; any goroutine may read them.
type Profile struct {
	// The numbers of subscriptions.
	Channels, Patterns, ShardChannels atomic.Int64
	Monitoring                        atomic.Bool
	// Tracking is nil unless CLIENT TRACKING is on.
	Tracking atomic.Pointer[Tracking]

	name, libraryName, libraryVersion label
	noTouch                           atomic.Bool
}

// Tracking is how a client has set up client-side caching.
type Tracking struct {
	Redirect  int64
	Broadcast bool
}

var profiles = command.NewLocal[Profile]()

// ProfileOf may be called from any goroutine.
func ProfileOf(client *command.Client) *Profile { return profiles.Of(client) }

// Name returns what CLIENT SETNAME set.
func (p *Profile) Name() string { return p.name.get() }

// IsSubscriber reports whether the client has any subscription.
func (p *Profile) IsSubscriber() bool {
	return p.Channels.Load()+p.Patterns.Load()+p.ShardChannels.Load() > 0
}

func isSubscriber(client *command.Client) bool {
	p := profiles.Peek(client)
	return p != nil && p.IsSubscriber()
}

func resetProfile(client *command.Client) {
	p := ProfileOf(client)
	p.name.set(nil)
	p.noTouch.Store(false)
	client.Conn.SetEvictable(true)
}

type label struct{ text atomic.Pointer[string] }

func (l *label) set(text []byte) { l.text.Store(new(string(text))) }

func (l *label) get() string {
	if text := l.text.Load(); text != nil {
		return *text
	}
	return ""
}

// checkLabel refuses text that would break out of its field in CLIENT LIST.
func checkLabel(c *command.Call, what string, text []byte) bool {
	switch {
	case len(text) > maxLabelBytes:
		c.Out.Errorf("ERR %s cannot be longer than %d bytes.", what, maxLabelBytes)
	case slices.ContainsFunc(text, func(b byte) bool { return b < '!' || b > '~' }):
		c.Out.Errorf("ERR %s cannot contain spaces, newlines or special characters.", what)
	default:
		return true
	}
	return false
}

func clientID(c *command.Call) { c.Out.Int(int64(c.Client.Conn.ID())) }

func getName(c *command.Call) {
	if name := ProfileOf(c.Client).Name(); name != "" {
		c.Out.BulkString(name)
	} else {
		c.Out.Null()
	}
}

func setName(c *command.Call) {
	if checkLabel(c, "Client names", c.Args[2]) {
		ProfileOf(c.Client).name.set(c.Args[2])
		c.Out.OK()
	}
}

func setInfo(c *command.Call) {
	p, attribute := ProfileOf(c.Client), command.Echo(c.Args[2])
	target := map[string]*label{"lib-name": &p.libraryName, "lib-ver": &p.libraryVersion}[strings.ToLower(attribute)]
	if target == nil {
		c.Out.Errorf("ERR Unrecognized option '%s'", attribute)
	} else if checkLabel(c, attribute, c.Args[3]) {
		target.set(c.Args[3])
		c.Out.OK()
	}
}

func setReplyMode(c *command.Call) {
	switch mode := &c.Client.ReplyMode; {
	case c.Is(2, "on"):
		*mode = command.ReplyOn
		c.Out.OK()
	case c.Is(2, "off"):
		*mode = command.ReplyOff
	case !c.Is(2, "skip"):
		c.Out.Error(command.ErrSyntax)
	case *mode != command.ReplyOff:
		*mode = command.ReplySkip
	}
}

func setNoTouch(c *command.Call) {
	if on, ok := readSwitch(c); ok {
		ProfileOf(c.Client).noTouch.Store(on)
		c.Tx.NoTouch = on
	}
}

func setNoEvict(c *command.Call) {
	if on, ok := readSwitch(c); ok && !c.Client.Replays() {
		c.Client.Conn.SetEvictable(!on)
	}
}

// readSwitch reads ON or OFF, and replies.
func readSwitch(c *command.Call) (on, ok bool) {
	if !c.Is(2, "on") && !c.Is(2, "off") {
		c.Out.Error(command.ErrSyntax)
		return false, false
	}
	c.Out.OK()
	return c.Is(2, "on"), true
}
