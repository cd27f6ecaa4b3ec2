package scriptcmd_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
)

func quote(text string) string { return string(resp.AppendQuoted(nil, []byte(text))) }

func eval(source string) string { return "EVAL " + quote(source) + " 1 k argument" }

// results are scripts and their replies, on Sluice and on Redis alike.
var results = [][2]string{
	{`return {KEYS[1], ARGV[1], 3.99, true, false, {'x'}, nil, 'unseen'}`, "[k argument 3 1 nil [x]]"},
	{`return redis.call('set', KEYS[1], 1.5).ok .. redis.call('get', 'k')`, "OK1.5"},
	{`redis.call('set', 'undeclared', 2^53) return redis.call('mget', 'undeclared', 'none')`, "[9007199254740992 nil]"},
	{`redis.call('select', 2) return redis.call('exists', 'k')`, "0"},
	{`return redis.call('keys', 'und*')`, "[undeclared]"},
	{`return redis.pcall('lpush', 'k', 1)`, "-WRONGTYPE Operation against a key holding the wrong kind of value"},
	{"\nredis.call('lpush', 'k', 1)", "-WRONGTYPE Operation against a key holding the wrong kind of value script: $SHA, on @user_script:2."},
	{`return {pcall(redis.call, 'nosuch')}`, "[nil ERR Unknown Redis command called from script]"},
	{`return redis.pcall('multi')`, "-ERR This Redis command is not allowed from script"},
	{`return redis.pcall('get', {})`, "-ERR Lua redis lib command arguments must be strings or integers"},
	{`return redis.error_reply('MINE no')`, "-MINE no"},
	{`return redis.status_reply('FINE')`, "FINE"},
	{`error('boom')`, "-ERR user_script:1: boom script: $SHA, on @user_script:1."},
	{`return (`, "-ERR Error compiling script (new function): user_script:1:..."},
	{`redis.setresp(3) redis.call('hset', 'h', 'f', 'v') return redis.call('hgetall', 'h').map.f`, "v"},
	{`return {{double = 2.5}, {map = {a = 1}}, {set = {b = true}}}`, "[2.5 [a 1] [b]]"},
	{`return redis.sha1hex('')`, "da39a3ee5e6b4b0d3255bfef95601890afd80709"},
	{`return redis.acl_check_cmd('get', 'k')`, "1"},
	{"#!lua flags=no-writes\nreturn redis.pcall('del', 'k')", "-ERR Write commands are not allowed from read-only scripts."},
	{"#!lua flags=odd\nreturn 1", "-ERR Unexpected flag in script shebang: odd"},

	{`leak = 1`, "-ERR user_script:1: Attempt to modify a readonly table..."},
	{`redis.call = nil`, "-ERR user_script:1: Attempt to modify a readonly table..."},
	{`return {(pcall(rawset, _G, 'x', 1)), (pcall(setmetatable, string, {})), 'sealed'}`, "[nil nil sealed]"},
	{`return io`, "-ERR user_script:1: Script attempted to access nonexistent global variable 'io'..."},
	{`return {(pcall(function() return os.exit() end)), (pcall(function() return require end)), (pcall(function() return dofile end)), 1}`, "[nil nil nil 1]"},
	{`return loadstring('return 1 .. 2')()`, "12"},

	{`return tostring(0.1 + 0.2) .. ' ' .. 1e15 .. ' ' .. 1 / 3 .. ' ' .. -7 .. ' ' .. math.huge`, "0.3 1e+15 0.33333333333333 -7 inf"},
	{`return {tonumber('1e3'), tonumber(' 0x10 '), tonumber('12', 16), tonumber('z') == nil}`, "[1000 16 18 1]"},
	{`return string.format('%5.2f|%d|%-4s|%x|%g|%q|%%', 3.14159, '42', 'ab', 255, 1/3, 'a"b')`, ` 3.14|42|ab  |ff|0.333333|"a\"b"|%`},
	{`return table.concat({1, 'b', 2.5}, ',') .. ('ab'):rep(2):upper() .. (('a b'):gsub(' ', '_'))`, "1,b,2.5ABABa_b"},
	{`return ('aa'):gsub('a', 'b', 1) .. ('aa'):gsub('a', 'b', 0) .. ('aa'):gsub('a', 'b', -1)`, "baaaaa"},
	{`return setmetatable({}, {__concat = function(_, b) return b end}) .. 'x'`, "x"},
	{`return coroutine.wrap(function() coroutine.yield('y') end)()`, "y"},

	{`return {bit.band(0xff, 0x0f, 7), bit.tobit(2^32 + 1), bit.bnot(0), bit.lshift(1, 31), bit.arshift(-8, 1), bit.tohex(255, -4), bit.ror(1, 1)}`, "[7 1 -1 -2147483648 -4 00FF -2147483648]"},
	{`return cjson.encode({1, 'a/\n\1', true, cjson.null, {}, {k = 0.5}, {[1] = 1, [3] = 3}})`, `[1,"a\/\n\u0001",true,null,{},{"k":0.5},[1,null,3]]`},
	{`local v = cjson.decode(' {"a": [1, 2e1, "\\u00e9\\ud83d\\ude00"], "b": null} ') return {v.a, v.b == cjson.null}`, "[[1 20 é😀] 1]"},
	{`return {(pcall(cjson.decode, '[1,]')), (pcall(cjson.decode, '{"a"')), (pcall(cjson.encode, {[99] = 1})), 1}`, "[nil nil nil 1]"},
	{`return (cmsgpack.pack({1, -33, 300, 'a', 1.5, 0.1, {k = true}, 2^40}):gsub('.', function(c) return string.format('%02x', c:byte()) end))`,
		"9801d0dfcd012ca161ca3fc00000cb3fb999999999999a81a16bc3cf0000010000000000"},
	{`local a, b = cmsgpack.unpack(cmsgpack.pack({x = {-70000, ('s'):rep(40)}}, -1)) return {a.x[1], #a.x[2], b, cmsgpack.unpack_one('\1\2')}`, "[-70000 40 -1 1 1]"},
	{`return {struct.size('!4bi2d'), struct.unpack('>hBc0s<I3', struct.pack('>hBc0s<I3', -2, 2, 'ab', 'z', 70000))}`, "[12 -2 ab z 70000 11]"},
}

