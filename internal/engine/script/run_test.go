package script

import (
	"errors"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/redis/resp"
)

// testHost stops a script after so many steps, and answers every command with one reply.
type testHost struct {
	loadingHost
	stepsLeft int
	reply     func() []byte
}

func (h *testHost) Call([][]byte, int) []byte { return h.reply() }

func (h *testHost) Poll(steps int) error {
	if h.stepsLeft -= steps; h.stepsLeft < 0 {
		return errors.New("stopped")
	}
	return nil
}

const testLimitBytes = 16 << 20

func runProgram(r *Runner, program *Program, host *testHost, args ...[]byte) string {
	out := resp.NewWriter(nil)
	r.Run(Request{Program: program, Args: args, Host: host, MemoryLimitBytes: testLimitBytes}, out)
	return string(out.Bytes())
}

func mustCompile(t testing.TB, r *Runner, source string) *Program {
	t.Helper()
	program, err := r.Compile([]byte(source))
	if err != nil {
		t.Fatal(err)
	}
	return program
}

func wantReply(t *testing.T, r *Runner, steps int, source, prefix string) {
	t.Helper()
	if got := runProgram(r, mustCompile(t, r, source), &testHost{stepsLeft: steps}); !strings.HasPrefix(got, prefix) {
		t.Errorf("%s\n got %.200q\nwant %q", source, got, prefix)
	}
}

func TestAFaultOfTheInterpreterCostsOneReply(t *testing.T) {
	r := new(Runner)
	if got := runProgram(r, &Program{}, &testHost{}); !strings.HasPrefix(got, "-ERR the interpreter failed") || len(r.machines.idle) != 0 {
		t.Errorf("got %q, with %d idle machines", got, len(r.machines.idle))
	}
}

func TestACommandsPanicIsNotCaught(t *testing.T) {
	defer func() {
		if caught := recover(); caught != "broken" {
			t.Errorf("caught %v", caught)
		}
	}()
	r := new(Runner)
	runProgram(r, mustCompile(t, r, `pcall(coroutine.wrap(function() redis.call('x') end))`), &testHost{reply: func() []byte { panic("broken") }})
}

// wide is a table that is small in memory, and huge once it is written out.
const wide = `local t = {'x'} for i = 1, 15 do t = {t, t, t, t, t, t} end `

func TestEncodersAndDecodersCanBeStopped(t *testing.T) {
	for _, source := range []string{
		wide + `return t`, wide + `cjson.encode(t)`, wide + `cmsgpack.pack(t)`,
		`cjson.encode(('x'):rep(2e6))`, `cjson.decode((' '):rep(2e6))`, `cjson.decode('"' .. ('x'):rep(2e6))`, `cmsgpack.unpack(('\1'):rep(1e5))`,
		`struct.pack(('x'):rep(1e5))`, `redis.sha1hex(('x'):rep(2e6))`,
	} {
		wantReply(t, new(Runner), 500_000, source, "-ERR stopped")
	}
}

// watchingHost notes the most that a reply grows between two polls.
type watchingHost struct {
	loadingHost
	out                   resp.Writer
	lastBytes, mostGrowth int
}

func (h *watchingHost) Poll(int) error {
	h.mostGrowth, h.lastBytes = max(h.mostGrowth, h.out.Len()-h.lastBytes), h.out.Len()
	return nil
}

func TestAHugeStringInAResultIsWrittenInPieces(t *testing.T) {
	text := strings.Repeat("x", 2e6)
	for source, want := range map[string]string{
		`return ARGV[1]`: "$2000000\r\n" + text + "\r\n",
		`return {verbatim_string = {format = 'md', string = ARGV[1]}}`: "=2000004\r\nmd :" + text + "\r\n",
	} {
		r, host := new(Runner), new(watchingHost)
		host.out.SetProto(3)
		r.Run(Request{Program: mustCompile(t, r, source), Args: [][]byte{[]byte(text)}, Host: host, MemoryLimitBytes: testLimitBytes}, &host.out)
		if growth := max(host.mostGrowth, host.out.Len()-host.lastBytes); growth > 256<<10 || string(host.out.Bytes()) != want {
			t.Errorf("%s: %d bytes were written with no poll; the reply is %.30q", source, growth, host.out.Bytes())
		}
	}
}

