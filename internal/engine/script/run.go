package script

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"

	lua "github.com/yuin/gopher-lua"

	"github.com/sluice/sluice/internal/redis/resp"
)

// Host is the server, as a running script sees it.
type Host interface {
	// Call runs a command and returns its reply in the given protocol version.
	Call(args [][]byte, proto int) resp.Reply
	// Permits reports whether the user may run a command. An error says that there
	// is no such command.
	Permits(args [][]byte) (bool, error)
	// Interrupted returns an error once the script must stop. It is called often.
	Interrupted() error
	Log(level slog.Level, message string)
}

// maxIdleMachines bounds the interpreters that are kept for reuse.
const maxIdleMachines = 16

// Runner runs programs, any number at once. The zero value is ready.
type Runner struct {
	// mu guards idle.
	mu   sync.Mutex
	idle []*machine
}

func (r *Runner) take(host Host, limitBytes int64) (m *machine) {
	r.mu.Lock()
	if last := len(r.idle) - 1; last >= 0 {
		m, r.idle = r.idle[last], r.idle[:last]
	}
	r.mu.Unlock()
	if m == nil {
		m = newMachine()
	}
	m.meter = meter{Context: m.meter.Context, host: host, limitBytes: limitBytes}
	m.proto, m.errorLine = 2, 0
	m.library.Reset()
	return m
}

func (r *Runner) give(m *machine) {
	m.state.SetTop(0)
	m.globals.RawSetString("KEYS", lua.LNil)
	m.globals.RawSetString("ARGV", lua.LNil)
	m.meter.host = nil
	r.mu.Lock()
	defer r.mu.Unlock()
	// One that ran long may have grown its stack, or still refer to much.
	if len(r.idle) < maxIdleMachines && m.meter.stopped == nil && m.meter.baseBytes == 0 && stackBytes(m.state) <= grownStackBytes {
		r.idle = append(r.idle, m)
	}
}

// Request is one run of a program.
type Request struct {
	Program    *Program
	Keys, Args [][]byte
	Host       Host
	// MemoryLimitBytes is the most by which the run may grow the heap.
	MemoryLimitBytes int64
}

// Run runs a program and writes its result, or its error, to out.
func (r *Runner) Run(request Request, out *resp.Writer) {
	m, mark := r.take(request.Host, request.MemoryLimitBytes), out.Mark()
	defer func() {
		// The interpreter can panic while it handles an error, and is then unfit for reuse.
		if caught := recover(); caught != nil {
			out.Rewind(mark)
			out.Error(fmt.Sprintf("ERR the interpreter failed: %v", caught))
			return
		}
		r.give(m)
	}()
	L, program := m.state, request.Program
	keys, args := stringTable(L, request.Keys), stringTable(L, request.Args)
	chunk := scriptChunk
	if program.library == nil {
		m.globals.RawSetString("KEYS", keys)
		m.globals.RawSetString("ARGV", args)
		L.Push(m.enter)
		L.Push(L.NewFunctionFromProto(program.code))
	} else {
		loaded, err := m.load(program.library)
		if err != nil {
			out.Error("ERR " + err.Error())
			return
		}
		chunk = functionChunk
		L.Push(m.enter)
		L.Push(loaded.callbacks[program.Name])
		L.Push(keys)
		L.Push(args)
	}
	if failure := callGuarded(L, 1); failure != nil {
		out.Error(fmt.Sprintf("%s script: %s, on @%s:%d.", m.errorText(failure), program.Name, chunk, max(1, m.errorLine)))
		return
	}
	if err := m.writeReply(out, L.Get(-1), 0); err != nil {
		out.Rewind(mark)
		out.Error("ERR " + err.Error())
	}
}

// errorText returns a failure as an error reply, with its code.
func (m *machine) errorText(failure lua.LValue) string {
	if m.meter.stopped != nil {
		return "ERR " + m.meter.stopped.Error()
	}
	if table, ok := failure.(*lua.LTable); ok {
		if text, ok := table.RawGetString("err").(lua.LString); ok {
			return string(text)
		}
		return "ERR unknown error"
	}
	return "ERR " + strings.TrimSpace(failure.String())
}

func stringTable(L *lua.LState, items [][]byte) *lua.LTable {
	table := L.CreateTable(len(items), 0)
	for i, item := range items {
		table.RawSetInt(i+1, lua.LString(item))
	}
	return table
}