const counterLibrary = "#!lua name=counters\n" +
	"redis.register_function('bump', function(keys, args) return redis.call('incrby', keys[1], args[1]) end)\n"

const readerLibrary = "#!lua name=readers\n" +
	"redis.register_function{function_name = 'peek', description = 'reads', flags = {'no-writes'}, callback = function(keys) return redis.call('get', keys[1]) end}"

func onBothServers(t *testing.T, test func(t *testing.T, c *nodetest.Conn)) {
	t.Run("sluice", func(t *testing.T) { test(t, nodetest.Start(t).Dial()) })
	t.Run("redis", func(t *testing.T) { test(t, nodetest.Dial(t, testkit.StartRedis(t).Addr())) })
}

func TestScriptsGiveRedissResults(t *testing.T) {
	onBothServers(t, func(t *testing.T, c *nodetest.Conn) {
		for _, result := range results {
			c.Want(eval(result[0]), strings.ReplaceAll(result[1], "$SHA", c.Do("SCRIPT LOAD "+quote(result[0]))))
		}
	})
}

func TestAMistakeInANamedArgumentOfARegistrationIsNamed(t *testing.T) {
	onBothServers(t, func(t *testing.T, c *nodetest.Conn) {
		for fields, mistake := range map[string]string{
			`[true] = 1`:          "named argument key given to",
			`function_name = {}`:  "function_name argument given to",
			`callback = 1`:        "callback argument given to",
			`description = {}`:    "description argument given to",
			`flags = 'no-writes'`: "flags argument to",
			`description = 1`:     "redis.register_function must get a function name",
			`function_name = 'f'`: "redis.register_function must get a callback",
		} {
			c.Want("FUNCTION LOAD "+quote("#!lua name=l\nredis.register_function{"+fields+"}"), "-ERR Error registering functions: ERR "+mistake+"...")
		}
	})
}

