package lua_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/engine/lua"
)

func TestDepthIsAnErrorAndNeverACrash(t *testing.T) {
	const tooDeep, tooComplex = "error: test:1: chunk has too many syntax levels", "error: test:1: function or expression too complex near '{'"
	wantResults(t, roomyBytes, [][2]string{
		{`local function f() return 1 + f() end return pcall(f)`, "false test:1: stack overflow"},
		{`local function f() return 1 + f() end return xpcall(f, function(e) return e .. '!' end)`, "false test:1: stack overflow!"},
		{`local function f(...) return 1 + f(unpack({}, 1, 1e6)) end return (pcall(f))`, "false"},
		{`local function f() return (select(2, pcall(f))) end return f()`, "C stack overflow"},
		{`local function f() return (select(2, coroutine.resume(coroutine.create(f)))) end return f()`, "C stack overflow"},
		{`local t = setmetatable({}, {__index = function(t, k) return t[k] + 1 end}) return t.x`, "error: test:1: C stack overflow"},
		{`local t = {} setmetatable(t, {__index = t}) return t.x`, "error: test:1: loop in gettable"},
		{`local function f() table.sort({1, 2}, f) end return pcall(f)`, "false C stack overflow"},
		{`return xpcall(error, error)`, "false error in error handling"},
		{`return ('a'):rep(1e5):find(('a?'):rep(1e5))`, "error: test:1: pattern too complex"},
		{"return " + strings.Repeat("(", 1e5), tooDeep},
		{"return " + strings.Repeat("not ", 1e5), tooDeep},
		{"return 2" + strings.Repeat("^2", 1e5), tooDeep},
		{strings.Repeat("do ", 1e5), tooDeep},
		{strings.Repeat("return function() ", 1e5), tooDeep},
		{"return " + strings.Repeat("{", 1e5), tooComplex},
		{strings.Repeat(" ", lua.MaxSourceBytes+1), "error: the source is longer than 16777216 bytes"},
	})
}

func TestLimitsAreHigherThanThoseOfC(t *testing.T) {
	wantResults(t, roomyBytes, [][2]string{
		{`return select('#', unpack({}, 1, 1e6))`, "1000000"},
		{`return select('#', ('x'):rep(1000):match(('(.)'):rep(1000)))`, "1000"},
		{`local function f(n) return n == 0 and 0 or 1 + select(2, pcall(f, n - 1)) end return f(1000)`, "1000"},
		{`local function f(n) return n == 0 and 0 or 1 + select(2, coroutine.resume(coroutine.create(f), n - 1)) end return f(1000)`, "1000"},
		{`local function dive(calls, n) if calls > 0 then return 0 + dive(calls - 1, n) end return n == 0 and 0 or 1 + select(2, pcall(dive, 990, n - 1)) end return dive(990, 200)`, "200"},
		{"return " + strings.Repeat("(", 3900) + "1" + strings.Repeat(")", 3900), "1"},
		{"local a = 1 return a" + strings.Repeat(" + a", 1e5), "100001"},
	})
}

func TestNoProgramEscapesItsHost(t *testing.T) {
	const slowMatch = `local s, p = ('a'):rep(40), ('a*'):rep(20) .. 'b' `
	s := newState()
	for _, source := range []string{
		`while true do end`,
		`repeat until false`,
		`for i = 1, math.huge do end`,
		`for _ in type do end`,
		`local function f() return f() end f()`,
		`while true do pcall(function() while true do end end) end`,
		`while true do xpcall(error, function() while true do end end) end`,
		`while true do coroutine.resume(coroutine.create(function() while true do end end)) end`,
		`load(function() return ' ' end)`,
		`table.insert({}, -2^31, 1)`,
		slowMatch + `s:find(p)`, slowMatch + `s:gmatch(p)()`, slowMatch + `s:gsub(p, '')`,
		`('<'):rep(1e5):find('%b<>')`,
		`('a'):rep(1e6):find(('a'):rep(1e5) .. 'b', 1, true)`,
	} {
		if got := evaluate(s, source, 1e6, roomyBytes); got != "error: stopped" {
			t.Errorf("%s: %s", source, got)
		}
	}
}

// pollCounter counts the polls after a program has called start.
type pollCounter struct{ polls int }

func (p *pollCounter) Poll(int) error {
	p.polls++
	return nil
}

