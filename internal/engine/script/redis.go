package script

import (
	"crypto/sha1"
	"encoding/hex"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/base/version"
	"github.com/sluice/sluice/internal/engine/lua"
	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// replicateAll is redis.REPL_ALL.
	replicateAll = 3
	// A command counts as commandSteps, and argSteps for each argument, so that the host is
	// polled before a big one and after a dozen small ones.
	commandSteps = 512
	argSteps     = 16
	// maxIdleArgs bounds the list of arguments that a machine keeps.
	maxIdleArgs = 256
)

func redisEntries() []lua.Entry {
	var major, minor, patch int
	_, _ = fmt.Sscanf(version.Redis, "%d.%d.%d", &major, &minor, &patch) // a constant
	number := func(name string, n int) lua.Entry { return lua.Entry{Name: name, Value: lua.Int(n)} }
	return []lua.Entry{
		lua.Func("call", func(s *lua.State) int { return callCommand(s, true) }),
		lua.Func("pcall", func(s *lua.State) int { return callCommand(s, false) }),
		lua.Func("log", log),
		lua.Func("setresp", setProto),
		lua.Func("sha1hex", sha1Hex),
		lua.Func("error_reply", errorReply),
		lua.Func("status_reply", statusReply),
		lua.Func("set_repl", setReplication),
		lua.Func("acl_check_cmd", checkPermission),
		lua.Func("register_function", registerFunction),
		lua.Func("replicate_commands", func(s *lua.State) int { return s.Return(lua.Bool(true)) }),
		// These are for Redis's debugger, and do the same there when it is off.
		lua.Func("breakpoint", func(s *lua.State) int { return s.Return(lua.Bool(false)) }),
		lua.Func("debug", func(*lua.State) int { return 0 }),
		number("LOG_DEBUG", 0), number("LOG_VERBOSE", 1), number("LOG_NOTICE", 2), number("LOG_WARNING", 3),
		number("REPL_NONE", 0), number("REPL_AOF", 1), number("REPL_SLAVE", 2), number("REPL_REPLICA", 2), number("REPL_ALL", replicateAll),
		number("REDIS_VERSION_NUM", major<<16|minor<<8|patch),
		{Name: "REDIS_VERSION", Value: lua.String(version.Redis)},
		{Name: "SERVER_NAME", Value: lua.String("sluice")},
	}
}

func errorTable(s *lua.State, reply string) lua.Value { return tagged(s, nameErr, s.NewString(reply)) }

func raise(s *lua.State, reply string) { s.Throw(errorTable(s, reply)) }

// collectArgs sets m.args, which share the memory of the script's strings.
func (m *machine) collectArgs(s *lua.State) (objection string) {
	if m.registering != nil {
		return "ERR commands cannot be run while a library is loading"
	}
	if s.Count() == 0 {
		return "ERR Please specify at least one argument for this redis lib call"
	}
	s.Spend(commandSteps)
	const sliceBytes, numberBytes = 24, 24
	s.Charge(max(0, s.Count()-maxIdleArgs) * (sliceBytes + numberBytes))
	m.args, m.digits = slices.Grow(m.args[:0], s.Count()), m.digits[:0]
	for n := 1; n <= s.Count(); n++ {
		value := s.Arg(n)
		arg := value.Bytes()
		if value.IsNumber() {
			start := len(m.digits)
			m.digits = resp.AppendDouble(m.digits, value.Float())
			arg = slices.Clip(m.digits[start:])
		} else if !value.IsString() {
			return "ERR Lua redis lib command arguments must be strings or integers"
		}
		s.Spend(argSteps + len(arg)/lua.BytesPerStep)
		m.args = append(m.args, arg)
	}
	return ""
}

// dropArgs keeps a command's arguments from holding memory afterwards.
func (m *machine) dropArgs() {
	clear(m.args)
	if cap(m.args) > maxIdleArgs {
		m.args, m.digits = nil, nil
	}
}