func TestScriptAndFunctionCommandsGoAsOnRedis(t *testing.T) {
	const sha = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db"
	onBothServers(t, func(t *testing.T, c *nodetest.Conn) {
		for _, step := range [][2]string{
			{"EVALSHA " + sha + " 0", "-NOSCRIPT No matching script. Please use EVAL."},
			{`EVAL "return 1" 0`, "1"},
			{"EVALSHA_RO " + strings.ToUpper(sha) + " 0", "1"},
			{"SCRIPT EXISTS " + sha + " none", "[1 0]"},
			{"SCRIPT FLUSH ASYNC", "OK"},
			{"SCRIPT EXISTS " + sha, "[0]"},
			{"SCRIPT KILL", "-NOTBUSY No scripts in execution right now."},
			{"SCRIPT DEBUG NO", "OK"},
			{`EVAL "return 1" 2 k`, "-ERR Number of keys can't be greater than number of args"},
			{`EVAL "return 1" -1`, "-ERR Number of keys can't be negative"},
			{`EVAL_RO "return redis.pcall('set', 'k', 1)" 0`, "-ERR Write commands are not allowed from read-only scripts."},
			{"FCALL bump 1 n 2", "-ERR Function not found"},
			{"FUNCTION LOAD " + quote(counterLibrary), "counters"},
			{"FUNCTION LOAD " + quote(counterLibrary), "-ERR Library 'counters' already exists"},
			{"FUNCTION LOAD REPLACE " + quote(counterLibrary), "counters"},
			{"FUNCTION LOAD " + quote(strings.Replace(counterLibrary, "counters", "twin", 1)), "-ERR Function bump already exists"},
			{`FUNCTION LOAD "return 1"`, "-ERR Missing library metadata"},
			{`FUNCTION LOAD "#!lua name=empty\n"`, "-ERR No functions registered"},
			{`FUNCTION LOAD "#!lua name=spin\nwhile true do end"`, "-ERR Error registering functions: ERR FUNCTION LOAD timeout"},
			{"FUNCTION LOAD " + quote(readerLibrary), "readers"},
			{"FCALL bump 1 n 2", "2"},
			{"FCALL_RO bump 1 n 2", "-ERR Can not execute a script with write flag using *_ro command."},
			{"FCALL_RO peek 1 n", "2"},
			{"FUNCTION LIST LIBRARYNAME r*", "[[library_name readers engine LUA functions [[name peek description reads flags [no-writes]]]]]"},
			{"FUNCTION STATS", "[running_script nil engines [LUA [libraries_count 2 functions_count 2]]]"},
			{"FUNCTION KILL", "-NOTBUSY No scripts in execution right now."},
			{"FUNCTION DELETE readers", "OK"},
			{"FUNCTION DELETE readers", "-ERR Library not found"},
			{"FUNCTION FLUSH", "OK"},
			{"FUNCTION LIST", "[]"},
		} {
			c.Want(step[0], step[1])
		}
	})
}

func TestFunctionPayloadsGoToRedisAndBack(t *testing.T) {
	ours, theirs := nodetest.Start(t).Dial(), nodetest.Dial(t, testkit.StartRedis(t).Addr())
	ours.Want("FUNCTION LOAD "+quote(counterLibrary), "counters")
	theirs.Want("FUNCTION RESTORE "+quote(ours.Do("FUNCTION DUMP")), "OK")
	theirs.Want("FUNCTION LOAD "+quote(readerLibrary), "readers")
	payload := quote(theirs.Do("FUNCTION DUMP"))
	ours.Want("FUNCTION RESTORE "+payload, "-ERR Library 'counters' already exists")
	ours.Want("FCALL peek 1 n", "-ERR Function not found")
	ours.Want("FUNCTION RESTORE "+payload+" REPLACE", "OK")
	ours.Want("FCALL peek 1 n", "nil")
	ours.Want("FUNCTION RESTORE damaged", "-ERR payload version or checksum are wrong")
}

