package lua

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// luaError is the panic of a Lua error. The error's value is in State.thrown.
type luaError struct{}

// Throw raises an error with any value.
func (s *State) Throw(value Value) {
	s.thrown = value
	panic(luaError{})
}

// Errorf raises an error from a function written in Go. It names the line of the call.
func (s *State) Errorf(format string, args ...any) {
	s.Throw(s.NewString(s.Where(1) + fmt.Sprintf(format, args...)))
}

// Fail raises an error of the language itself. It names a line only if a Lua function is running.
func (s *State) Fail(message string) { s.Throw(s.NewString(s.Where(0) + message)) }

// Position is a line of a chunk.
type Position struct {
	// Chunk is the name that was given to Compile.
	Chunk string
	Line  int
}

func (f *frame) position() Position {
	p := f.function.prototype
	return Position{p.chunk.name, int(p.lines[max(0, f.pc-1)])}
}

// Position returns where the innermost Lua function is, or zero if there is none.
func (s *State) Position() Position {
	for i := len(s.frames) - 1; i >= 0; i-- {
		if f := &s.frames[i]; f.function.prototype != nil {
			return f.position()
		}
	}
	return Position{}
}

// Where returns the prefix for an error at a level of the calls, such as "name:3: ".
// Level 0 is the running function. The prefix is empty for a function written in Go.
func (s *State) Where(level int) string {
	for i := len(s.frames) - 1; i >= 0 && level >= 0; i-- {
		s.Spend(1)
		f := &s.frames[i]
		if level == 0 && f.function.prototype != nil {
			at := f.position()
			return fmt.Sprintf("%s:%d: ", shortChunkName(at.Chunk, runErrorNameBytes), at.Line)
		}
		level -= 1 + f.tailCalls
	}
	return ""
}

// The room that messages have for a chunk's name.
const (
	runErrorNameBytes    = 60
	syntaxErrorNameBytes = 80
)

// shortChunkName returns how a message names a chunk. A name that starts with neither
// "=" nor "@" is taken for the source itself.
func shortChunkName(name string, roomBytes int) string {
	name, _, _ = strings.Cut(name, "\x00")
	if literal, ok := strings.CutPrefix(name, "="); ok {
		return literal[:min(len(literal), roomBytes-1)]
	}
	if path, ok := strings.CutPrefix(name, "@"); ok {
		if room := roomBytes - 8; len(path) > room {
			return "..." + path[len(path)-room:]
		}
		return path
	}
	start := name[:min(len(name), roomBytes-17)]
	if end := strings.IndexAny(start, "\r\n"); end >= 0 {
		start = start[:end]
	}
	if len(start) < len(name) {
		start += "..."
	}
	return `[string "` + start + `"]`
}

// quotable returns as much of a name or a token as a message shows.
func quotable(text string) string {
	const maxQuotedBytes = 1024
	text, _, _ = strings.Cut(text[:min(len(text), maxQuotedBytes)], "\x00")
	return text
}

// noRegister is for a value that did not come straight from a register.
const noRegister = -1

// operandIn returns the variable that a frame's current instruction has in a register.
func (f *frame) operandIn(register int) (found operand, ok bool) {
	p := f.function.prototype
	if p == nil {
		return operand{}, false
	}
	i, _ := slices.BinarySearchFunc(p.operands, f.pc-1, func(o operand, pc int32) int { return cmp.Compare(o.pc, pc) })
	for ; i < len(p.operands) && p.operands[i].pc == f.pc-1; i++ {
		if int(p.operands[i].register) == register {
			found = p.operands[i]
			found.name = quotable(found.name)
			return found, true
		}
	}
	return operand{}, false
}

// failOperation raises the error for a value that does not allow an operation.
func (s *State) failOperation(operation string, v Value, register int) {
	if register != noRegister {
		if o, ok := s.frame().operandIn(register); ok {
			s.Fail(fmt.Sprintf("attempt to %s %s '%s' (a %s value)", operation, originNames[o.origin], o.name, v.Type()))
		}
	}
	s.Fail(fmt.Sprintf("attempt to %s a %s value", operation, v.Type()))
}

// calledAs returns the name by which the running function was called.
func (s *State) calledAs() operand {
	if len(s.frames) >= 2 {
		if caller := &s.frames[len(s.frames)-2]; caller.function.prototype != nil {
			switch in := caller.function.prototype.code[caller.pc-1]; in.op {
			case opForCall:
				return operand{name: "(for generator)"}
			case opCall, opTailCall:
				if o, ok := caller.operandIn(int(in.a)); ok {
					return o
				}
			}
		}
	}
	return operand{name: "?"}
}