func callCommand(s *lua.State, raises bool) int {
	m := machineOf(s)
	var result lua.Value
	objection := m.collectArgs(s)
	failed := objection != ""
	if failed {
		result = errorTable(s, objection)
	} else {
		m.inHost = true
		reply := replyReader{s, m.host.Call(m.args, m.proto), m.proto}
		m.inHost = false
		failed = resp.Kind(reply.rest[0]) == resp.KindError
		result = reply.value()
	}
	m.dropArgs()
	if failed && raises {
		s.Throw(result)
	}
	return s.Return(result)
}

func checkPermission(s *lua.State) int {
	m := machineOf(s)
	defer m.dropArgs()
	if objection := m.collectArgs(s); objection != "" {
		raise(s, objection)
	}
	permitted, err := m.host.Permits(m.args)
	if err != nil {
		raise(s, "ERR "+err.Error())
	}
	return s.Return(lua.Bool(permitted))
}

func log(s *lua.State) int {
	const maxLogBytes = 4096
	levels := [...]slog.Level{slog.LevelDebug - 4, slog.LevelDebug, slog.LevelInfo, slog.LevelWarn}
	number, isNumber := s.ToNumber(s.Arg(1))
	level := lua.Truncate(number)
	switch {
	case s.Count() < 2:
		raise(s, "ERR redis.log() requires two arguments or more.")
	case !isNumber:
		raise(s, "ERR First argument must be a number (log level).")
	case level < 0 || level >= int64(len(levels)):
		raise(s, "ERR Invalid debug level.")
	}
	var words []string
	for n, room := 2, maxLogBytes; n <= s.Count() && room > 0; n++ {
		s.Spend(argSteps)
		if text, ok := s.ToText(s.Arg(n)); ok {
			word := text.Text()[:min(len(text.Text()), room)]
			words, room = append(words, strings.Clone(word)), room-len(word)-1
		}
	}
	s.Spend(commandSteps)
	machineOf(s).host.Log(levels[level], strings.Join(words, " "))
	return 0
}

// wholeArg returns an argument as a whole number, or 0 if it is no number.
func wholeArg(s *lua.State, n int) int {
	number, ok := s.ToNumber(s.Arg(n))
	if !ok {
		return 0
	}
	return int(lua.Truncate(number))
}

func setProto(s *lua.State) int {
	if s.Count() != 1 {
		raise(s, "ERR redis.setresp() requires one argument.")
	}
	proto := wholeArg(s, 1)
	if proto != 2 && proto != 3 {
		raise(s, "ERR RESP version must be 2 or 3.")
	}
	machineOf(s).proto = proto
	return 0
}

func setReplication(s *lua.State) int {
	if s.Count() != 1 || wholeArg(s, 1) != replicateAll {
		raise(s, "ERR redis.set_repl() accepts only redis.REPL_ALL here: a write that is not replicated would be lost in a failover")
	}
	return 0
}

const errReplyArgs = "ERR wrong number or type of arguments"

func errorReply(s *lua.State) int {
	if s.Count() != 1 || !s.Arg(1).IsString() {
		return s.Return(errorTable(s, errReplyArgs))
	}
	s.Spend(min(len(s.Arg(1).Text()), maxLineBytes) / 4)
	code, message, hasCode := strings.Cut(strings.TrimPrefix(lineOf(s.Arg(1)), "-"), " ")
	if !hasCode {
		code, message = "ERR", code
	}
	return s.Return(errorTable(s, code+" "+strings.Trim(message, "\r\n")))
}

func statusReply(s *lua.State) int {
	if s.Count() != 1 || !s.Arg(1).IsString() {
		return s.Return(errorTable(s, errReplyArgs))
	}
	return s.Return(tagged(s, nameOK, s.Arg(1)))
}

func sha1Hex(s *lua.State) int {
	if s.Count() != 1 {
		raise(s, "ERR wrong number of arguments")
	}
	text, _ := s.ToText(s.Arg(1))
	hash := sha1.New()
	for piece := range slices.Chunk(text.Bytes(), lua.PieceBytes/4) {
		s.Spend(64 + len(piece)/2)
		hash.Write(piece)
	}
	digits := s.Allocate(2 * sha1.Size)
	hex.Encode(digits, hash.Sum(nil))
	return s.Return(lua.Borrow(digits))
}
