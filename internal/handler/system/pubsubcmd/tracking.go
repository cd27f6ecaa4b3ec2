package pubsubcmd

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/engine/command"
)

// maxPrefixes bounds one client's prefixes, since each new one is compared with them all.
const maxPrefixes = 1024

func (f *family) trackingSpecs() []command.Spec {
	const flags = command.NoScript | command.Loading | command.Stale
	return command.Family("connection", command.CategoryConnection,
		command.Spec{Name: "client|tracking", Arity: -3, Flags: flags, Run: f.tracking, Summary: "Turns invalidation messages for client-side caching on or off."},
		command.Spec{Name: "client|caching", Arity: 3, Flags: flags, Run: caching, Summary: "Says whether the next command's keys are tracked."},
		command.Spec{Name: "client|getredir", Arity: 2, Flags: flags, Run: getRedirect, Summary: "Gives the client that receives this one's invalidations."},
		command.Spec{Name: "client|trackinginfo", Arity: 2, Flags: flags, Run: trackingInfo, Summary: "Describes this connection's tracking."},
	)
}

func (f *family) tracking(c *command.Call) {
	options, ok := f.parseTracking(c)
	switch {
	case !ok:
		return
	case c.Is(2, "off"):
		f.stopTracking(c.Client)
	case !c.Is(2, "on") || c.Client.Replays():
		c.Out.Error(command.ErrSyntax)
		return
	default:
		var current *trackingOptions
		if t := trackerOf(c.Client); t != nil {
			current = t.options.Load()
		}
		if objection := options.mergeWith(current); objection != "" {
			c.Out.Error(objection)
			return
		}
		f.startTracking(c.Client, options)
	}
	c.Out.OK()
}

func (f *family) parseTracking(c *command.Call) (*trackingOptions, bool) {
	options := &trackingOptions{}
	for i := 3; i < len(c.Args); i++ {
		switch hasValue := i+1 < len(c.Args); {
		case c.Is(i, "redirect") && hasValue:
			if i++; options.redirect != 0 {
				c.Out.Error("ERR A client can only redirect to a single other client")
				return nil, false
			}
			var ok bool
			if options.redirect, ok = c.Int(i); !ok {
				return nil, false
			}
			if f.Dispatcher.Client(uint64(options.redirect)) == nil {
				c.Out.Error("ERR The client ID you want redirect to does not exist")
				return nil, false
			}
		case c.Is(i, "prefix") && hasValue:
			i++
			options.prefixes = append(options.prefixes, string(c.Args[i]))
		case c.Is(i, "bcast"):
			options.broadcast = true
		case c.Is(i, "optin"):
			options.optIn = true
		case c.Is(i, "optout"):
			options.optOut = true
		case c.Is(i, "noloop"):
			options.noLoop = true
		default:
			c.Out.Error(command.ErrSyntax)
			return nil, false
		}
	}
	return options, true
}

// mergeWith adds the prefixes of the current options, which may be nil, or returns
// why the two do not go together.
func (o *trackingOptions) mergeWith(current *trackingOptions) string {
	const modeSwitch = " before disabling tracking for this client, and then re-enabling it with a different mode."
	var existing []string
	if current != nil {
		existing = current.prefixes
	}
	switch {
	case !o.broadcast && len(o.prefixes) > 0:
		return "ERR PREFIX option requires BCAST mode to be enabled"
	case current != nil && current.broadcast != o.broadcast:
		return "ERR You can't switch BCAST mode on/off" + modeSwitch
	case o.broadcast && (o.optIn || o.optOut):
		return "ERR OPTIN and OPTOUT are not compatible with BCAST"
	case o.optIn && o.optOut:
		return "ERR You can't use both OPTIN and OPTOUT"
	case current != nil && (o.optIn && current.optOut || o.optOut && current.optIn):
		return "ERR You can't switch OPTIN/OPTOUT mode" + modeSwitch
	case len(existing)+len(o.prefixes) > maxPrefixes:
		return fmt.Sprintf("ERR a client may track at most %d prefixes", maxPrefixes)
	}
	for i, prefix := range o.prefixes {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		const rule = "ERR Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
		if at := slices.IndexFunc(existing, overlaps); at >= 0 {
			return fmt.Sprintf(rule, prefix, "an existing", existing[at])
		}
		if at := slices.IndexFunc(o.prefixes[i+1:], overlaps); at >= 0 {
			return fmt.Sprintf(rule, prefix, "another provided", o.prefixes[i+1+at])
		}
	}
	if o.broadcast && len(o.prefixes) == 0 {
		o.prefixes = []string{""}
	}
	o.prefixes = slices.Compact(slices.Sorted(slices.Values(append(o.prefixes, existing...))))
	return ""
}

func caching(c *command.Call) {
	t := trackerOf(c.Client)
	switch {
	case t == nil:
		c.Out.Error("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case c.Is(2, "yes") && !t.options.Load().optIn:
		c.Out.Error("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case c.Is(2, "no") && !t.options.Load().optOut:
		c.Out.Error("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case !c.Is(2, "yes") && !c.Is(2, "no"):
		c.Out.Error(command.ErrSyntax)
	default:
		t.caching = true
		c.Out.OK()
	}
}

func getRedirect(c *command.Call) {
	if t := trackerOf(c.Client); t != nil {
		c.Out.Int(t.options.Load().redirect)
	} else {
		c.Out.Int(-1)
	}
}

func trackingInfo(c *command.Call) {
	flags, prefixes := []string{"off"}, []string(nil)
	if t := trackerOf(c.Client); t != nil {
		o := t.options.Load()
		flags, prefixes = nil, o.prefixes
		for _, flag := range []struct {
			name string
			set  bool
		}{
			{"on", true}, {"bcast", o.broadcast}, {"optin", o.optIn}, {"caching-yes", o.optIn && t.caching},
			{"optout", o.optOut}, {"caching-no", o.optOut && t.caching}, {"noloop", o.noLoop}, {"broken_redirect", t.redirectBroken.Load()},
		} {
			if flag.set {
				flags = append(flags, flag.name)
			}
		}
	}
	c.Out.Map(3)
	c.Out.BulkString("flags")
	c.Out.Set(len(flags))
	for _, flag := range flags {
		c.Out.BulkString(flag)
	}
	c.Out.BulkString("redirect")
	getRedirect(c)
	c.Out.BulkString("prefixes")
	c.Out.BulkStrings(prefixes...)
}
