package difftest

func init() {
	families["hash"] = append(families["hash"], []recipe{
		{template: "HSET <hash> {<member> <text>}", weight: 4},
		{template: "HMSET <hash> {<member> <text>}"},
		{template: "HSETNX <hash> <member> <text>"},
		{template: "HDEL <hash> {<member>}", weight: 3},
		{template: "HINCRBY <hash> <member> <integer>", weight: 2},
		{template: "HINCRBYFLOAT <hash> <member> <float>", weight: 2},
		{template: "HGET <hash> <member>"},
		{template: "HMGET <hash> {<member>}"},
		{template: "HEXISTS <hash> <member>"},
		{template: "HLEN <hash>"},
		{template: "HSTRLEN <hash> <member>"},
		{template: "HGETALL <hash>", allow: []allowance{anyPairOrder}},
		{template: "HKEYS <hash>", allow: []allowance{anyOrder}},
		{template: "HVALS <hash>", allow: []allowance{anyOrder}},
		{template: "HSCAN <hash> 0 [MATCH <pattern>] [COUNT <count>]", run: wholeScan(2, 2)},
		{template: "HRANDFIELD <hash> [(<small>|<count>) [WITHVALUES]]", weight: 2, run: drawnFrom("HGETALL", 2)},
	}...)
}
