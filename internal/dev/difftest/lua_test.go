package difftest

import (
	"flag"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode"

	"github.com/sluice/sluice/internal/dev/nodetest"
)

var programs = flag.Int("programs", 1500, "how many Lua programs to generate")

// luaPrelude comes before each program. show prints a value with all that a script can
// observe of it, and tick bounds loops and recursion. Redis's collector is stopped because
// it changes the order of keys that are added after others were removed.
const luaPrelude = `collectgarbage('stop') local log, ticks = {}, 0
local function show(v, depth)
	if type(v) == 'number' then return string.format('%.17g', v) end
	if type(v) == 'string' then return string.format('%q', v) end
	if type(v) == 'boolean' then return tostring(v) end
	if type(v) ~= 'table' or depth > 2 then return type(v) end
	local parts = {#v}
	for key, value in pairs(v) do parts[#parts + 1] = show(key, depth + 1) .. '=' .. show(value, depth + 1) end
	return '{' .. table.concat(parts, ' ') .. '}'
end
local function out(...) for i = 1, select('#', ...) do log[#log + 1] = show(select(i, ...), 0) end log[#log + 1] = ';' return ... end
local function try(f, ...) out(pcall(f, ...)) end
local function tick() ticks = ticks + 1 if ticks > 90 then error('enough', 0) end return ticks end
local function list(...) return ... end
local function event(name) return function(a, b) tick() out(name, type(a), type(b)) return ticks % 3 > 0 and ticks end end
local meta = {}
for _, name in ipairs{'add', 'sub', 'mul', 'div', 'mod', 'pow', 'unm', 'concat', 'eq', 'lt', 'index', 'newindex', 'call'} do meta['__' .. name] = event(name) end
local n1, n2, s1, s2, t1, t2, x, y = 3, -2.5, 'ab', ' 0x10 ', {10, 20, 30}, {a = 1, b = 'two'}, nil, true
local o1, o2, f1, f2 = setmetatable({}, meta), setmetatable({}, meta), list, function(a, b) return b, a end
`

const luaEnding = "\nout(n1, n2, s1, s2, t1, t2, x, y) collectgarbage('restart') return table.concat(log, ' ')"

// luaGenerator makes text from luaGrammar.
type luaGenerator struct{ *rand.Rand }

// expand chooses among a rule's alternatives. With no depth left, it takes the first.
func (g luaGenerator) expand(rule string, depth int) string {
	alternatives := luaGrammar[rule]
	chosen := alternatives[g.IntN(len(alternatives))]
	if depth <= 0 && strings.Contains(chosen, "$") {
		chosen = alternatives[0]
	}
	var text strings.Builder
	for {
		literal, rest, found := strings.Cut(chosen, "$")
		text.WriteString(literal)
		if !found {
			return text.String()
		}
		chosen = strings.TrimLeftFunc(rest, unicode.IsLetter)
		text.WriteString(g.expand(rest[:len(rest)-len(chosen)], depth-1-g.IntN(2)))
	}
}

// body returns a few pieces of one subject, with line breaks here and there for errors to name.
func (g luaGenerator) body() string {
	subject := luaSubjects[g.IntN(len(luaSubjects))]
	var body strings.Builder
	for range 4 {
		for word := range strings.FieldsSeq("try(function(...) " + g.expand(subject, 4+g.IntN(7)) + " end, 7, nil, 'v');") {
			if g.IntN(12) == 0 && word[0] != '(' {
				body.WriteString("\n")
			}
			body.WriteString(" " + word)
		}
	}
	return body.String()
}

// damaged returns source with one piece missing or added.
func (g luaGenerator) damaged(source string) string {
	at := g.IntN(len(source))
	return source[:at] + g.expand("damage", 1) + source[min(len(source), at+g.IntN(4)):]
}

func (g luaGenerator) command() []string {
	switch g.IntN(20) {
	case 0, 1:
		return []string{"EVAL", "return select(2, loadstring(ARGV[1], ARGV[2]))", "0", g.damaged(g.body()), g.expand("chunkName", 1)}
	case 2:
		// Nothing catches its errors, and its result is converted to a reply.
		return []string{"EVAL", luaPrelude + "local run = function(...) " + g.expand("result", 6) + " end local result = run() return result", "0"}
	}
	return []string{"EVAL", luaPrelude + g.body() + luaEnding, "0"}
}

func TestGeneratedLuaProgramsAgreeWithRedis(t *testing.T) {
	redis, sluice := dial(t, startRedis(t)), dial(t, nodetest.Start(t).Addr())
	failures, finished := 0, 0
	const batchSize = 25
	for first := 0; first < *programs; first += batchSize {
		var batch [][]string
		for number := first; number < min(first+batchSize, *programs); number++ {
			args := luaGenerator{rand.New(rand.NewPCG(*seed, uint64(number)))}.command()
			sluice.send(args...)
			redis.send(args...)
			batch = append(batch, args)
		}
		for i, args := range batch {
			got, want := sluice.receive(), redis.receive()
			if !want.isError() {
				finished++
			}
			if got.String() != want.String() {
				source := strings.TrimPrefix(strings.Join(args[1:], "\n"), luaPrelude)
				t.Errorf("seed %d, program %d:\n%s\n%s", *seed, first+i, source, firstDifference(got.String(), want.String()))
				failures++
			}
		}
		if failures >= 10 {
			t.FailNow()
		}
		if first%(40*batchSize) == 0 {
			sluice.must("SCRIPT", "FLUSH")
			redis.must("SCRIPT", "FLUSH")
		}
	}
	if finished < *programs*9/10 {
		t.Errorf("only %d of %d programs ran to their end, so the grammar is at fault", finished, *programs)
	}
}

func firstDifference(sluice, redis string) string {
	same := 0
	for same < min(len(sluice), len(redis)) && sluice[same] == redis[same] {
		same++
	}
	around := func(text string) string { return text[max(0, same-80):min(len(text), same+120)] }
	return "Sluice: " + around(sluice) + "\nRedis:  " + around(redis)
}
