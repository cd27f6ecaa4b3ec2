package script

import (
	"errors"
	"fmt"
	"strings"

	"github.com/sluice/sluice/internal/engine/lua"
	"github.com/sluice/sluice/internal/engine/lua/stdlib"
	"github.com/sluice/sluice/internal/engine/script/lualib"
)

// machine is one interpreter. It runs one program at a time, and implements lua.Host.
type machine struct {
	state         lua.State
	scriptGlobals *lua.Table

	// The rest is about the program that is running.
	host   Host
	proto  int
	random stdlib.Random
	json   lualib.JSONSettings
	// registering is set while a library's top-level code runs.
	registering *instance
	// args and digits are for the command that is being called.
	args   [][]byte
	digits []byte
	// inHost says that the host is running a command.
	inHost bool
}

func newMachine() *machine {
	shared := sharedEnvironment()
	m := &machine{scriptGlobals: shared.newGlobals(nameKeys, nameArgs)}
	m.state.StringMetatable = shared.stringMetatable
	return m
}

func machineOf(s *lua.State) *machine { return s.Host().(*machine) }

// Poll implements lua.Host.
func (m *machine) Poll(steps int) error { return m.host.Poll(steps) }

// MemoryLimitError says that a script has passed its memory limit.
func MemoryLimitError(limitBytes int64) error {
	return fmt.Errorf("the script needs more than script-memory-limit, which is %d bytes", limitBytes)
}

// ErrSharedLimit says that a script has been stopped for the memory of all scripts together.
var ErrSharedLimit = errors.New("the scripts that are running need more memory together than the node can spare")

// failure is how a program ended that did not return.
type failure struct {
	// reply is an error reply, with its code.
	reply string
	// position is zero if no Lua function was running.
	position lua.Position
	// isHalt says that the program was cut off at any point, even inside a change to a table.
	isHalt bool
}

// run calls body, which returns nil on success, as one run of the interpreter.
func (m *machine) run(host Host, limitBytes int64, kept *lua.Kept, body func() *failure) (failed *failure) {
	m.host, m.proto, m.json = host, 2, lualib.DefaultJSONSettings
	err := m.state.Run(m, limitBytes, kept, func() { failed = body() })
	m.host = nil
	m.random.Finish()
	if err == nil {
		return failed
	}
	failed = &failure{isHalt: true}
	if halt, ok := errors.AsType[*lua.Halt](err); ok {
		failed.position = halt.Position
	}
	if errors.Is(err, lua.ErrMemoryLimit) {
		err = MemoryLimitError(limitBytes)
	} else if errors.Is(err, lua.ErrSharedLimit) {
		err = ErrSharedLimit
	}
	failed.reply = "ERR " + err.Error()
	return failed
}

// try calls the function that was pushed before so many arguments, and leaves its first result.
func (m *machine) try(argCount int) *failure {
	s := &m.state
	var position lua.Position
	if s.Try(argCount, 1, func() { position = s.Position() }) {
		return nil
	}
	return &failure{reply: errorReplyFor(s, s.Pop()), position: position}
}

func errorReplyFor(s *lua.State, thrown lua.Value) string {
	table := thrown.Table()
	if table == nil {
		return "ERR " + lineOf(stdlib.ToString(s, thrown))
	}
	if text, ok := s.ToText(table.Field(nameErr)); ok {
		return lineOf(text)
	}
	return "ERR unknown error"
}

// maxLineBytes bounds an error or a status, which the server handles in one piece.
const maxLineBytes = 1 << 20

// lineOf returns a copy of a string, as far as it can be an error or a status.
func lineOf(v lua.Value) string {
	text := v.Text()
	text, _, _ = strings.Cut(text[:min(len(text), maxLineBytes)], "\x00")
	return strings.Clone(text)
}
