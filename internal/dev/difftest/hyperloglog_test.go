package difftest

import "strconv"

func init() {
	keyPrefixes = append(keyPrefixes, "p")
	vocabularies["sketch"] = keyOf("p")
	vocabularies["visitor"] = func(g *generator) string { return strconv.FormatUint(g.Uint64()>>g.IntN(64), 36) }
	families["hyperloglog"] = []recipe{
		{template: "PFADD <sketch> [{<member>}]", weight: 2},
		{template: "PFADD <sketch> {<visitor> <visitor> <visitor>}", weight: 4},
		{template: "PFCOUNT <sketch> [<sketch> [<sketch>]]", weight: 4},
		{template: "PFMERGE <sketch> [<sketch> [<sketch>]]", weight: 2},
		{template: "GET <sketch>", weight: 2},
		{template: "DEL <sketch>"},
	}
}
