package script

import (
	"strings"

	"github.com/sluice/sluice/internal/engine/lua"
	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// maxResultDepth bounds the nesting of a script's result, which may be circular.
	maxResultDepth = 2000
	// elementBytes is about what a reply's element takes besides its text.
	elementBytes = 16
)

var lineBreaksToSpaces = strings.NewReplacer("\r", " ", "\n", " ")

// writeResult converts what a script has returned, and reports false if it is nested too deeply.
func (m *machine) writeResult(out *resp.Writer, result lua.Value, depth int) bool {
	// A small table that holds one table many times over is a huge reply.
	m.state.Charge(elementBytes)
	m.state.Spend(16)
	out.Reserve(4 * elementBytes)
	switch result.Type() {
	case lua.TypeString:
		out.BulkHeader(len(result.Text()))
		m.finishString(out, result)
	case lua.TypeNumber:
		out.Int(lua.Truncate(result.Float()))
	case lua.TypeBoolean:
		switch {
		case m.proto == 3:
			out.Bool(result.IsTrue())
		case result.IsTrue():
			out.Int(1)
		default:
			out.Null()
		}
	case lua.TypeTable:
		return m.writeTaggedScalar(out, result.Table()) || depth < maxResultDepth && m.writeAggregate(out, result.Table(), depth+1)
	default:
		out.Null()
	}
	return true
}

// finishString writes the text and the end of a string whose header has been written.
func (m *machine) finishString(out *resp.Writer, text lua.Value) {
	rest := text.Bytes()
	m.state.Charge(len(rest))
	if len(rest) > lua.PieceBytes {
		out.Reserve(len(rest) + elementBytes)
	}
	for len(rest) > 0 {
		piece := rest[:min(len(rest), lua.PieceBytes)]
		m.state.Spend(len(piece) / lua.BytesPerStep)
		out.Raw(piece)
		rest = rest[len(piece):]
	}
	out.BulkEnd()
}

// writeTaggedScalar writes a table such as {ok = "OK"}, and reports false for any other.
func (m *machine) writeTaggedScalar(out *resp.Writer, table *lua.Table) bool {
	before := out.Len()
	if text := table.Field(nameErr); text.IsString() {
		out.Error(strings.TrimRight(lineOf(text), "\r\n"))
	} else if text := table.Field(nameOK); text.IsString() {
		out.Simple(lineOf(text))
	} else if number := table.Field(nameDouble); number.IsNumber() {
		out.Double(number.Float())
	} else if digits := table.Field(nameBigNumber); digits.IsString() {
		out.BigNumber(lineBreaksToSpaces.Replace(digits.Text()[:min(len(digits.Text()), maxLineBytes)]))
	} else if verbatim := table.Field(nameVerbatim).Table(); verbatim != nil && verbatim.Field(nameFormat).IsString() && verbatim.Field(nameString).IsString() {
		format, text := verbatim.Field(nameFormat).Text(), verbatim.Field(nameString)
		format, _, _ = strings.Cut(format[:min(len(format), 3)], "\x00")
		out.VerbatimHeader((format + "   ")[:3], len(text.Text()))
		m.finishString(out, text)
		return true
	} else {
		return false
	}
	m.state.Charge(out.Len() - before)
	m.state.Spend((out.Len() - before) / 4)
	return true
}

func (m *machine) writeAggregate(out *resp.Writer, table *lua.Table, depth int) bool {
	if entries := table.Field(nameMap).Table(); entries != nil {
		out.Map(m.countEntries(entries))
		return m.writeEntries(out, entries, true, depth)
	}
	if members := table.Field(nameSet).Table(); members != nil {
		out.Set(m.countEntries(members))
		return m.writeEntries(out, members, false, depth)
	}
	length := 0
	for !table.Item(length + 1).IsNil() {
		m.state.Spend(1)
		length++
	}
	out.Array(length)
	for i := range length {
		if !m.writeResult(out, table.Item(i+1), depth) {
			return false
		}
	}
	return true
}

func (m *machine) countEntries(table *lua.Table) (count int) {
	for range m.state.Entries(table) {
		count++
	}
	return count
}

func (m *machine) writeEntries(out *resp.Writer, table *lua.Table, withValues bool, depth int) bool {
	for key, value := range m.state.Entries(table) {
		if !m.writeResult(out, key, depth) || withValues && !m.writeResult(out, value, depth) {
			return false
		}
	}
	return true
}
