package observer

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/observe/status"
)

const (
	// maxProfiled users, and as many libraries, are compared by name. The others are compared as one.
	maxProfiled = 256
	otherNames  = "* and others"
	// maxDriftWarnings of each kind keep the report readable.
	maxDriftWarnings = 5
	maxNamedNodes    = 3
	// userDigestBytes tells rules apart, and is too little to confirm a guess at a password.
	userDigestBytes    = 2
	libraryDigestBytes = 8
)

// profile is what the nodes of a cluster should have in common.
type profile struct {
	Options map[string]string
	// Users and Libraries have a digest for each name.
	Users, Libraries map[string]string
}

func (o *Observer) ownProfile() *profile {
	return &profile{Options: o.parts.Config.Get().Shared(), Users: digests(o.parts.Users(), userDigestBytes), Libraries: o.libraryDigests()}
}

// libraryDigests reads the sources only after a change, since they can be long.
func (o *Observer) libraryDigests() map[string]string {
	memo := &o.libraries
	memo.mu.Lock()
	defer memo.mu.Unlock()
	if current := o.parts.Keys.Libraries(); current != memo.of {
		memo.of, memo.digests = current, digests(o.parts.Libraries(), libraryDigestBytes)
	}
	return memo.digests
}

func digests(texts map[string]string, length int) map[string]string {
	digest := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return fmt.Sprintf("%x", sum[:length])
	}
	digested := map[string]string{}
	for i, name := range slices.Sorted(maps.Keys(texts)) {
		if i < maxProfiled {
			digested[name] = digest(texts[name])
		} else {
			digested[otherNames] = digest(digested[otherNames] + name + digest(texts[name]))
		}
	}
	return digested
}

// camp is the nodes that agree on something.
type camp struct {
	value string
	has   bool
	addrs []string
}

func (c camp) nodes() string {
	if len(c.addrs) > maxNamedNodes {
		return strings.Join(c.addrs[:maxNamedNodes], ", ") + " and " + words.Count(len(c.addrs)-maxNamedNodes, "other")
	}
	return strings.Join(c.addrs, ", ")
}

// campsOn returns the camps on one name: those that have it first, and the largest of those first.
func campsOn(name string, byAddr map[string]map[string]string) (camps []camp) {
	for _, addr := range slices.Sorted(maps.Keys(byAddr)) {
		value, has := byAddr[addr][name]
		i := slices.IndexFunc(camps, func(c camp) bool { return c.value == value && c.has == has })
		if i < 0 {
			i, camps = len(camps), append(camps, camp{value: value, has: has})
		}
		camps[i].addrs = append(camps[i].addrs, addr)
	}
	weight := func(c camp) int {
		if !c.has {
			return 0
		}
		return len(c.addrs)
	}
	slices.SortStableFunc(camps, func(a, b camp) int { return cmp.Compare(weight(b), weight(a)) })
	return camps
}

// differences describes each name on which nodes disagree. describe may return "" for none.
func differences(noun string, byAddr map[string]map[string]string, describe func(name string, camps []camp) string) (warnings []string) {
	names := map[string]string{}
	for _, values := range byAddr {
		maps.Copy(names, values)
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		if camps := campsOn(name, byAddr); len(camps) > 1 {
			warnings = append(warnings, describe(name, camps))
		}
	}
	warnings = slices.DeleteFunc(warnings, func(text string) bool { return text == "" })
	if more := len(warnings) - maxDriftWarnings; more > 0 {
		warnings = append(warnings[:maxDriftWarnings], fmt.Sprintf("The nodes disagree on %s as well.", words.Count(more, "other "+noun)))
	}
	return warnings
}