func TestEncodersAndDecodersObeyTheLimits(t *testing.T) {
	const greedy = "-ERR the script needs more than script-memory-limit"
	r := new(Runner)
	for source, want := range map[string]string{
		wide + `cjson.encode(t)`:                                            greedy,
		wide + `cmsgpack.pack(t)`:                                           greedy,
		wide + `return {map = {k = t}}`:                                     greedy,
		`cjson.decode('[' .. ('{},'):rep(1e6) .. '1]')`:                     greedy,
		`cmsgpack.unpack('\221\0\16\0\0' .. ('\144'):rep(2^20))`:            greedy,
		`cjson.encode_sparse_array(false, 0) cjson.encode({[2e9] = 1})`:     greedy,
		`cjson.decode_max_depth(2e9) cjson.decode(('['):rep(1e6))`:          "-ERR user_script:1: Found too many nested data structures",
		`cjson.encode_max_depth(2e9) local t = {} t[1] = t cjson.encode(t)`: "-ERR user_script:1: Cannot serialise, excessive nesting",
		`cmsgpack.unpack(('\145'):rep(1e6))`:                                "-ERR user_script:1: Bad data format in input.",
		`cmsgpack.unpack('\219\255\255\255\255')`:                           "-ERR user_script:1: Missing bytes in input.",
		`return bit.tohex(1, -2^31)`:                                        "$8\r\n00000001",
		`error({})`:                                                         "-ERR unknown error",
		// Censuses fall in the middle of decoding.
		`local text = '[[1],[2,{"a":"' .. ('x'):rep(3e6) .. '"}]]' for i = 1, 30 do local t = cjson.decode(text) assert(t[1][1] + t[2][1] == 3 and #t[2][2].a == 3e6) end return 1`: ":1",
	} {
		wantReply(t, r, 1<<32, source, want)
	}
}

func TestSettingsLastForOneRunAndTheRandomSequenceGoesOn(t *testing.T) {
	r := new(Runner)
	wantReply(t, r, 0, `cjson.encode_number_precision(2) math.randomseed(0) math.random() return cjson.encode(1/3)`, "$4\r\n0.33\r\n")
	wantReply(t, r, 0, `return cjson.encode(1/3) .. ' ' .. math.random(100)`, "$19\r\n0.33333333333333 75\r\n")
}

func FuzzDecoders(f *testing.F) {
	f.Add([]byte(`{"a": [1, -2.5e3, "\u00e9\ud83d\ude00\n"], "b": {"c": null, "d": true}}`), []byte("<!4bI3c0sd"))
	f.Add([]byte("\x93\x81\xa1a\xcb\x40\x09\x21\xfb\x54\x44\x2d\x18\xd1\xff\x00\xdc\x00\x01\xc3"), []byte(">Bc0i17x"))
	r := new(Runner)
	program := mustCompile(f, r, `local data, layout = ARGV[1], ARGV[2]
		local function same(a, b)
			if type(a) ~= 'table' or type(b) ~= 'table' then return a == b or a ~= a end
			for key, value in pairs(a) do if type(key) ~= 'table' and not same(value, b[key]) then return false end end
			return true
		end
		local ok, value = pcall(cjson.decode, data)
		if ok and pcall(cjson.encode, value) then cjson.decode(cjson.encode(value)) end
		ok, value = pcall(cmsgpack.unpack, data)
		if ok and #data < 16 then assert(same(value, cmsgpack.unpack(cmsgpack.pack(value))), 'MessagePack did not survive') end
		pcall(cmsgpack.unpack_limit, data, 2, #layout)
		pcall(struct.unpack, layout, data)
		pcall(struct.pack, layout, 1, data, -1, data)
		pcall(struct.size, layout)
		return 1`)
	f.Fuzz(func(t *testing.T, data, layout []byte) {
		if got := runProgram(r, program, &testHost{stepsLeft: 1 << 32}, data, layout); got != ":1\r\n" {
			t.Error(got)
		}
	})
}

func TestRunsShareALimit(t *testing.T) {
	const take = "local t = {} for i = 1, 700 do t[i] = string.rep('x', 1000) .. i end "
	r := &Runner{}
	want := func(source, reply string, during func()) {
		var out resp.Writer
		host := &testHost{stepsLeft: 1 << 30, reply: func() []byte {
			during()
			return []byte("+OK\r\n")
		}}
		r.Run(Request{Program: mustCompile(t, r, source), Host: host, MemoryLimitBytes: 1 << 20, SharedLimitBytes: 1 << 20}, &out)
		if !strings.HasPrefix(string(out.Bytes()), reply) {
			t.Errorf("%s: got %q, want %q", source, out.Bytes(), reply)
		}
	}
	want(take+"redis.call('PING') return #t", ":700", func() {
		want(take+"return #t", "-ERR "+ErrSharedLimit.Error(), nil)
		want("for i = 1, 9000 do local garbage = string.rep('x', 1000) .. i end return 1", ":1", nil)
	})
	want(take+"return #t", ":700", nil)
}
