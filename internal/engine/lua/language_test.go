package lua_test

import (
	"fmt"
	"strings"
	"testing"
)

// The expected results in this file are those of Redis 7.0. The differential test compares far more.

func TestExpressions(t *testing.T) {
	wantResults(t, roomyBytes, [][2]string{
		{`return 1 + 2 * 3 ^ 2, -2 ^ 2, 2 ^ 3 ^ 2, 7 % -3, 1 .. 2 .. 3`, "19 -4 512 -2 123"},
		{`return '000123' + 0, '0x10' * 1, ' 5\r' + 0, '1e999' + 0, tonumber('0b1'), tonumber('1_0')`, "123 16 5 inf nil nil"},
		{`return 0.1 + 0.2, 1e14, 99999999999999, 2 ^ 53, 1 / 3, 1 % 0.2`, "0.3 1e+14 99999999999999 9.007199254741e+15 0.33333333333333 0"},
		{`local a, b = nil, 2 return a or b, a and b, not a, b and not b, (a or b) > 1 and 'x', not (a or b) or a`, "2 nil true false x nil"},
		{`return 'a' < 'b', 'a\0b' < 'a\0c', 'B' < 'a', '1' == 1, ('a' .. 'b') == 'ab', 0 == -0`, "true true true false true true"},
		{`return math.log(8) / math.log(2) == 3, math.log10(1e15) == 15, 10 ^ 22 == 1e22, 10 ^ -5 == 1e-5, 1e4 ^ 0.25 == 10, math.exp(1) == 2.718281828459045`, "true true true true true true"},
		{"return [==[\r\na]]\r\nb]==], '\\65\\\n\\z' --[=[ ]] ]=]", "a]]\nb A\nz"},
	})
}

func TestStatementsAndClosures(t *testing.T) {
	wantResults(t, roomyBytes, [][2]string{
		{`local n = 0 for i = '1', '3' do n = n + i end for i = 3, 1, -1 do n = n * i end return n`, "36"},
		{`local t, i = {}, 1 t[i], i = 'a', 2 i, t[i] = 3, 'b' return t[1], t[2], i`, "a b 3"},
		{`local fs, i = {}, 0 repeat i = i + 1 local own = i fs[i] = function() own = own + 10 return own end until own == 2 return fs[1](), fs[1](), fs[2]()`, "11 21 12"},
		{`local function count(n, ...) if n == 0 then return select('#', ...) end return count(n - 1, n, ...) end return count(600)`, "600"},
		{`local function loop(n) if n == 0 then return 'done' end return loop(n - 1) end return loop(1e6)`, "done"},
		{`local n = 0 local function grow(depth) if depth > 0 then grow(depth - 1) end n = n + 1 end grow(5000) return n`, "5001"},
		{`local function old(...) return arg.n, arg[2] end return old(5, 6)`, "2 6"},
		{`local co = coroutine.wrap(function(a) return coroutine.yield(a + 1) end) return co(1), co(7, 8)`, "2 7 8"},
		{`local get coroutine.wrap(function() local n = 1 get = function() n = n + 1 return n end coroutine.yield() end)() return get(), get()`, "2 3"},
		{"return #{" + strings.Repeat("1,", 26000) + "}", "26000"},
	})
}

func TestAFunctionWithManyConstants(t *testing.T) {
	var source strings.Builder
	source.WriteString("local n, t = 0, {}\n")
	for i := range 600 {
		fmt.Fprintf(&source, "t.k%d = %d if t.k%[1]d == %[1]d and t.k%[1]d < %[1]d.5 then n = n + 1 end\n", i, i)
	}
	wantResults(t, roomyBytes, [][2]string{{source.String() + "return n", "600"}})
}

func TestWhatTheManualLeavesOpen(t *testing.T) {
	const keys = `local function keys(t) local all = {} for k in pairs(t) do all[#all + 1] = k end return table.concat(all, ',') end `
	wantResults(t, roomyBytes, [][2]string{
		{keys + `return keys{b = 1, a = 2, c = 3}`, "a,c,b"},
		{`local t = {} t[42] = true return #t, #{1, nil, 3}, #{1, nil, 3, nil}`, "0 3 1"},
		{`local t = {'1a', '1b', '0c', '1d', '0e'} table.sort(t, function(x, y) return x:byte() < y:byte() end) return unpack(t)`, "0e 0c 1d 1b 1a"},
		{`return math.random(), math.randomseed(42), math.random(1000000)`, "0.39646477363839 nil 744526"},
	})
}

func TestErrorsNameTheLineAndTheVariable(t *testing.T) {
	wantResults(t, roomyBytes, [][2]string{
		{"local job\nreturn job.id", "error: test:2: attempt to index local 'job' (a nil value)"},
		{`local t = {} return (function() return t.a.b end)()`, "error: test:1: attempt to index field 'a' (a nil value)"},
		{`local n return (function() return 1 + n end)()`, "error: test:1: attempt to perform arithmetic on upvalue 'n' (a nil value)"},
		{`return 'a' .. missing .. 'b'`, "error: test:1: attempt to concatenate global 'missing' (a nil value)"},
		{`local a, b, c = 1 return (a and b or c).x`, "error: test:1: attempt to index local 'c' (a nil value)"},
		{`local a, b return (a or b).x`, "error: test:1: attempt to index a nil value"},
		{`('x'):nothing()`, "error: test:1: attempt to call method 'nothing' (a nil value)"},
		{`('x'):rep({})`, "error: test:1: bad argument #1 to 'rep' (number expected, got table)"},
		{`return {} > 1`, "error: test:1: attempt to compare number with table"},
		{`for i in 5 do end`, "error: test:1: attempt to call a number value"},
		{`x = 1`, "error: test:1: Attempt to modify a readonly table"},
		{"if true then\ngoto done", "error: test:2: '=' expected near 'done'"},
		{"while true do\n\nlocal s = 'open", "error: test:3: unfinished string near '<eof>'"},
		{"do\n\n", "error: test:3: 'end' expected (to close 'do' at line 1) near '<eof>'"},
	})
}
