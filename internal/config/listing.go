package config

import (
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/redis/glob"
)

// listing is what CONFIG GET can show of one configuration, sorted by name.
type listing struct {
	of       *Config
	settings []Setting
}

func newListing(c *Config) *listing {
	options, l := c.index(), &listing{of: c}
	for _, name := range slices.Sorted(maps.Keys(options)) {
		if !options[name].isUnlisted {
			l.settings = append(l.settings, Setting{name, options[name].format()})
		}
	}
	return l
}

// Match answers CONFIG GET: the options whose name or alias matches a pattern,
// sorted by name. Secrets are included, as in Redis.
func (c *Config) Match(patterns ...string) []Setting { return newListing(c).match(patterns) }

// Match is Config.Match on the current snapshot, whose options it lists only once.
func (l *Live) Match(patterns ...string) []Setting {
	listed := l.listed.Load()
	if current := l.Get(); listed == nil || listed.of != current {
		listed = newListing(current)
		l.listed.Store(listed)
	}
	return listed.match(patterns)
}

func (l *listing) match(patterns []string) (matched []Setting) {
	for _, setting := range l.candidates(patterns) {
		i := slices.IndexFunc(patterns, func(pattern string) bool { return glob.MatchFold(pattern, setting.Name) })
		if i < 0 {
			continue
		}
		if strings.EqualFold(patterns[i], setting.Name) {
			// Redis answers an exact name in the client's spelling.
			setting.Name = patterns[i]
		}
		matched = append(matched, setting)
	}
	return matched
}

// candidates narrows the search if the one pattern is a name, which has no wildcard.
func (l *listing) candidates(patterns []string) []Setting {
	if len(patterns) == 1 {
		i, found := slices.BinarySearchFunc(l.settings, patterns[0], func(s Setting, name string) int { return strings.Compare(s.Name, name) })
		if found {
			return l.settings[i : i+1]
		}
	}
	return l.settings
}
