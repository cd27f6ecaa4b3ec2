package difftest

func init() {
	const position = "(<small>|<bit-offset>|-100|<integer>)"
	vocabularies["bit-offset"] = func(g *generator) string {
		if g.wide && g.oneIn(6) {
			return g.between(130_000, 1_200_000)
		}
		return g.between(0, 1200)
	}
	vocabularies["field-type"] = func(g *generator) string {
		return g.pick("i64", "i1", "u1", "u63", "i"+g.between(2, 63), "u"+g.between(2, 62), "i"+g.between(2, 12), "u"+g.between(2, 12))
	}
	vocabularies["field-offset"] = func(g *generator) string { return g.pick("", "", "#") + g.between(0, 90) }
	const field = " <field-type> <field-offset>"
	families["bitmap"] = []recipe{
		{template: "SET <string> <text>"},
		{template: "SETRANGE <string> (0|1|2) \xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"},
		{template: "SETBIT <string> <bit-offset> (0|1|1)", weight: 3},
		{template: "GETBIT <string> <bit-offset>"},
		{template: "BITCOUNT <string> [" + position + position + " [BIT|BYTE]]", weight: 4},
		{template: "BITPOS <string> (0|1) [" + position + "|" + position + position + " [BIT|BYTE]]", weight: 5},
		{template: "BITOP (AND|OR|XOR) <string> <string> [<string> [<string>]]", weight: 2},
		{template: "BITOP NOT <string> <string>"},
		{template: "BITFIELD <string> {GET" + field + "|[OVERFLOW WRAP] (SET|INCRBY)" + field + " (<integer>|<bit-offset>)}", weight: 2},
		// Redis tells neither watchers nor replicas if it grows a string and every write then fails.
		{template: "BITFIELD <string> INCRBY u8 0 1 OVERFLOW FAIL {(SET|INCRBY)" + field + " (<integer>|<bit-offset>)}"},
		// Redis's own arithmetic overflows on a SET near -2^63, which then saturates upwards.
		{template: "BITFIELD <string> OVERFLOW SAT {SET" + field + " (<small>|<bit-offset>|-4000000000000000000)|INCRBY" + field + " <integer>}", weight: 2, unspoiled: true},
		{template: "BITFIELD_RO <string> [{GET" + field + "}] [[[SET u8 0 1]]]"},
	}
}
