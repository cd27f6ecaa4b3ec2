package script

import (
	"bytes"

	"github.com/sluice/sluice/internal/engine/lua"
	"github.com/sluice/sluice/internal/redis/resp"
)

// The keys of the tables that stand for replies which Lua has no type for.
var (
	nameErr       = lua.Name("err")
	nameOK        = lua.Name("ok")
	nameDouble    = lua.Name("double")
	nameBigNumber = lua.Name("big_number")
	nameVerbatim  = lua.Name("verbatim_string")
	nameFormat    = lua.Name("format")
	nameString    = lua.Name("string")
	nameMap       = lua.Name("map")
	nameSet       = lua.Name("set")
	nameCounted   = lua.Name("ignore_error_stats_update")
)

func tagged(s *lua.State, tag, value lua.Value) lua.Value {
	table := s.NewTable(0, 1)
	s.RawSet(table, tag, value)
	return table.Value()
}

// replyReader turns a command's reply into Lua values. The server has just written the
// reply, so it is known to be well formed.
type replyReader struct {
	s     *lua.State
	rest  []byte
	proto int
}

func (r *replyReader) value() lua.Value {
	s := r.s
	s.Spend(16)
	end := bytes.IndexByte(r.rest, '\n')
	kind, line := resp.Kind(r.rest[0]), r.rest[1:end-1]
	r.rest = r.rest[end+1:]
	switch kind {
	case resp.KindSimple:
		return tagged(s, nameOK, s.NewStringFrom(line))
	case resp.KindError:
		failure := tagged(s, nameErr, s.NewStringFrom(line))
		s.RawSet(failure.Table(), nameCounted, lua.Bool(true)) // Redis has it, and scripts may encode it
		return failure
	case resp.KindBool:
		return lua.Bool(line[0] == 't')
	case resp.KindDouble:
		number, _ := s.ToNumber(lua.Borrow(line))
		return tagged(s, nameDouble, lua.Number(number))
	case resp.KindBigNumber:
		return tagged(s, nameBigNumber, s.NewStringFrom(line))
	}
	n, _ := resp.ParseInt(line)
	switch {
	case kind == resp.KindInt:
		return lua.Number(float64(n))
	case kind != resp.KindNull && n >= 0:
		return r.contents(kind, int(n))
	case r.proto == 3:
		return lua.Nil
	}
	return lua.Bool(false)
}

// contents reads a string of so many bytes, or an aggregate of so many entries.
func (r *replyReader) contents(kind resp.Kind, size int) lua.Value {
	s := r.s
	switch kind {
	case resp.KindBulk:
		return s.NewStringFrom(r.takeText(size))
	case resp.KindVerbatim:
		format, text, _ := bytes.Cut(r.takeText(size), []byte(":"))
		verbatim := tagged(s, nameString, s.NewStringFrom(text))
		s.RawSet(verbatim.Table(), nameFormat, s.NewStringFrom(format))
		return tagged(s, nameVerbatim, verbatim)
	case resp.KindMap:
		entries := s.NewTable(0, 0)
		for range size {
			s.RawSet(entries, r.value(), r.value())
		}
		return tagged(s, nameMap, entries.Value())
	case resp.KindSet:
		members := s.NewTable(0, 0)
		for range size {
			s.RawSet(members, r.value(), lua.Bool(true))
		}
		return tagged(s, nameSet, members.Value())
	}
	items := s.NewList(size)
	for i := range size {
		s.SetItem(items, i+1, r.value())
	}
	return items.Value()
}

func (r *replyReader) takeText(sizeBytes int) []byte {
	text := r.rest[:sizeBytes]
	r.rest = r.rest[sizeBytes+len("\r\n"):]
	return text
}
