package difftest

import "strconv"

var nearDistance = allowance{reason: "the last bits of a sine depend on the maths library", alike: within(1e-6)}

func init() {
	// Most points are in one region, so that searches find some. None coincide, as
	// the order of equal distances is unspecified.
	degrees := func(middle, limit float64) func(*generator) string {
		return func(g *generator) string {
			if g.oneIn(5) {
				return strconv.FormatFloat((2*g.Float64()-1)*limit, 'f', 6, 64)
			}
			return strconv.FormatFloat(middle+g.NormFloat64(), 'f', 6, 64)
		}
	}
	vocabularies["lon"], vocabularies["lat"] = degrees(13, 180.01), degrees(38, 85.06)
	vocabularies["places"] = func(g *generator) string { return g.pick("places0", "places1") }
	vocabularies["reach"] = func(g *generator) string { return g.pick("0", "50", "150.5", "400", "3000", "30000", "200000") }
	vocabularies["unit"] = func(g *generator) string { return g.pick("km", "KM", "mi", "m", "ft") }

	const (
		area     = " (FROMMEMBER <member>|FROMLONLAT <lon> <lat>) (BYRADIUS <reach> <unit>|BYBOX <reach> <reach> <unit>)"
		order    = " [ASC|DESC] [COUNT <count> [ANY]]"
		details  = " [WITHCOORD] [WITHDIST] [WITHHASH]"
		toPoint  = " <places> <lon> <lat> <reach> <unit>" + order
		toMember = " <places> <member> <reach> <unit>" + order
	)
	families["geo"] = []recipe{
		{template: "GEOADD <places> [|||NX|XX] [CH] {<lon> <lat> <member>}", weight: 4},
		{template: "GEOPOS (<places>|<places>|<zset>) [{<member>}]"},
		{template: "GEOHASH <places> [{<member>}]"},
		{template: "GEODIST <places> <member> <member> [<unit>]"},
		{template: "GEOSEARCH <places>" + area + order + details, weight: 3},
		{template: "GEOSEARCHSTORE found <places>" + area + order + " [|WITHDIST]"},
		{template: "GEOSEARCHSTORE distances <places>" + area + order + " STOREDIST", unspoiled: true, run: storeDistances},
		{template: "GEORADIUS" + toPoint + " (" + details + "|[|WITHHASH] STORE found)"},
		{template: "GEORADIUS" + toPoint + " STOREDIST distances", unspoiled: true, run: storeDistances},
		{template: "GEORADIUS_RO" + toPoint + details + " [|||STORE found]"},
		{template: "GEORADIUSBYMEMBER" + toMember + " (" + details + "|STORE found)"},
		{template: "GEORADIUSBYMEMBER_RO" + toMember + details},
	}
}

// storeDistances deletes what it has compared, since the scores are not exactly equal.
func storeDistances(c *client, args []string) reply {
	result := c.compare(args)
	c.compare([]string{"ZRANGE", "distances", "0", "-1", "WITHSCORES"}, nearDistance)
	c.compare([]string{"DEL", "distances"})
	return result
}
