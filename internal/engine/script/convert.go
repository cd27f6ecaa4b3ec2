package script

import (
	"errors"
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/sluice/sluice/internal/redis/resp"
)

// maxReplyDepth bounds the nesting of a script's result, which may be circular.
const maxReplyDepth = 100

func tagged(L *lua.LState, tag string, value lua.LValue) *lua.LTable {
	table := L.CreateTable(0, 1)
	table.RawSetString(tag, value)
	return table
}

// toLua converts a command's reply.
func (m *machine) toLua(L *lua.LState, reply *resp.Reply) lua.LValue {
	m.charge(L, bytesPerInstruction+len(reply.Text))
	m.meter.pacer.Step()
	switch reply.Kind {
	case resp.KindInt:
		return lua.LNumber(reply.Int)
	case resp.KindBulk:
		return lua.LString(reply.Text)
	case resp.KindSimple:
		return tagged(L, "ok", lua.LString(reply.Text))
	case resp.KindError:
		return tagged(L, "err", lua.LString(reply.Text))
	case resp.KindBool:
		return lua.LBool(reply.Int != 0)
	case resp.KindDouble:
		return tagged(L, "double", lua.LNumber(reply.Float))
	case resp.KindBigNumber:
		return tagged(L, "big_number", lua.LString(reply.Text))
	case resp.KindVerbatim:
		format, text, _ := strings.Cut(reply.Text, ":")
		verbatim := tagged(L, "format", lua.LString(format))
		verbatim.RawSetString("string", lua.LString(text))
		return tagged(L, "verbatim_string", verbatim)
	case resp.KindNull:
		if m.proto == 3 {
			return lua.LNil
		}
		return lua.LFalse
	case resp.KindMap:
		table := L.NewTable()
		for i := 0; i+1 < len(reply.Elems); i += 2 {
			table.RawSet(m.toLua(L, &reply.Elems[i]), m.toLua(L, &reply.Elems[i+1]))
		}
		return tagged(L, "map", table)
	case resp.KindSet:
		table := L.NewTable()
		for i := range reply.Elems {
			table.RawSet(m.toLua(L, &reply.Elems[i]), lua.LTrue)
		}
		return tagged(L, "set", table)
	}
	table := L.CreateTable(len(reply.Elems), 0)
	for i := range reply.Elems {
		table.RawSetInt(i+1, m.toLua(L, &reply.Elems[i]))
	}
	return table
}

// writeReply converts a script's result.
func (m *machine) writeReply(out *resp.Writer, result lua.LValue, depth int) error {
	m.meter.pacer.Step()
	// A small table that holds the same table many times over is a huge reply.
	size := bytesPerInstruction
	if text, ok := result.(lua.LString); ok {
		size += len(text)
	}
	if m.meter.charge(int64(size)); m.meter.stopped != nil {
		return m.meter.stopped
	}
	switch result := result.(type) {
	case lua.LString:
		out.BulkString(string(result))
	case lua.LNumber:
		if f := float64(result); math.Abs(f) < math.MaxInt64 {
			out.Int(int64(f))
		} else {
			out.Int(math.MinInt64)
		}
	case lua.LBool:
		switch {
		case m.proto == 3:
			out.Bool(bool(result))
		case bool(result):
			out.Int(1)
		default:
			out.Null()
		}
	case *lua.LTable:
		if depth > maxReplyDepth {
			return errors.New("reached lua stack limit")
		}
		if !writeTaggedScalar(out, result) {
			return m.writeAggregate(out, result, depth+1)
		}
	default:
		out.Null()
	}
	return nil
}

func writeTaggedScalar(out *resp.Writer, table *lua.LTable) bool {
	if text, ok := table.RawGetString("err").(lua.LString); ok {
		out.Error(strings.TrimPrefix(string(text), "-"))
	} else if text, ok := table.RawGetString("ok").(lua.LString); ok {
		out.Simple(string(text))
	} else if number, ok := table.RawGetString("double").(lua.LNumber); ok {
		out.Double(float64(number))
	} else if digits, ok := table.RawGetString("big_number").(lua.LString); ok {
		out.BigNumber(strings.NewReplacer("\r", " ", "\n", " ").Replace(string(digits)))
	} else if verbatim, ok := table.RawGetString("verbatim_string").(*lua.LTable); ok {
		format, hasFormat := verbatim.RawGetString("format").(lua.LString)
		text, hasText := verbatim.RawGetString("string").(lua.LString)
		if !hasFormat || !hasText {
			return false
		}
		out.Verbatim((string(format) + "   ")[:3], string(text))
	} else {
		return false
	}
	return true
}

func (m *machine) writeAggregate(out *resp.Writer, table *lua.LTable, depth int) error {
	var elements []lua.LValue
	if pairs, ok := table.RawGetString("map").(*lua.LTable); ok {
		for key, value := pairs.Next(lua.LNil); key != lua.LNil; key, value = pairs.Next(key) {
			elements = append(elements, key, value)
		}
		out.Map(len(elements) / 2)
	} else if members, ok := table.RawGetString("set").(*lua.LTable); ok {
		for key, _ := members.Next(lua.LNil); key != lua.LNil; key, _ = members.Next(key) {
			elements = append(elements, key)
		}
		out.Set(len(elements))
	} else {
		for next := table.RawGetInt(1); next != lua.LNil; next = table.RawGetInt(len(elements) + 1) {
			elements = append(elements, next)
		}
		out.Array(len(elements))
	}
	for _, element := range elements {
		if err := m.writeReply(out, element, depth); err != nil {
			return err
		}
	}
	return nil
}