func TestEffectsAndLibrariesReachReplicasAndSurviveARestart(t *testing.T) {
	dir := t.TempDir()
	primary := nodetest.Start(t, "--appendonly", "yes", "--dir", dir)
	c := primary.Dial()
	c.Want("FUNCTION LOAD "+quote(counterLibrary), "counters")
	replica := nodetest.Start(t, "--replicaof", strings.Replace(primary.Addr(), ":", " ", 1)).Dial()
	c.Want("WAIT 1 0", "1")
	c.Want("FUNCTION LOAD "+quote(readerLibrary), "readers")
	drawn := c.Do(eval(`local n = math.random(1e9) redis.call('set', 'n', n) redis.call('set', 'other', n) return n`))
	c.Want("WAIT 1 0", "1")
	replica.Want("FCALL_RO peek 1 n", drawn)
	replica.Want("FCALL bump 1 n 1", "-READONLY...")
	if err := primary.Close(); err != nil {
		t.Fatal(err)
	}
	c = nodetest.Start(t, "--appendonly", "yes", "--dir", dir).Dial()
	c.Want("FCALL bump 1 other 0", drawn)
	c.Want("FCALL peek 1 n", drawn)
}

func TestARunawayScriptHoldsOnlyItsKeysAndCanBeKilled(t *testing.T) {
	n := nodetest.Start(t, "--busy-reply-threshold", "10")
	runaway, other := n.Dial(), n.Dial()
	for _, loop := range []string{`while true do pcall(function() while true do end end) end`, `coroutine.wrap(function() while true do end end)()`} {
		runaway.Send(eval(loop))
		testkit.Eventually(t, "its key is busy", func() bool { return strings.HasPrefix(other.Do("GET k"), "-BUSY") })
		other.Want("SET {k}neighbour 1", "OK")
		other.Want("FUNCTION KILL", "-BUSY...")
		other.Want("SCRIPT KILL", "OK")
		runaway.WantNext("-ERR Script killed by user with SCRIPT KILL......")
	}
}

func TestHalfAScriptIsNeverLogged(t *testing.T) {
	dir := t.TempDir()
	n := nodetest.Start(t, "--appendonly", "yes", "--dir", dir, "--busy-reply-threshold", "10")
	other := n.Dial()
	n.Dial().Send("MULTI", "SET before 1", eval(`redis.call('set', 'k', 'half') while true do end`), "SET after 1", "EXEC")
	testkit.Eventually(t, "its key is busy", func() bool { return strings.HasPrefix(other.Do("GET k"), "-BUSY") })
	other.Want("SCRIPT KILL", "-UNKILLABLE...")
	other.Want("SHUTDOWN NOSAVE", "closed")
	<-n.Done()
	nodetest.Start(t, "--appendonly", "yes", "--dir", dir).Dial().Want("DBSIZE", "0")
}

func TestNothingThatBuildsOnHalfAScriptIsLogged(t *testing.T) {
	for name, waiter := range map[string]string{
		"get":  `EVAL "redis.call('set', 'copy', 1) redis.call('set', 'copy', redis.call('get', 'k'))" 1 list`,
		"keys": `EVAL "redis.call('set', 'copy', #redis.call('keys', 'k'))" 1 list`,
		"sort": `SORT list BY nosort GET * STORE copy`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			n := nodetest.Start(t, "--appendonly", "yes", "--dir", dir, "--busy-reply-threshold", "10")
			other := n.Dial()
			other.Want("RPUSH list k", "1")
			spin(t, n, `redis.call('set', KEYS[1], 'half')`)
			n.Dial().Send(waiter)
			testkit.Eventually(t, "the waiter holds its key", func() bool { return strings.HasPrefix(other.Do("LLEN list"), "-BUSY") })
			other.Want("SHUTDOWN NOSAVE", "closed")
			<-n.Done()
			nodetest.Start(t, "--appendonly", "yes", "--dir", dir).Dial().Want("KEYS *", "[list]")
		})
	}
}

