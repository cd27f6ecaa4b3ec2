package lualib

import (
	"math"

	"github.com/sluice/sluice/internal/engine/lua"
)

const errBadFormat = "Bad data format in input."

type unpacker struct {
	s    *lua.State
	rest string
}

// unpackValues returns up to limit values from an offset on, after the offset of the next
// one, or -1 at the end. With neither a limit nor an offset, it returns just all the values.
func unpackValues(s *lua.State, limit, offset int) int {
	data := s.StringArg(1)
	if offset < 0 || limit < 0 {
		// Redis's message has the length in place of the limit.
		s.Errorf("Invalid request to unpack with offset of %d and limit of %d.", offset, len(data))
	} else if offset > len(data) {
		s.Errorf("Start offset %d greater than input length %d.", offset, len(data))
	}
	wantsAll := limit == 0 && offset == 0
	s.SetCount(2)
	u, count := unpacker{s, data[offset:]}, 0
	for ; u.rest != "" && (wantsAll || count < limit); count++ {
		if count == lua.MaxResults {
			s.Errorf("stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)")
		}
		s.Push(u.value(0))
	}
	if wantsAll {
		return count
	}
	if u.rest == "" {
		s.SetArg(2, lua.Int(-1))
	} else {
		s.SetArg(2, lua.Int(len(data)-len(u.rest)))
	}
	return count + 1
}

func (u *unpacker) take(sizeBytes uint64) (taken string) {
	if sizeBytes > uint64(len(u.rest)) {
		u.s.Errorf("Missing bytes in input.")
	}
	taken, u.rest = u.rest[:sizeBytes], u.rest[sizeBytes:]
	return taken
}

func (u *unpacker) integer(sizeBytes uint64) (n uint64) {
	for _, c := range []byte(u.take(sizeBytes)) {
		n = n<<8 | uint64(c)
	}
	return n
}

func (u *unpacker) value(depth int) lua.Value {
	u.s.Spend(8)
	switch tag := u.integer(1); {
	case tag < tagShortMap || tag >= tagShortMinus:
		return lua.Int(int(int8(tag)))
	case tag < tagShortString:
		return u.table(tag%16, tag < tagShortArray, depth)
	case tag < tagNil:
		return u.s.NewString(u.take(tag - tagShortString))
	case tag == tagNil:
		return lua.Nil
	case tag == tagFalse || tag == tagTrue:
		return lua.Bool(tag == tagTrue)
	case tag == tagFloat32:
		return lua.Number(float64(math.Float32frombits(uint32(u.integer(4)))))
	case tag == tagFloat64:
		return lua.Number(math.Float64frombits(u.integer(8)))
	case tag >= tagUint8 && tag < tagInt8:
		// Redis reads the widest as signed.
		return lua.Number(float64(int64(u.integer(1 << (tag - tagUint8)))))
	case tag >= tagInt8 && tag < tagInt8+4:
		sizeBytes := uint64(1) << (tag - tagInt8)
		spareBits := 64 - 8*sizeBytes
		return lua.Number(float64(int64(u.integer(sizeBytes)<<spareBits) >> spareBits))
	case tag >= tagString8 && tag < tagArray16:
		return u.s.NewString(u.take(u.integer(1 << (tag - tagString8))))
	case tag >= tagArray16:
		return u.table(u.integer(2<<(tag%2)), tag >= tagMap16, depth)
	}
	u.s.Errorf(errBadFormat)
	return lua.Nil
}

func (u *unpacker) table(count uint64, isMap bool, depth int) lua.Value {
	if depth > maxDepth {
		u.s.Errorf(errBadFormat)
	}
	t := u.s.NewTable(0, 0)
	for i := range count {
		key := lua.Number(float64(i + 1))
		if isMap {
			key = u.value(depth + 1)
		}
		u.s.RawSet(t, key, u.value(depth+1))
	}
	return t.Value()
}
