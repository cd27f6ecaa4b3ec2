package lua_test

import (
	"testing"

	"github.com/sluice/sluice/internal/engine/lua"
)

// A fault of the interpreter is a panic, which Run passes on.

func FuzzPrograms(f *testing.F) {
	for _, source := range []string{
		sortRecords,
		`local a, b = ..., {1, 2; x = 3, [4] = 5, ...} a, b[1] = b.x or not a, #b .. "\65" return a and b, -a ^ 2 % 3 <= 1`,
		`for k, v in pairs{1, a = 2} do repeat local x = k if x == v then break elseif x then x = function() return x end end until x end`,
		`local c = coroutine.wrap(function(...) while true do coroutine.yield(pcall(error, ...)) end end) collectgarbage() return c(1), c()`,
		`local t = setmetatable({}, {__index = function(t, k) return k end, __call = select, __concat = rawget}) function t:m(...) return arg end return t:m(t.x .. t, t(1))`,
		"--[==[ x ]==] return loadstring([[return 0x1p4, 1e-2]])(), ('%5.1f %q'):format(1, '\\n'), xpcall(unpack, tostring), table.remove({1}, 1)",
	} {
		f.Add(source)
	}
	s := newState()
	f.Fuzz(func(t *testing.T, source string) {
		// The small limit makes censuses frequent.
		evaluate(s, source, 100_000, 32<<10)
		if got := evaluate(s, `return ({'fit'})[1]`, 100_000, tightBytes); got != "fit" {
			t.Errorf("the next run gave %q", got)
		}
	})
}

func FuzzPatterns(f *testing.F) {
	f.Add("key = (a(b)) 12", "^(%w+)%s*=.-(%b())()%f[%d][^%s]?%1*$", "%2%%%0")
	f.Add("a]-b", "[]%a-]+[a-%]]", "%5.2s %#x %g")
	s := newState()
	chunk := compile(f, `local subject, pattern, replacement = ...
		pcall(string.find, subject, pattern, -3)
		pcall(string.gsub, subject, pattern, replacement)
		pcall(function() for _ in subject:gmatch(pattern) do end end)
		pcall(string.format, replacement, subject, #subject, 0.5)
		tonumber(subject) tonumber(subject, 16)
		local first, last = subject:find(pattern, 1, true)
		assert(not first or subject:sub(first, last) == pattern, 'a plain search found something else')`)
	f.Fuzz(func(t *testing.T, subject, pattern, replacement string) {
		err := s.Run(&budget{1e6}, roomyBytes, nil, func() {
			s.PushChunk(chunk)
			s.Call(s.ReturnAll(lua.String(subject), lua.String(pattern), lua.String(replacement)), 0)
		})
		if _, isHalt := err.(*lua.Halt); err != nil && !isHalt { //nolint:errorlint // Run does not wrap it
			t.Error(err)
		}
	})
}
