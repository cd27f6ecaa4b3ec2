package scriptcmd

import (
	"testing"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/script"
)

// newProver returns a runner that knows commands with each kind of key.
func newProver() *script.Runner {
	f := &family{Parts: Parts{Dispatcher: command.NewDispatcher(nil, nil)}}
	spec := func(name string, flags command.Flags, keys ...command.KeySpec) command.Spec {
		return command.Spec{Name: name, Arity: -1, Flags: flags, Keys: keys, Run: func(*command.Call) {}, Summary: "A test."}
	}
	f.Dispatcher.Register(command.Family("test", 0,
		spec("time", 0),
		spec("get", 0, command.Key(1, command.RO)),
		spec("set", 0, command.Key(1, command.RW)),
		spec("rename", 0, command.Key(1, command.RW), command.Key(2, command.RW)),
		spec("del", 0, command.KeyRange(1, -1, 1, command.RW)),
		spec("mset", 0, command.KeyRange(1, -1, 2, command.RW)),
		spec("blpop", 0, command.KeyRange(1, -2, 1, command.RW)),
		spec("object|freq", 0, command.Key(2, command.RO)),
		spec("zunion", 0, command.CountedKeys(1, command.RO)),
		spec("flushall", command.HoldsEverything),
	)...)
	return &script.Runner{NamesOnlyKeys: f.namesOnlyKeys}
}

