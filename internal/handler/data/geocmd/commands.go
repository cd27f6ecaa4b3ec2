// Package geocmd holds the geo commands. Their keys are sorted sets whose scores
// are geohashes.
package geocmd

import "github.com/sluice/sluice/internal/engine/command"

// Commands returns the geo commands.
func Commands() []command.Spec {
	const read, grow = command.ReadOnly, command.Write | command.DenyOOM
	reads := command.FirstKey(sourceAccess)
	return command.Family("geo", command.CategoryGeo, []command.Spec{
		{Name: "geoadd", Arity: -5, Flags: grow, Keys: command.FirstKey(command.RW | command.Update), Run: add, Summary: "Adds members with their positions."},
		{Name: "geopos", Arity: -2, Flags: read, Keys: reads, Run: positions, Summary: "Returns the positions of members."},
		{Name: "geohash", Arity: -2, Flags: read, Keys: reads, Run: hashes, Summary: "Returns the standard geohashes of members."},
		{Name: "geodist", Arity: -4, Flags: read, Keys: reads, Run: distance, Summary: "Returns the distance between two members."},
		{Name: "geosearch", Arity: -7, Flags: read, Keys: reads, Run: byOptions.run, Summary: "Returns the members within a circle or a box."},
		{Name: "geosearchstore", Arity: -8, Flags: grow | command.MayRunLong, Keys: []command.KeySpec{command.Key(1, targetAccess), command.Key(2, sourceAccess)}, Run: byOptionsStoring.run, Summary: "Stores the members within a circle or a box."},
		{Name: "georadius", Arity: -6, Flags: grow, Keys: aroundPoint.keySpecs(), FindKeys: aroundPoint.findKeys, Run: aroundPoint.run, Summary: "Returns or stores the members near a position."},
		{Name: "georadius_ro", Arity: -6, Flags: read, Keys: reads, Run: aroundPoint.run, Summary: "Returns the members near a position."},
		{Name: "georadiusbymember", Arity: -5, Flags: grow, Keys: aroundMember.keySpecs(), FindKeys: aroundMember.findKeys, Run: aroundMember.run, Summary: "Returns or stores the members near a member."},
		{Name: "georadiusbymember_ro", Arity: -5, Flags: read, Keys: reads, Run: aroundMember.run, Summary: "Returns the members near a member."},
	}...)
}
