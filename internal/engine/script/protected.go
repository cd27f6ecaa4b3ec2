package script

import (
	"slices"
	"sort"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	// maxNesting bounds protected calls and resumes. Each has a call stack of its own,
	// and together they must fit Go's, so one that is made from deepCalls or more
	// counts several times.
	maxNesting = 1000
	deepCalls  = 200
	errNesting = "C stack overflow"
	// maxIdleThreads covers the usual nesting of pcall.
	maxIdleThreads = 4
)

// protectedCall is a pcall or xpcall that caller made, and that runs on thread.
type protectedCall struct{ caller, thread *lua.LState }

// nest counts a protected call or resume that L makes, if the limit allows it. The
// caller takes weight off m.nesting afterwards.
func (m *machine) nest(L *lua.LState) (weight int, ok bool) {
	weight = 1
	if _, deep := L.GetStack(deepCalls); deep {
		weight = maxCallDepth / deepCalls
	}
	if m.nesting+weight > maxNesting {
		return 0, false
	}
	m.nesting += weight
	return weight, true
}

// openProtectedCalls replaces pcall, xpcall and error.
//
// On an error gopher-lua closes the upvalues of either every frame of the thread or
// none, where Lua closes those of the frames that it unwinds. So a protected call
// runs on a thread of its own, on which every frame is one to unwind.
func (m *machine) openProtectedCalls(globals *lua.LTable) {
	raise := m.state.NewFunction(m.raiseError)
	enter := m.guard(func(L *lua.LState, failure lua.LValue) lua.LValue { return errorValue(L, failure, raise) })
	// call runs L's stack as a function and its arguments, and leaves the results
	// there. It returns the error's value, or nil.
	call := func(L *lua.LState) lua.LValue {
		weight, ok := m.nest(L)
		if !ok {
			L.SetTop(0)
			return lua.LString(errNesting)
		}
		m.meterStack(L)
		thread, outer := m.takeThread(), len(m.protected)
		m.protected = append(m.protected, protectedCall{L, thread})
		defer func() { m.protected, m.nesting = slices.Delete(m.protected, outer, outer+1), m.nesting-weight }()
		thread.Push(enter)
		L.XMoveTo(thread, L.GetTop())
		failure := callGuarded(thread, lua.MultRet)
		if failure == nil {
			thread.XMoveTo(L, thread.GetTop())
		}
		// Not deferred: a panic may leave frames on the thread.
		m.giveThread(thread)
		return failure
	}
	globals.RawSetString("error", raise)
	globals.RawSetString("pcall", m.state.NewFunction(func(L *lua.LState) int {
		if callee := L.CheckAny(1); callee.Type() != lua.LTFunction && L.GetMetaField(callee, "__call") == lua.LNil {
			return outcome(L, lua.LString("attempt to call a "+callee.Type().String()+" value"))
		}
		failure := call(L)
		// Scripts written before Redis 7 expect a command's error as a string.
		if table, ok := failure.(*lua.LTable); ok {
			if text, ok := table.RawGetString("err").(lua.LString); ok {
				failure = text
			}
		}
		return outcome(L, failure)
	}))
	globals.RawSetString("xpcall", m.state.NewFunction(func(L *lua.LState) int {
		L.CheckFunction(1)
		handler := L.CheckFunction(2)
		L.SetTop(1)
		failure := call(L)
		if failure == nil {
			return outcome(L, nil)
		}
		// Without a debug library, the handler cannot tell that the stack is gone.
		L.Push(handler)
		L.Push(failure)
		if call(L) != nil {
			return outcome(L, lua.LString("error in error handling"))
		}
		return outcome(L, L.Get(1))
	}))
}

// outcome returns true and the values on the stack, or false and the failure.
func outcome(L *lua.LState, failure lua.LValue) int {
	if failure == nil {
		L.Insert(lua.LTrue, 1)
		return L.GetTop()
	}
	L.Push(lua.LFalse)
	L.Push(failure)
	return 2
}

func (m *machine) takeThread() (thread *lua.LState) {
	if last := len(m.idleThreads) - 1; last >= 0 {
		thread, m.idleThreads = m.idleThreads[last], m.idleThreads[:last]
		return thread
	}
	thread, _ = m.state.NewThread()
	m.adopt(thread)
	m.meter.charge(threadBytes)
	return thread
}

func (m *machine) giveThread(thread *lua.LState) {
	if thread.SetTop(0); !m.meterStack(thread) && len(m.idleThreads) < maxIdleThreads {
		m.idleThreads = append(m.idleThreads, thread)
	}
}

// errorValue returns a failure on a protected call's thread as the script sees it.
func errorValue(L *lua.LState, failure lua.LValue, raise *lua.LFunction) lua.LValue {
	// A library function that pcall called directly has no position to quote, and
	// starts its message with a stray space.
	text, isText := failure.(lua.LString)
	if _, nested := L.GetStack(2); isText && !nested {
		frame, _ := L.GetStack(0)
		if source, err := L.GetInfo("f", frame, lua.LNil); err == nil && source != raise {
			return lua.LString(strings.TrimPrefix(string(text), " "))
		}
	}
	return failure
}

// raiseError is error. The interpreter's counts levels from the wrong frame.
func (m *machine) raiseError(L *lua.LState) int {
	failure, level := L.Get(1), L.OptInt(2, 1)
	if level > 0 && lua.LVCanConvToString(failure) {
		failure = lua.LString(m.position(L, level) + failure.String())
	}
	L.Error(failure, 0)
	return 0
}

// position returns the prefix for an error at a level of L's calls, which go on in
// the threads that made protected calls.
func (m *machine) position(L *lua.LState, level int) string {
	for _, call := range slices.Backward(m.protected) {
		missing := func(level int) bool {
			_, ok := L.GetStack(level)
			return !ok
		}
		if call.thread != L || !missing(level) {
			break
		}
		// The thread's last level is the guard, which stands for the caller's level 0.
		level -= sort.Search(level, missing) - 1
		L = call.caller
	}
	if frame, ok := L.GetStack(level); ok {
		if _, err := L.GetInfo("l", frame, lua.LNil); err == nil && frame.CurrentLine > 0 {
			return L.Where(level) + " "
		}
	}
	return ""
}
