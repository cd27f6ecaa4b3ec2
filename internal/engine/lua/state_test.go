package lua_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/engine/lua"
)

func compile(t testing.TB, source string) *lua.Chunk {
	t.Helper()
	chunk, _, err := lua.Compile(source, "=test", func() {})
	if err != nil {
		t.Fatal(err)
	}
	return chunk
}

// keptFunction is a function that was returned by a chunk, and outlives that run.
type keptFunction struct {
	kept     lua.Kept
	function lua.Value
}

func keep(t *testing.T, s *lua.State, source string) *keptFunction {
	t.Helper()
	k, chunk := new(keptFunction), compile(t, source)
	if err := s.Run(&pollCounter{}, tightBytes, &k.kept, func() {
		s.PushChunk(chunk)
		s.Call(0, 1)
		k.function = s.Arg(1)
		s.Keep(k.function)
	}); err != nil {
		t.Fatal(err)
	}
	return k
}

func (k *keptFunction) call(s *lua.State, arg string) (result string, err error) {
	err = s.Run(&pollCounter{}, tightBytes, &k.kept, func() {
		result = strings.Clone(s.CallWith(k.function, s.NewString(arg)).Text())
	})
	return result, err
}

func TestWhatAKeptFunctionStoresSurvivesOtherRuns(t *testing.T) {
	// Each remembers its first argument in a different way.
	for _, source := range []string{
		`local first return function(s) first = first or {s} return first[1] end`,
		`local t = {} return function(s) t.first = t.first or {s} return t.first[1] end`,
		`local t = {first = false} return function(s) t.first = t.first or s return t.first end`,
		`local t = {false} return function(s) local i = 1 t[i] = t[i] or s return t[i] end`,
		`local t = {} return function(s) table.insert(t, s) return t[1] end`,
		`local t = {inner = {}} return function(s) if not next(t.inner) then rawset(t.inner, s, 1) end return (next(t.inner)) end`,
		`local t = {} return function(s) if not t.first then setmetatable(t, {__index = {first = s}}) end return t.first end`,
		`local f return function(s) f = f or function() return s end return f() end`,
		`return coroutine.wrap(function(s) while true do coroutine.yield(s) end end)`,
	} {
		s := newState()
		k := keep(t, s, source)
		for _, arg := range []string{"first", "second", "third"} {
			if got, err := k.call(s, arg); got != "first" || err != nil || !k.kept.HasChanged() {
				t.Errorf("%s\ngot %q, %v", source, got, err)
			}
			evaluate(s, `local t = {} for i = 1, 300 do t[i] = {'overwrite' .. i, f = function() return i end} end`, 1<<32, tightBytes)
		}
	}
}

func TestWhatAKeptFunctionHoardsCountsAgainstItsLimit(t *testing.T) {
	s := newState()
	k := keep(t, s, `local hoard = {} return function() hoard[#hoard + 1] = ('x'):rep(1e5) end`)
	for calls := range 100 {
		if _, err := k.call(s, ""); err != nil {
			if !errors.Is(err, lua.ErrMemoryLimit) || calls < 35 {
				t.Errorf("call %d: %v", calls, err)
			}
			return
		}
	}
	t.Error("10 MB were kept under a limit of 4 MB")
}

const sortRecords = `local records = {}
	for i = 1, 100 do records[i] = {id = i, score = i * 7919 % 101, name = 'user:' .. i} end
	table.sort(records, function(a, b) return a.score < b.score end)
	return records[1].name`

func TestASmallRunAllocatesNothing(t *testing.T) {
	s, host, chunk := newState(), &pollCounter{}, compile(t, sortRecords)
	k := keep(t, s, "return function() "+sortRecords+" end")
	allocations := testing.AllocsPerRun(10, func() {
		_ = s.Run(host, tightBytes, nil, func() {
			s.PushChunk(chunk)
			s.Call(0, 0)
		})
		_ = s.Run(host, tightBytes, &k.kept, func() { s.CallWith(k.function) })
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkPrograms(b *testing.B) {
	for _, program := range [][2]string{
		{"empty", ``},
		{"sort", sortRecords},
		{"calls", `local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end return fib(15)`},
		{"arithmetic", `local h = 7 for i = 1, 1000 do h = (h * 31 + i) % 1000003 end`},
		{"strings", `local t = {} for word in ('some words of a sentence '):rep(20):gmatch('%a+') do t[word] = (t[word] or 0) + #word:upper() end`},
	} {
		b.Run(program[0], func(b *testing.B) {
			s, host, chunk := newState(), &pollCounter{}, compile(b, program[1])
			for b.Loop() {
				if err := s.Run(host, roomyBytes, nil, func() {
					s.PushChunk(chunk)
					s.Call(0, 0)
				}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
