package script

import (
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/sluice/sluice/internal/base/version"
	"github.com/sluice/sluice/internal/redis/resp"
)

// replicateAll is redis.REPL_ALL.
const replicateAll = 3

func (m *machine) redisLibrary() *lua.LTable {
	L := m.state
	library := L.SetFuncs(L.NewTable(), map[string]lua.LGFunction{
		"call":              func(L *lua.LState) int { return m.call(L, true) },
		"pcall":             func(L *lua.LState) int { return m.call(L, false) },
		"acl_check_cmd":     m.checkPermission,
		"log":               m.log,
		"setresp":           m.setProto,
		"register_function": m.registerFunction,
		"set_repl":          setReplication,
		"error_reply":       errorReply,
		"status_reply":      statusReply,
		"sha1hex":           sha1Hex,
		"replicate_commands": func(L *lua.LState) int {
			L.Push(lua.LTrue)
			return 1
		},
	})
	var major, minor, patch int
	_, _ = fmt.Sscanf(version.Redis, "%d.%d.%d", &major, &minor, &patch) // a constant
	for name, number := range map[string]int{
		"LOG_DEBUG": 0, "LOG_VERBOSE": 1, "LOG_NOTICE": 2, "LOG_WARNING": 3,
		"REPL_NONE": 0, "REPL_AOF": 1, "REPL_SLAVE": 2, "REPL_REPLICA": 2, "REPL_ALL": replicateAll,
		"REDIS_VERSION_NUM": major<<16 | minor<<8 | patch,
	} {
		library.RawSetString(name, lua.LNumber(number))
	}
	library.RawSetString("REDIS_VERSION", lua.LString(version.Redis))
	return library
}

func raise(L *lua.LState, reply string) int {
	L.Error(tagged(L, "err", lua.LString(reply)), 0)
	return 0
}

func (m *machine) commandArgs(L *lua.LState) (args [][]byte, objection string) {
	if m.registering != nil {
		return nil, "ERR commands cannot be run while a library is loading"
	}
	if L.GetTop() == 0 {
		return nil, "ERR Please specify at least one argument for this redis lib call"
	}
	args = make([][]byte, L.GetTop())
	for i := range args {
		switch arg := L.Get(i + 1).(type) {
		case lua.LString:
			m.charge(L, len(arg))
			args[i] = []byte(arg)
		case lua.LNumber:
			args[i] = resp.AppendDouble(nil, float64(arg))
		default:
			return nil, "ERR Lua redis lib command arguments must be strings or integers"
		}
	}
	return args, ""
}

func (m *machine) call(L *lua.LState, raises bool) int {
	args, objection := m.commandArgs(L)
	reply := resp.Reply{Kind: resp.KindError, Text: objection}
	if objection == "" {
		reply = m.callHost(args)
	}
	if raises && reply.Kind == resp.KindError {
		return raise(L, reply.Text)
	}
	L.Push(m.toLua(L, &reply))
	return 1
}

func (m *machine) callHost(args [][]byte) resp.Reply {
	// The interpreter would turn a broken invariant into a script's error, and the
	// server would go on with damaged data.
	defer func() {
		if broken := recover(); broken != nil {
			fmt.Fprintf(os.Stderr, "panic: %v\n\n%s", broken, debug.Stack())
			os.Exit(2)
		}
	}()
	m.meter.pacer.Step()
	return m.meter.host.Call(args, m.proto)
}

func (m *machine) checkPermission(L *lua.LState) int {
	args, objection := m.commandArgs(L)
	if objection != "" {
		return raise(L, objection)
	}
	permitted, err := m.meter.host.Permits(args)
	if err != nil {
		return raise(L, "ERR "+err.Error())
	}
	L.Push(lua.LBool(permitted))
	return 1
}

func (m *machine) log(L *lua.LState) int {
	levels := []slog.Level{slog.LevelDebug - 4, slog.LevelDebug, slog.LevelInfo, slog.LevelWarn}
	level, isNumber := L.Get(1).(lua.LNumber)
	switch {
	case L.GetTop() < 2:
		return raise(L, "ERR redis.log() requires two arguments or more.")
	case !isNumber:
		return raise(L, "ERR First argument must be a number (log level).")
	case !(level >= 0 && int(level) < len(levels)):
		return raise(L, "ERR Invalid debug level.")
	}
	var words []string
	for i := 2; i <= L.GetTop(); i++ {
		words = append(words, fmt.Sprintf("%.1024s", L.ToString(i)))
	}
	m.meter.host.Log(levels[int(level)], strings.Join(words, " "))
	return 0
}

func (m *machine) setProto(L *lua.LState) int {
	if L.GetTop() != 1 {
		return raise(L, "ERR redis.setresp() requires one argument.")
	}
	proto := L.ToInt(1)
	if proto != 2 && proto != 3 {
		return raise(L, "ERR RESP version must be 2 or 3.")
	}
	m.proto = proto
	return 0
}

func setReplication(L *lua.LState) int {
	if L.GetTop() != 1 || L.ToInt(1) != replicateAll {
		return raise(L, "ERR redis.set_repl() accepts only redis.REPL_ALL here: a write that is not replicated would be lost in a failover")
	}
	return 0
}

func errorReply(L *lua.LState) int {
	text, ok := L.Get(1).(lua.LString)
	message := strings.Trim(strings.TrimPrefix(string(text), "-"), "\r\n")
	if !ok || L.GetTop() != 1 {
		message = "ERR wrong number or type of arguments"
	} else if !strings.Contains(message, " ") {
		message = "ERR " + message
	}
	L.Push(tagged(L, "err", lua.LString(message)))
	return 1
}

func statusReply(L *lua.LState) int {
	if text, ok := L.Get(1).(lua.LString); ok && L.GetTop() == 1 {
		L.Push(tagged(L, "ok", text))
	} else {
		L.Push(tagged(L, "err", lua.LString("ERR wrong number or type of arguments")))
	}
	return 1
}

func sha1Hex(L *lua.LState) int {
	if L.GetTop() != 1 {
		return raise(L, "ERR wrong number of arguments")
	}
	L.Push(lua.LString(SHA([]byte(L.ToString(1)))))
	return 1
}
