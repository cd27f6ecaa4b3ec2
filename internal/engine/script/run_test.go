package script

import (
	"errors"
	"runtime"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/redis/resp"
)

// impatientHost stops a script once it has asked a number of times.
type impatientHost struct {
	loadingHost
	polls int
}

func (h *impatientHost) Interrupted() error {
	if h.polls--; h.polls < 0 {
		return errors.New("stopped")
	}
	return nil
}

// Memory limits: one for scripts to reach, and one for those that must not.
const tightBytes, roomyBytes = 16 << 20, 1 << 30

func runProgram(r *Runner, program *Program, limitBytes int64) string {
	out := resp.NewWriter(nil)
	r.Run(Request{Program: program, Host: &impatientHost{polls: 1000}, MemoryLimitBytes: limitBytes}, out)
	return string(out.Bytes())
}

func wantReply(t *testing.T, r *Runner, source, prefix string) {
	t.Helper()
	wantReplyWithin(t, r, tightBytes, source, prefix)
}

func wantReplyWithin(t *testing.T, r *Runner, limitBytes int64, source, prefix string) {
	t.Helper()
	program, err := Compile([]byte(source))
	if err != nil {
		t.Fatal(err)
	}
	if got := runProgram(r, program, limitBytes); !strings.HasPrefix(got, prefix) {
		t.Errorf("%s\n got %q\nwant %q", source, got, prefix)
	}
}

func TestTailCallsCostNothingWhenAScriptFails(t *testing.T) {
	const spin = `local function f() return f() end `
	for source, want := range map[string]string{
		spin + `f()`:                 "-ERR stopped",
		spin + `pcall(f)`:            "-ERR stopped",
		spin + `coroutine.wrap(f)()`: "-ERR stopped",
		`local function g() g() end local function f(n) if n > 0 then return f(n - 1) end g() end f(1e5)`: "-ERR ",
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		wantReply(t, new(Runner), source, want)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 4<<20 {
			t.Errorf("%s allocated %d bytes", source, allocated)
		}
	}
}

func TestAFullStackIsAnError(t *testing.T) {
	// The arguments fit the stack, and the locals do not.
	overflow := `local function f(...) local a` + strings.Repeat(", a", 99) + ` end
		local function fill(...) f(...) fill(1, 2, 3, 4, ...) end `
	for source, want := range map[string]string{
		overflow + `fill()`:                                                        "-ERR ",
		overflow + `return f(unpack({}, 1, 4050))`:                                 "-ERR ",
		`return unpack({}, 1, 5000)`:                                               "-ERR ",
		`return tostring((pcall(string.byte, ('x'):rep(5000), 1, -1)))`:            "$5\r\nfalse",
		overflow + `return tostring(pcall(fill)) .. select(2, pcall(tostring, 7))`: "$6\r\nfalse7",
		overflow + `return tostring((coroutine.resume(coroutine.create(fill))))`:   "$5\r\nfalse",
	} {
		// Threads inherit the smaller stack.
		m := newMachine()
		m.state.Options.RegistryMaxSize = 4096
		m.state, _ = m.state.NewThread()
		m.adopt(m.state)
		r := &Runner{idle: []*machine{m}}
		wantReply(t, r, source, want)
		wantReply(t, r, `return select(2, pcall(math.abs, -3))`, ":3")
	}
}

func TestScriptsMayPassTheLimitsOfTheRewriterAndOfRedis(t *testing.T) {
	wantReply(t, new(Runner), `return select('#', unpack({}, 1, 50000))`, ":50000")
	wantReply(t, new(Runner), `return select('#', ('x'):rep(300):match(('(.)'):rep(300)))`, ":300")
	wantReply(t, new(Runner), `return tostring((pcall(string.match, ('x'):rep(257), ('(.)'):rep(256) .. '%0')))`, "$5\r\nfalse")
	for _, nested := range []string{`pcall(f, n - 1)`, `coroutine.resume(coroutine.create(f), n - 1)`} {
		wantReplyWithin(t, new(Runner), roomyBytes, `local function f(n) return n == 0 and 0 or 1 + select(2, `+nested+`) end return f(990)`, ":990")
	}
	crowded := `local b, c, d, e, f, g, h, i` + strings.Repeat(", a", 186) + ` b, c, d, e, f, g, h, i = 1, 2, 3, 4, 5, 6, 7, 8 return i`
	if _, err := compileWith(new(rewriter), crowded, scriptChunk); err == nil {
		t.Fatal("the temporaries fit, so this shows nothing")
	}
	wantReply(t, new(Runner), crowded, ":8")
	wantReply(t, new(Runner), strings.Repeat("local function f() "+crowded+" end\n", 2*maxCrowdedFunctions)+"return f()", ":8")
	beside := "local function crowded() " + crowded + " end\nlocal function swap(a, b) a, b = b, a return 10*a + b end\n"
	wantReply(t, new(Runner), beside+`local x, y = 3, 4 x, y = y, x return 10000*crowded() + 100*swap(1, 2) + 10*x + y`, ":82143")
}

func TestNestingFromDeepCallsStopsSooner(t *testing.T) {
	wantReplyWithin(t, new(Runner), roomyBytes, `local levels = 0
		local function dive(calls)
			if calls > 0 then dive(calls - 1) else levels = levels + 1 pcall(dive, 250) end
		end
		dive(250) return levels`, ":201")
}

func TestAPanicDiscardsTheMachine(t *testing.T) {
	r := new(Runner)
	if got := runProgram(r, &Program{}, tightBytes); !strings.HasPrefix(got, "-ERR the interpreter failed") || len(r.idle) != 0 {
		t.Errorf("got %q, with %d idle machines", got, len(r.idle))
	}
}

// deep calls last with about a megabyte of stack in use.
const deep = `local function deep(n, last, ...) if n == 0 then last() else deep(n - 1, last, ...) end end
	local function grow(last) deep(4, last, unpack({}, 1, 7000)) end `

func TestStacksCountAgainstTheMemoryLimit(t *testing.T) {
	for _, source := range []string{
		`local function f() grow(function() pcall(f) end) end f()`,
		`local all = {} for i = 1, 100 do all[i] = coroutine.wrap(grow) all[i](coroutine.yield) end`,
	} {
		wantReply(t, new(Runner), deep+source, "-ERR the script needs more than script-memory-limit")
	}
}

func TestGrownStacksAreNotKept(t *testing.T) {
	r := new(Runner)
	wantReply(t, r, deep+`return pcall(grow, math.random)`, ":1")
	if len(r.idle) != 1 || len(r.idle[0].idleThreads) != 0 {
		t.Error("want the machine kept without its thread")
	}
	if wantReply(t, r, deep+`grow(math.random) return 1`, ":1"); len(r.idle) != 0 {
		t.Error("a machine with a grown stack was kept")
	}
}

func TestLongCallsCanBeStopped(t *testing.T) {
	wantReplyWithin(t, new(Runner), roomyBytes, `for i = 1, 20 do unpack({}, 1, 1e6) end return 1`, "-ERR stopped")
	const slow = `local s, p = ('a'):rep(40), ('a*'):rep(20) .. 'b' `
	for _, call := range []string{`s:find(p)`, `s:match(p)`, `s:gmatch(p)()`, `s:gsub(p, '')`, `pcall(s.find, s, p)`, `('<'):rep(1e6):find('%b<>')`} {
		wantReply(t, new(Runner), slow+call, "-ERR stopped")
	}
}