func TestGreedyScriptsFailAndTheNodeGoesOn(t *testing.T) {
	c := nodetest.Start(t, "--script-memory-limit", "16mb").Dial()
	const greedy = "-ERR the script needs more than script-memory-limit..."
	for source, want := range map[string]string{
		`local s = 'x' while true do s = s .. s end`:                                       greedy,
		`return ('x'):rep(2^40)`:                                                           greedy,
		`local s = (''):rep(math.huge) .. ('x'):rep(0/0) return #('x'):rep(2^25)`:          greedy,
		`local s = ('a'):gsub('a', 'bbbb', -2^30) return #('x'):rep(2^25)`:                 greedy,
		`local t = {} while true do t[#t + 1] = {} end`:                                    greedy,
		`local t = {('x'):rep(1e5)} for i = 1, 60 do t = {t, t} end return t`:              greedy,
		`redis.call('sadd', 's', 1) return redis.call('srandmember', 's', '-99999999999')`: greedy,
		`local t = {} t[1] = t return t`:                                                   "-ERR reached lua stack limit",
		`local function f() return 1 + f() end return f()`:                                 "-ERR ...",
		"return " + strings.Repeat("(", 5000) + strings.Repeat(")", 5000):                  "-ERR Error compiling script (new function): user_script:1: chunk has too many syntax levels",
	} {
		c.Want(eval(source), want)
	}
	c.Want(eval(`return 1`), "1")
}

// Redis allows these in scripts from 7.2 on.
func TestBlockingCommandsReturnAtOnce(t *testing.T) {
	nodetest.Start(t).Dial().Want(eval(`return redis.call('blpop', 'none', 0)`), "nil")
}

func TestAccessRulesHoldInsideScripts(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Want("ACL SETUSER limited on nopass ~k +@all -del", "OK")
	c.Want("AUTH limited x", "OK")
	c.Want(eval(`return redis.pcall('get', 'secret')`), "-ERR ACL failure in script: No permissions to access a key")
	c.Want(eval(`return redis.pcall('del', 'k')`), "-ERR ACL failure in script: User limited has no permissions...")
	c.Want(eval(`return redis.acl_check_cmd('del', 'k')`), "nil")
}

func TestACommandsReplyStopsGrowingAtTheScriptsLimit(t *testing.T) {
	c := nodetest.Start(t, "--script-memory-limit", "1mb").Dial()
	c.Want("SET k "+strings.Repeat("x", 60_000), "OK")
	// A reply that had been built whole would end the script as it became Lua values.
	c.Want(eval(`local keys = {} for i = 1, 100 do keys[i] = 'k' end
		return {redis.pcall('mget', unpack(keys)).err, #redis.call('get', 'k')}`),
		"[ERR the script needs more than script-memory-limit, which is 1048576 bytes 60000]")
}

func TestGsubIsChargedForItsResult(t *testing.T) {
	c := nodetest.Start(t, "--script-memory-limit", "16mb").Dial()
	const greedy = "-ERR the script needs more than script-memory-limit..."
	for source, want := range map[string]string{
		`return #(('x'):rep(2^20) .. '{p}'):gsub('{p}', ('y'):rep(2048))`:                      "1050624",
		`return #('x'):rep(2^20):gsub('x', ('y'):rep(2048))`:                                   greedy,
		`return #('x'):rep(2^20):gsub('.+', ('%0'):rep(2048))`:                                 greedy,
		`return #('x'):rep(2048):gsub('x', {x = ('y'):rep(2^20)})`:                             greedy,
		`local y = ('y'):rep(2^20) return #('x'):rep(2048):gsub('x', function() return y end)`: greedy,
	} {
		c.Want("EVAL "+quote(source)+" 0", want)
	}
}
