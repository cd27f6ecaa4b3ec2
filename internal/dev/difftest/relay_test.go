package difftest

// These recipes run commands through a script, which converts their replies to Lua
// and back, and logs their effects.
func init() {
	vocabularies["relay"] = func(g *generator) string {
		return g.pick("", "redis.setresp(3) ") + "return redis.pcall(ARGV[1], KEYS[1], unpack(ARGV, 2))"
	}
	const reads = "<string> GET|<string> STRLEN|<hash> HMGET <member> <member>|<list> LRANGE <small> <small>|<set> SMISMEMBER <member>|<key> TYPE"
	const writes = "<string> SET <text> [NX] [EX <seconds>]|<string> INCRBY <small>|<string> INCRBYFLOAT <float>|<hash> HSET <member> <text>|" +
		"<list> RPUSH <member>|<list> LPOP [<count>]|<set> SADD <member>|<key> DEL"
	families["scripts"] = []recipe{
		{template: "EVAL <relay> 1 (" + writes + ")", weight: 8, unspoiled: true},
		{template: "EVAL <relay> 1 (" + reads + ")", weight: 3, unspoiled: true},
		{template: "EVAL_RO <relay> 1 (" + reads + "|<key> DEL)", weight: 3, unspoiled: true},
	}
}
