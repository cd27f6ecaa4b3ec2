package script

import (
	"fmt"
	"log/slog"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/engine/lua"
	"github.com/sluice/sluice/internal/engine/lua/stdlib"
	"github.com/sluice/sluice/internal/redis/resp"
)

// Host is the server, as a running script sees it.
type Host interface {
	// Call runs a command, and returns its reply in the given protocol version. The host
	// may keep neither args nor, after the next call, expect the reply to be read.
	Call(args [][]byte, proto int) (reply []byte)
	// Permits reports whether the user may run a command. An error says that there
	// is no such command.
	Permits(args [][]byte) (bool, error)
	// Poll is called after every few tens of microseconds of work, and not at all by a
	// short script. It should yield to other clients. An error stops the script.
	Poll(steps int) error
	// AllowAnyKey comes before a program whose source may name undeclared keys.
	AllowAnyKey() error
	// TryAllowAnyKey is AllowAnyKey, unless that would mean waiting.
	TryAllowAnyKey() bool
	Log(level slog.Level, message string)
}

// Runner compiles programs and runs them, any number at once. The zero value is ready.
type Runner struct {
	// NamesOnlyKeys reports whether a command, as the source writes it, can touch no key
	// but those in the places that are marked. If it is nil, no program UsesOnlyDeclaredKeys.
	NamesOnlyKeys func(CallSite) bool

	// Memory totals what the runs have borrowed. Their hosts may borrow from it too.
	Memory budget.Pool

	machines pool[machine]
	random   stdlib.Sequence
}

// Request is one run of a program.
type Request struct {
	Program    *Program
	Keys, Args [][]byte
	Host       Host
	// MemoryLimitBytes is the most that the run's own values may take.
	MemoryLimitBytes int64
	// SharedLimitBytes, unless it is 0, is the most that all runs together may take.
	SharedLimitBytes int64
}

// Run runs a program and writes its result, or its error, to out.
func (r *Runner) Run(request Request, out *resp.Writer) {
	mark := out.Mark()
	failed := r.withMachine(func(m *machine) *failure {
		if !request.Program.isProven {
			if err := request.Host.AllowAnyKey(); err != nil {
				return &failure{reply: "ERR " + err.Error()}
			}
		}
		m.state.Shared.LimitBytes = request.SharedLimitBytes
		if request.Program.library != nil {
			return m.runFunction(&request, out)
		}
		return m.runScript(&request, out)
	})
	if failed == nil {
		return
	}
	out.Rewind(mark)
	if at := failed.position; at.Line > 0 {
		out.Errorf("%s script: %s, on %s:%d.", failed.reply, request.Program.Name, at.Chunk, at.Line)
	} else {
		out.Error(failed.reply)
	}
}

// withMachine lends a machine to work. A fault of the interpreter costs one reply and that
// machine. A command's panic is passed on, since the data may be damaged.
func (r *Runner) withMachine(work func(*machine) *failure) (failed *failure) {
	m := r.machines.take()
	if m == nil {
		m = newMachine()
		m.random.Shared, m.state.Shared.Loan = &r.random, new(r.Memory.NewLoan())
	}
	defer func() {
		m.state.Shared.Loan.Return() // a panic skips the end of the run
		m.state.Shared.LimitBytes = 0
		if m.inHost {
			return
		}
		if caught := recover(); caught != nil {
			failed = &failure{reply: fmt.Sprintf("ERR the interpreter failed: %v", caught)}
			return
		}
		r.machines.give(m)
	}()
	return work(m)
}

func (m *machine) runScript(request *Request, out *resp.Writer) *failure {
	s, globals := &m.state, m.scriptGlobals
	s.Globals = globals
	failed := m.run(request.Host, request.MemoryLimitBytes, nil, func() *failure {
		globals.Rebind(nameKeys, stringTable(s, request.Keys, lua.Borrow))
		globals.Rebind(nameArgs, stringTable(s, request.Args, lua.Borrow))
		s.PushChunk(request.Program.code)
		return m.callAndReply(0, out)
	})
	globals.Rebind(nameKeys, lua.Bool(false))
	globals.Rebind(nameArgs, lua.Bool(false))
	return failed
}

func (m *machine) runFunction(request *Request, out *resp.Writer) *failure {
	s, library := &m.state, request.Program.library
	loaded := library.instances.take()
	// Earlier calls may have left their keys in an instance that they changed. A call that was
	// admitted before the change holds its keys already, and so must not wait for its turn.
	if loaded != nil && loaded.kept.HasChanged() && !request.Host.TryAllowAnyKey() {
		library.giveBack(loaded)
		loaded = nil
	}
	if loaded == nil {
		var failed *failure
		if loaded, failed = m.load(library, request.Host); failed != nil {
			return failed
		}
	}
	s.Globals = sharedEnvironment().functionGlobals
	failed := m.run(request.Host, request.MemoryLimitBytes, &loaded.kept, func() *failure {
		// The function may keep its arguments, so they are copied.
		s.Push(loaded.callbacks[request.Program.Name])
		s.Push(stringTable(s, request.Keys, s.NewStringFrom))
		s.Push(stringTable(s, request.Args, s.NewStringFrom))
		return m.callAndReply(2, out)
	})
	if failed == nil || !failed.isHalt {
		library.giveBack(loaded)
	}
	return failed
}

func (m *machine) callAndReply(argCount int, out *resp.Writer) *failure {
	if failed := m.try(argCount); failed != nil {
		return failed
	}
	if !m.writeResult(out, m.state.Arg(1), 0) {
		return &failure{reply: "ERR reached lua stack limit"}
	}
	return nil
}

func stringTable(s *lua.State, items [][]byte, convert func([]byte) lua.Value) lua.Value {
	table := s.NewList(len(items))
	for i, item := range items {
		s.Spend(2)
		s.SetItem(table, i+1, convert(item))
	}
	return table.Value()
}