// driftWarnings says on what the nodes that have answered disagree.
func driftWarnings(r *status.Report, answers map[string]selfAnswer, globals *topology.Globals) []string {
	type table = map[string]map[string]string
	versions, options, users, libraries := table{}, table{}, table{}, table{}
	for _, node := range r.Nodes() {
		own, answered := answers[node.ID]
		if !answered {
			continue
		}
		versions[node.Addr] = map[string]string{"": cmp.Or(own.Reading.Version, "an older build")}
		if own.Profile == nil {
			continue
		}
		options[node.Addr], users[node.Addr] = own.Profile.Options, own.Profile.Users
		if node.Primary { // a replica has its primary's, a moment later
			libraries[node.Addr] = own.Profile.Libraries
		}
	}
	return slices.Concat(
		differences("version", versions, describeVersions), differences("option", options, describeOption),
		differences("user", users, func(name string, camps []camp) string { return describeUser(name, camps, globals) }),
		differences("library name", libraries, func(name string, camps []camp) string { return describeLibrary(name, camps, globals) }))
}

func listCamps(camps []camp, show func(value string) string) string {
	var parts []string
	for _, c := range camps {
		parts = append(parts, show(c.value)+" on "+c.nodes())
	}
	return strings.Join(parts, "; ")
}

func describeVersions(_ string, camps []camp) string {
	return "The nodes run different versions: " + listCamps(camps, func(version string) string { return version }) +
		". Finish the upgrade: restart the older nodes with the new build, one at a time, with sluice wait in between."
}

func describeOption(name string, camps []camp) string {
	// A build that lacks an option shows among the versions.
	if camps = slices.DeleteFunc(camps, func(c camp) bool { return !c.has }); len(camps) == 1 {
		return ""
	}
	return fmt.Sprintf("The option %s differs: %s. To give all nodes the first value, run CLUSTER GLOBAL CONFIG SET %s %q.",
		name, listCamps(camps, strconv.Quote), name, camps[0].value)
}

func describeUser(name string, camps []camp, globals *topology.Globals) string {
	if name == otherNames {
		return fmt.Sprintf("The nodes differ in users beyond their first %d. Compare ACL LIST, and mend them with CLUSTER GLOBAL ACL SETUSER.", maxProfiled)
	}
	// SETUSER starts from the user's global entry, and from the node's own user only if there is none.
	mend := fmt.Sprintf("To give all nodes that of %s, send it CLUSTER GLOBAL ACL SETUSER %q", camps[0].addrs[0], name)
	if _, isGlobal := globals.Find(topology.GlobalKey{Kind: topology.GlobalUser, Name: name}); isGlobal {
		mend = fmt.Sprintf("To give all nodes that of %s in place of the global entry, send it CLUSTER GLOBAL DROP USER %[2]q and then CLUSTER GLOBAL ACL SETUSER %[2]q", camps[0].addrs[0], name)
	}
	return fmt.Sprintf("The user %q %s. %s.", name, dissent(camps), mend)
}

func describeLibrary(name string, camps []camp, globals *topology.Globals) string {
	if name == otherNames {
		return fmt.Sprintf("The shards differ in libraries beyond their first %d. Compare FUNCTION LIST, and mend them with CLUSTER GLOBAL FUNCTION LOAD.", maxProfiled)
	}
	if entry, _ := globals.Find(topology.GlobalKey{Kind: topology.GlobalLibrary, Name: name}); entry.Removed {
		return fmt.Sprintf("The function library %[1]q was deleted globally, but is back on %[2]s. To delete it again, send %[3]s CLUSTER GLOBAL FUNCTION DELETE %[1]s.",
			name, camps[0].nodes(), camps[0].addrs[0])
	}
	return fmt.Sprintf("The function library %q %s. To give all shards one version, run CLUSTER GLOBAL FUNCTION LOAD REPLACE with its code, "+
		"which FUNCTION LIST LIBRARYNAME %s WITHCODE shows on %s.", name, dissent(camps), name, camps[0].addrs[0])
}

// dissent says how the other camps differ from the first.
func dissent(camps []camp) string {
	var parts []string
	for _, c := range camps[1:] {
		if c.has {
			parts = append(parts, "is different on "+c.nodes())
		} else {
			parts = append(parts, "is missing on "+c.nodes())
		}
	}
	return strings.Join(parts, " and ")
}
