package lualib

import (
	"math"

	"github.com/sluice/sluice/internal/engine/lua"
)

// The tags of MessagePack. Where a type has several sizes, this is the tag of the
// smallest, and the next ones follow it.
const (
	tagShortMap    = 0x80
	tagShortArray  = 0x90
	tagShortString = 0xa0
	tagNil         = 0xc0
	tagFalse       = 0xc2
	tagTrue        = 0xc3
	tagFloat32     = 0xca
	tagFloat64     = 0xcb
	tagUint8       = 0xcc
	tagInt8        = 0xd0
	tagString8     = 0xd9
	tagArray16     = 0xdc
	tagMap16       = 0xde
	tagShortMinus  = 0xe0
)

// maxPackDepth is where cmsgpack writes nil for a table, which ends cycles.
const maxPackDepth = 16

var msgpackEntries = []lua.Entry{
	lua.Func("pack", packAll),
	lua.Func("unpack", func(s *lua.State) int { return unpackValues(s, 0, 0) }),
	lua.Func("unpack_one", func(s *lua.State) int { return unpackValues(s, 1, s.OptionalInt32Arg(2, 0)) }),
	lua.Func("unpack_limit", func(s *lua.State) int { return unpackValues(s, s.Int32Arg(2), s.OptionalInt32Arg(3, 0)) }),
	{Name: "_NAME", Value: lua.String("cmsgpack")},
	{Name: "_VERSION", Value: lua.String("lua-cmsgpack 0.4.0")},
}

type packer struct {
	s   *lua.State
	out lua.Buffer
}

func packAll(s *lua.State) int {
	if s.Count() == 0 {
		s.ArgError(0, "MessagePack pack needs input.")
	}
	p := packer{s, s.NewBuffer()}
	for n := range s.Count() {
		p.value(s.Arg(n+1), 0)
	}
	return s.Return(p.out.Value())
}

func (p packer) value(v lua.Value, depth int) {
	p.s.Spend(8)
	switch {
	case v.IsString():
		p.count(uint64(len(v.Text())), tagShortString, 32, tagString8, 1)
		p.out.String(v.Text())
	case v.IsNumber():
		p.number(v.Float())
	case v == lua.Bool(true):
		p.out.Byte(tagTrue)
	case v == lua.Bool(false):
		p.out.Byte(tagFalse)
	case v.Table() != nil && depth < maxPackDepth:
		p.table(v.Table(), depth+1)
	default:
		p.out.Byte(tagNil)
	}
}

func (p packer) tagged(tag byte, n uint64, sizeBytes int) {
	p.out.Byte(tag)
	for shift := 8 * (sizeBytes - 1); shift >= 0; shift -= 8 {
		p.out.Byte(byte(n >> shift))
	}
}

// count writes n inside shortTag if it is below shortLimit, and otherwise in the
// narrowest form that fits, starting with tag and sizeBytes.
func (p packer) count(n uint64, shortTag byte, shortLimit uint64, tag byte, sizeBytes int) {
	if n < shortLimit {
		p.out.Byte(shortTag | byte(n))
		return
	}
	for ; sizeBytes < 8 && n >= 1<<(8*sizeBytes); sizeBytes *= 2 {
		tag++
	}
	p.tagged(tag, n, sizeBytes)
}

func (p packer) number(f float64) {
	n := lua.Truncate(f)
	switch isWhole := float64(n) == f; {
	case isWhole && n >= 0:
		p.count(uint64(n), 0, 128, tagUint8, 1)
	case isWhole && n >= -32:
		p.out.Byte(byte(n))
	case isWhole:
		tag, sizeBytes := byte(tagInt8), 1
		for ; n < -1<<(8*sizeBytes-1); sizeBytes *= 2 {
			tag++
		}
		p.tagged(tag, uint64(n), sizeBytes)
	case float64(float32(f)) == f:
		p.tagged(tagFloat32, uint64(math.Float32bits(float32(f))), 4)
	default:
		p.tagged(tagFloat64, math.Float64bits(f), 8)
	}
}

// table writes an array if the keys are exactly 1 to n, and otherwise a map.
func (p packer) table(t *lua.Table, depth int) {
	entries, last, allIndexes := 0, 0.0, true
	for key := range p.s.Entries(t) {
		entries++
		index := key.Float()
		allIndexes = allIndexes && key.IsNumber() && index >= 1 && index == math.Floor(index)
		last = max(last, index)
	}
	if allIndexes && last == float64(entries) {
		p.count(uint64(entries), tagShortArray, 16, tagArray16, 2)
		for i := range entries {
			p.value(t.Item(i+1), depth)
		}
		return
	}
	p.count(uint64(entries), tagShortMap, 16, tagMap16, 2)
	for key, value := range p.s.Entries(t) {
		p.value(key, depth)
		p.value(value, depth)
	}
}
