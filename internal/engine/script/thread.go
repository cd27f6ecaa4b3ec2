package script

import (
	"errors"
	"fmt"
	"reflect"

	lua "github.com/yuin/gopher-lua"
)

const (
	// threadBytes is what a new thread is charged.
	threadBytes = 64 << 10
	// grownStackBytes leaves room for the 8,000 values that Redis lets unpack return.
	// A bigger stack is metered, and not kept.
	grownStackBytes = 256 << 10
	valueBytes      = 16
)

// throw panics with an error that seems to have its traceback. The interpreter would
// build one, with a line for every tail call ever made.
func throw(value lua.LValue) {
	panic(&lua.ApiError{Type: lua.ApiErrorRun, Object: value, StackTrace: "-"})
}

// adopt puts a new thread under the meter.
func (m *machine) adopt(thread *lua.LState) {
	thread.SetContext(&m.meter)
	thread.Panic = func(L *lua.LState) { throw(L.Get(-1)) }
}

// guard returns a function that calls its first argument with the rest. On an error
// it asks describe for the value, while the failed frames are still there.
func (m *machine) guard(describe func(L *lua.LState, failure lua.LValue) lua.LValue) *lua.LFunction {
	return m.state.NewFunction(func(L *lua.LState) int {
		defer func() {
			if caught := recover(); caught != nil {
				closeUpvalues(L)
				if failure, ok := caught.(*lua.ApiError); ok {
					throw(describe(L, failure.Object))
				}
				throw(describe(L, lua.LString(fmt.Sprint(caught))))
			}
		}()
		L.Call(L.GetTop()-1, lua.MultRet)
		return L.GetTop()
	})
}

// closeUpvalues lets closures outlive L's frames. Raising an error does that, but a
// panic such as a stack overflow does not.
func closeUpvalues(L *lua.LState) {
	defer func() { _ = recover() }()
	L.Error(lua.LNil, 0)
}

// callGuarded runs L's stack as a guard, a function and its arguments. It returns
// the error's value, or nil.
func callGuarded(L *lua.LState, results int) lua.LValue {
	if err := L.PCall(L.GetTop()-1, results, nil); err != nil {
		if failure := (*lua.ApiError)(nil); errors.As(err, &failure) {
			return failure.Object
		}
		return lua.LString(err.Error())
	}
	return nil
}

// stackField leads to a thread's values, whose capacity the interpreter does not export.
var stackField = func() []int {
	registry, _ := reflect.TypeFor[lua.LState]().FieldByName("reg")
	array, _ := registry.Type.Elem().FieldByName("array")
	return []int{registry.Index[0], array.Index[0]}
}()

func stackBytes(thread *lua.LState) int64 {
	return int64(reflect.ValueOf(thread).Elem().FieldByIndex(stackField).Cap()) * valueBytes
}

// meterStack accounts for a thread that control leaves, and reports whether its stack
// has grown. A few instructions can add megabytes to it.
func (m *machine) meterStack(thread *lua.LState) (grown bool) {
	sizeBytes := stackBytes(thread)
	if grown = sizeBytes > grownStackBytes; grown {
		m.meter.notice(sizeBytes)
	}
	return grown
}
