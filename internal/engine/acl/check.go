package acl

import (
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/redis/glob"
)

// Request is a command as rules see it.
type Request struct {
	Command  int // its index in the catalog
	FirstArg []byte
	Keys     []Key
	Channels [][]byte
	// ChannelPatterns says that Channels are patterns, which a rule must spell out exactly.
	ChannelPatterns bool
}

// Key is a key and what a command does with it.
type Key struct {
	Name  []byte
	Needs Access
}

// Reason is why something was refused. Of several, the greatest is the most telling.
type Reason int

// The values of Reason.
const (
	Allowed Reason = iota
	DeniedCommand
	DeniedKey
	DeniedLogin
	DeniedChannel
)

// String returns the name that ACL LOG uses.
func (r Reason) String() string { return [...]string{"", "command", "key", "auth", "channel"}[r] }

// Unrestricted reports whether every request is allowed, so that none need be built.
func (r *Rules) Unrestricted() bool { return r.unrestricted }

// Check decides a request. For a refused key or channel, index says which.
func (r *Rules) Check(request *Request) (reason Reason, index int) {
	for i := range r.selectors {
		found, at := r.selectors[i].check(request)
		if found == Allowed {
			return Allowed, 0
		}
		if found > reason || (found == reason && at > index) {
			reason, index = found, at
		}
	}
	return reason, index
}

// MayReadEveryKey reports whether a selector that allows the request also allows
// reading any key, which SORT needs for the patterns of BY and GET.
func (r *Rules) MayReadEveryKey(request *Request) bool {
	return slices.ContainsFunc(r.selectors, func(s Selector) bool {
		reason, _ := s.check(request)
		return reason == Allowed &&
			(s.allKeys || slices.ContainsFunc(s.keys, func(k keyPattern) bool { return k.glob == "*" && k.access&Read != 0 }))
	})
}

// KeepsChannelsOf reports whether r has every channel rule of old, so that all
// subscriptions made under old may stay.
func (r *Rules) KeepsChannelsOf(old *Rules) bool {
	kept := map[string]bool{}
	for _, s := range r.selectors {
		if s.allChannels {
			return true
		}
		for _, pattern := range s.channels {
			kept[pattern] = true
		}
	}
	return !slices.ContainsFunc(old.selectors, func(s Selector) bool {
		return s.allChannels || slices.ContainsFunc(s.channels, func(pattern string) bool { return !kept[pattern] })
	})
}

func (s *Selector) check(request *Request) (Reason, int) {
	if !s.allowed[request.Command] && !slices.ContainsFunc(s.firstArgs, func(f firstArg) bool {
		return f.command == request.Command && strings.EqualFold(f.arg, string(request.FirstArg))
	}) {
		return DeniedCommand, 0
	}
	for i, key := range request.Keys {
		if !s.allowsKey(key) {
			return DeniedKey, i
		}
	}
	for i, channel := range request.Channels {
		if !s.allowsChannel(channel, request.ChannelPatterns) {
			return DeniedChannel, i
		}
	}
	return Allowed, 0
}

func (s *Selector) allowsKey(key Key) bool {
	return s.allKeys || slices.ContainsFunc(s.keys, func(k keyPattern) bool {
		return k.access&key.Needs == key.Needs && glob.Match(k.glob, key.Name)
	})
}

func (s *Selector) allowsChannel(channel []byte, isPattern bool) bool {
	return s.allChannels || slices.ContainsFunc(s.channels, func(pattern string) bool {
		if isPattern {
			return pattern == string(channel)
		}
		return glob.Match(pattern, channel)
	})
}