func TestOneBigOperationIsPolledAllAlong(t *testing.T) {
	const setup = `local s, t, h = ('7'):rep(2^22), {}, {} local same = s:sub(1) for i = 1, 2^17 do t[i] = i h[-i] = i end start(); `
	for _, operation := range []string{
		`local _ = s .. s`, `local _ = s == same`, `local _ = s < same`, `local _ = h[s]`, `s:rep(2)`, `s:upper()`, `s:sub(2)`, `s:find('x')`, `s:find('%a')`,
		`s:gsub('x', s)`, `('%q'):format(s)`, `s:byte(1, 2^17)`, `tonumber(s, 8)`, `loadstring('--' .. s)`, `t[#t + 1] = 1`, `h.more = 1`, `unpack(t)`, `table.concat(t)`,
		`table.insert(t, 1, 0)`, `table.remove(t, 1)`, `table.maxn(h)`, `table.sort(t)`, `collectgarbage()`,
	} {
		chunk, _, err := lua.Compile(setup+operation, "=test", func() {})
		if err != nil {
			t.Fatal(err)
		}
		var host pollCounter
		s := newState(lua.Func("start", func(*lua.State) int {
			host.polls = 0
			return 0
		}))
		err = s.Run(&host, roomyBytes, nil, func() {
			s.PushChunk(chunk)
			s.Call(0, 0)
		})
		if err != nil || host.polls < 15 {
			t.Errorf("%s: %d polls, error %v", operation, host.polls, err)
		}
	}
}

func TestGreedyProgramsAreHalted(t *testing.T) {
	var cases [][2]string
	for _, source := range []string{
		`local s = 'x' while true do s = s .. s end`,
		`pcall(string.rep, 'x', 2^40) return 'caught'`,
		`local t = {} while true do t[#t + 1] = 1 end`,
		`local t = {} for i = 1, math.huge do t[-i] = 1 end`,
		`local t while true do t = {t} end`,
		`local f while true do local before = f f = function() return before end end`,
		`local t = {} for i = 1, 1000 do t[i] = ('x'):rep(1e5):gmatch('x') end`,
		`local t = {} for i = 1, 1000 do t[i] = loadstring('return "' .. ('x'):rep(1e5) .. '"') end`,
		`local t = {} for i = 1, 1000 do t[i] = coroutine.wrap(function(...) coroutine.yield() end) t[i](unpack({}, 1, 1e4)) end`,
		`local t = {} for i = 1, 1000 do coroutine.wrap(function() local big, n = ('x'):rep(1e5) t[i] = function() return n end coroutine.yield() end)() end`,
		`local s = ('x'):rep(1e5) local function f() return (('ab'):gsub('.', function(c) return c == 'a' and s or f() end)) end f()`,
		`local s, t = ('x'):rep(1e5), {} for i = 1, 1000 do t[i] = s end return table.concat(t)`,
		`return unpack({}, 1, 1e6)`,
	} {
		cases = append(cases, [2]string{source, "error: not enough memory"})
	}
	wantResults(t, tightBytes, cases)
}

func TestGarbageDoesNotCount(t *testing.T) {
	wantResults(t, tightBytes, [][2]string{
		{`for i = 1, 2e5 do local t = {i, {name = 'n' .. i}, function() return i end} end return 'done'`, "done"},
		{`for i = 1, 50 do local t = {('x'):rep(1e6)} end return 'done'`, "done"},
		{`local s, t = ('x'):rep(1e6), {} for i = 1, 1000 do t[i] = s end collectgarbage() return #t`, "1000"},
		{`local t = {} for i = 1, 50 do t[i] = ('x'):rep(1e6):sub(1, 100) end return #t`, "50"},
		{`return #('x'):rep(100):gsub('x', function() return #('y'):rep(1e6) end)`, "700"},
		{`local function f(n, ...) if n == 0 then return 'done' end return f(n - 1, n) end return select(2, pcall(f, 2e5))`, "done"},
		{`for i = 1, 50 do pcall(error, ('x'):rep(1e6)) end return 'done'`, "done"},
		{`local t = {('x'):rep(1e6)} collectgarbage() local with = collectgarbage('count') t = nil collectgarbage() return with > 970, collectgarbage('count') < 100`, "true true"},
	})
}

// The blocks are one object to Go's collector, so this fails if a census does not sweep them.
func TestGarbageIsReallyFreed(t *testing.T) {
	liveBytes := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before, grownBytes := liveBytes(), 0
	s := newState(lua.Func("measure", func(*lua.State) int {
		grownBytes = liveBytes() - before
		return 0
	}))
	got := evaluate(s, `for i = 1, 80 do local s = ('x'):rep(5e5) local t = {s:upper(), name = s:sub(2), function() return s end} end measure()`, 1<<32, tightBytes)
	if got != "" || grownBytes > 2*tightBytes {
		t.Errorf("the heap grew by %d bytes; result %q", grownBytes, got)
	}
	if kept := liveBytes() - before; kept > 1<<20 {
		t.Errorf("%d bytes stay after the run", kept)
	}
	runtime.KeepAlive(s)
}
