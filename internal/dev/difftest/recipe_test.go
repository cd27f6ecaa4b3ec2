package difftest

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
)

// recipe is a way of making and checking one command.
type recipe struct {
	// template starts with the command's name.
	template string
	// weight is how often the recipe is used, against 1 for the default.
	weight int
	allow  []allowance
	// unspoiled is for a command whose spoiled forms would depend on the clock.
	unspoiled bool
	// blocking sends the command inside MULTI, where it cannot block.
	blocking bool
	// run, if set, replaces sending the command to both servers and comparing the
	// replies. It returns Sluice's reply, and is not used inside MULTI.
	run func(c *client, args []string) reply
	// sameEvents says that run makes the same changes on both servers in the same way.
	sameEvents bool
}

// families holds the recipes, which each family's file adds in init.
var families = map[string][]recipe{}

// name returns the name of the recipe's command in the command table.
func (r *recipe) name() string {
	words := strings.Fields(strings.ToLower(r.template))
	if slices.Contains([]string{"object", "debug", "xgroup", "xinfo"}, words[0]) {
		return words[0] + "|" + words[1]
	}
	return words[0]
}

// allowance is a way in which replies that are not errors may differ.
type allowance struct {
	// reason says what Redis leaves unspecified, or what changed after 7.0.
	reason string
	// normalize, if set, is applied to both replies.
	normalize func(reply) reply
	// alike, if set, accepts two scalars of the same kind that differ.
	alike func(sluice, redis string) bool
}

var (
	anyOrder     = allowance{reason: "the order of elements is unspecified", normalize: func(r reply) reply { return sortGroups(r, 1) }}
	anyPairOrder = allowance{reason: "the order of pairs is unspecified", normalize: func(r reply) reply { return sortGroups(r, 2) }}
	anyText      = allowance{reason: "the choice is random", alike: func(_, _ string) bool { return true }}
	sameNumber   = allowance{reason: "7.2 prints the shortest form of a double, and 7.0 prints 17 digits", alike: within(0)}
)

// clockDrift allows for the time between asking the two servers, in a unit of
// which a second has so many.
func clockDrift(perSecond float64) allowance {
	return allowance{reason: "the servers run a command at different times", alike: func(sluice, redis string) bool {
		return sluice[0] != '-' && redis[0] != '-' && within(120*perSecond)(sluice, redis)
	}}
}

func within(tolerance float64) func(a, b string) bool {
	return func(a, b string) bool {
		x, errX := strconv.ParseFloat(a, 64)
		y, errY := strconv.ParseFloat(b, 64)
		return errX == nil && errY == nil && (x == y || math.Abs(x-y) <= tolerance)
	}
}

// newerErrors maps an error of Redis 7.0 to what 7.2 says in its place.
var newerErrors = map[string]string{}

// sortGroups sorts an aggregate in groups of size elements; a map always in pairs.
func sortGroups(r reply, size int) reply {
	if r.kind == '%' {
		size = 2
	}
	groups := slices.Collect(slices.Chunk(r.elems, size))
	slices.SortFunc(groups, func(a, b []reply) int { return slices.CompareFunc(a, b, compareReplies) })
	r.elems = slices.Concat(groups...)
	return r
}

func compareReplies(a, b reply) int {
	if a.text != b.text {
		return cmp.Compare(a.text, b.text)
	}
	return cmp.Compare(a.String(), b.String())
}

// agree reports whether two replies are the same but for the allowances.
func agree(sluice, redis reply, allow ...allowance) bool {
	if sluice.isError() || redis.isError() {
		return sluice.kind == redis.kind && (sluice.text == redis.text || sluice.text == newerErrors[redis.text])
	}
	for _, a := range allow {
		if a.normalize != nil {
			sluice, redis = a.normalize(sluice), a.normalize(redis)
		}
	}
	return agreeDeeply(sluice, redis, allow)
}

func agreeDeeply(sluice, redis reply, allow []allowance) bool {
	alike := func(a allowance) bool { return a.alike != nil && a.alike(sluice.text, redis.text) }
	return sluice.kind == redis.kind && sluice.null == redis.null &&
		(sluice.text == redis.text || slices.ContainsFunc(allow, alike)) &&
		slices.EqualFunc(sluice.elems, redis.elems, func(a, b reply) bool { return agreeDeeply(a, b, allow) })
}