func TestWhichScriptsAreProvedToUseOnlyDeclaredKeys(t *testing.T) {
	proved := []string{
		`return 1`,
		`return redis.call('SET', KEYS[1], ARGV[1] .. 'x', tostring(redis.call('time')[1]))`,
		`local key, call = KEYS[#KEYS], redis.pcall return call('get', key), redis.sha1hex(key .. 'x')`,
		`local key if ARGV[1] then key = KEYS[1] else key = KEYS[2] end redis.call('get', key)`,
		`for _, key in ipairs(KEYS) do redis.call('del', key) end for i = 1, #KEYS do redis.call('get', KEYS[i]) end`,
		`redis.call('del', unpack(KEYS)) redis.call('set', KEYS[1], unpack(ARGV))`,
		`redis.call('mset', KEYS[1], 1, KEYS[2], 2) redis.call('blpop', KEYS[1], 0) redis.call('object', 'freq', KEYS[1])`,
		`local function move(from, to) return redis.call('rename', from, to) end move(KEYS[1], KEYS[2]) move(KEYS[2], KEYS[1])`,
		`local function first(keys) return redis.call('get', keys[1]) end return first(KEYS)`,
		`return pcall(redis.call, 'get', KEYS[1])`,
	}
	unproved := []string{
		`redis.call('get', 'fixed')`,
		`redis.call('get', ARGV[1])`,
		`redis.call('get', KEYS[1] .. ':more')`,
		`redis.call('get', KEYS[1] or ARGV[1])`,
		`redis.call('get', ARGV[1] or KEYS[1])`,
		`redis.call(ARGV[1], KEYS[1])`,
		`local name = 'get' if ARGV[1] then name = 'rename' end redis.call(name, KEYS[1], ARGV[1])`,
		`redis.call(unpack(ARGV))`,
		`redis.call('rename', KEYS[1], unpack(ARGV))`,
		`redis.call('rename', unpack(ARGV))`,
		`redis.call('mset', KEYS[1], unpack(ARGV))`,
		`redis.call('blpop', KEYS[1], ARGV[1], 0)`,
		`redis.call('object', ARGV[1], 'fixed')`,
		`redis.call('zunion', 1, KEYS[1])`,
		`redis.call('flushall')`,
		`local key = KEYS[1] for i = 1, 2 do redis.call('get', key) key = ARGV[1] end`,
		`local key = KEYS[1] local function change() key = 'x' end change() redis.call('get', key)`,
		`local a, key = unpack(ARGV) redis.call('get', key)`,
		`local a, key = 1, KEYS[1] a, key = unpack(ARGV) redis.call('get', key)`,
		`for key in ipairs(KEYS) do redis.call('get', key) end`,
		`for _, key in ipairs(ARGV) do redis.call('get', key) end`,
		`local ipairs = function() return next, ARGV end for _, key in ipairs(KEYS) do redis.call('get', key) end`,
		`local KEYS = ARGV redis.call('get', KEYS[1])`,
		`KEYS[1] = 'x' redis.call('get', KEYS[1])`,
		`local alias = KEYS alias[1] = 'x' redis.call('get', KEYS[1])`,
		`local alias = KEYS or {} alias[1] = 'x' redis.call('get', KEYS[1])`,
		`local _, alias = pairs(KEYS) alias[1] = 'x' redis.call('get', KEYS[1])`,
		`local t = {keys = KEYS} t.keys[1] = 'x' redis.call('get', KEYS[1])`,
		`local function change(t) t[1] = 'x' end change(KEYS) redis.call('get', KEYS[1])`,
		`local f = rawset if ARGV[2] then f = function(t) end end f(KEYS, 1, 'x') redis.call('get', KEYS[1])`,
		`local function run(f) f(KEYS, 1, 'x') end run(rawset) redis.call('get', KEYS[1])`,
		`local f = function(t) end local function run(g) f = g end run(rawset) f(KEYS, 1, 'x') redis.call('get', KEYS[1])`,
		`table.insert(KEYS, 1, 'x') redis.call('get', KEYS[1])`,
		`setmetatable(KEYS, {__index = ARGV}) redis.call('get', KEYS[9])`,
		`local function get(key) return redis.call('get', key) end get(KEYS[1]) get('x')`,
		`local function get(key) return redis.call('get', key) end get(KEYS[1]) pcall(get, 'x')`,
		`local function get(key) return redis.call('get', key) end local function apply(f) f('x') end get(KEYS[1]) apply(get)`,
		`local function get(_, key) return redis.call('get', key) end get(unpack(ARGV))`,
		`local t = {} function t:get(key) return redis.call('get', key) end t:get('x')`,
		`local t = {redis.call} t[1]('get', 'x')`,
		`redis['ca' .. 'll']('get', 'x')`,
		`for _, f in pairs(redis) do pcall(f, 'get', 'x') end`,
		`_G.redis.call('get', 'x')`,
		`loadstring("redis.call('get', 'x')")()`,
	}
	runner := newProver()
	for want, sources := range map[bool][]string{true: proved, false: unproved} {
		for _, source := range sources {
			if program, err := runner.Compile([]byte(source)); err != nil || program.UsesOnlyDeclaredKeys() != want {
				t.Errorf("%s: want %v; error %v", source, want, err)
			}
		}
	}
}

func TestWhichFunctionsAreProvedToUseOnlyDeclaredKeys(t *testing.T) {
	runner := newProver()
	for source, want := range map[string]bool{
		`redis.register_function('f', function(keys) return redis.call('get', keys[1]) end)`:                                                                                                                         true,
		`local function f(keys) return redis.call('get', keys[1]) end redis.register_function{function_name = 'f', callback = f}`:                                                                                    true,
		`redis.register_function('f', function(keys, args) return redis.call('get', args[1]) end)`:                                                                                                                   false,
		`local function f(keys) return redis.call('get', keys[1]) end redis.register_function('f', function(_, args) return f(args) end)`:                                                                            false,
		`local function f(keys) return redis.call('get', keys[1]) end local t = {function_name = 'f', callback = f} redis.register_function(t) redis.register_function('g', function(_, args) t.callback(args) end)`: false,
	} {
		if library, err := runner.CompileLibrary("#!lua name=l\n" + source); err != nil || library.Functions[0].UsesOnlyDeclaredKeys() != want {
			t.Errorf("%s: want %v; error %v", source, want, err)
		}
	}
}
