package rdb

import (
	"math"
	"strconv"
)

// str reads a whole string. The result is in *scratch or in the read buffer, so
// it is valid until the next read.
func (in *input) str(scratch *[]byte) []byte {
	first := in.byte()
	*scratch = (*scratch)[:0]
	switch first {
	case stringInt8, stringInt16, stringInt32:
		*scratch = in.appendInteger(*scratch, first)
	case stringLZF:
		in.expand(scratch, nil)
	default:
		n := in.lengthFrom(first)
		if n <= uint64(len(in.buf)-in.pos) {
			in.pos += int(n)
			return in.buf[in.pos-int(n) : in.pos]
		}
		for uint64(len(*scratch)) < n && in.err == nil {
			*scratch = append(*scratch, in.some(n-uint64(len(*scratch)))...)
		}
	}
	return *scratch
}

// keptStr reads a whole string into *scratch, where it outlives later reads.
func (in *input) keptStr(scratch *[]byte) []byte {
	s := in.str(scratch)
	*scratch = append((*scratch)[:0], s...)
	return *scratch
}

func (in *input) appendInteger(dst []byte, first byte) []byte {
	return strconv.AppendInt(dst, littleEndian(in.take(1<<(first-stringInt8))), 10)
}

func (in *input) skipStr() {
	switch first := in.byte(); first {
	case stringInt8, stringInt16, stringInt32:
		in.take(1 << (first - stringInt8))
	case stringLZF:
		compressed := in.length()
		in.length()
		in.skip(compressed)
	default:
		in.skip(in.lengthFrom(first))
	}
}

// pieces reads a string and passes it to emit: whole if it fits the buffer, and
// otherwise in order, a piece at a time.
func (in *input) pieces(scratch *[]byte, emit func(piece []byte, total int64) error) {
	*scratch = (*scratch)[:0]
	switch first := in.byte(); first {
	case stringInt8, stringInt16, stringInt32:
		if *scratch = in.appendInteger(*scratch, first); in.err == nil {
			in.fail(emit(*scratch, int64(len(*scratch))))
		}
	case stringLZF:
		in.expand(scratch, emit)
	default:
		total := in.lengthFrom(first)
		if total > math.MaxInt64 {
			in.fail(damaged("a string claims %d bytes", total))
		}
		if total == 0 && in.err == nil {
			in.fail(emit(nil, 0))
		}
		for left := total; left > 0 && in.err == nil && in.need(int(min(left, bufferBytes))); {
			piece := in.some(left)
			left -= uint64(len(piece))
			in.fail(emit(piece, int64(total)))
		}
	}
}

// expand reads an LZF string into the empty *out. With emit, it hands the
// output over whenever a piece is full, and keeps only the window that later
// tokens may refer to.
func (in *input) expand(out *[]byte, emit func(piece []byte, total int64) error) {
	compressed, total := in.length(), in.length()
	if total > math.MaxInt64-lzfMaxMatch {
		in.fail(damaged("a compressed string claims %d bytes", total))
	}
	var emitted uint64
	window := 0 // (*out)[:window] has been emitted
	for compressed > 0 && in.err == nil && in.need(int(min(compressed, lzfMaxToken))) {
		limit := window + int(total-emitted)
		if emit != nil {
			limit = min(limit, window+bufferBytes)
		}
		src := in.buf[in.pos:]
		expanded, used, ok := lzfExpand(*out, src[:min(compressed, uint64(len(src)))], limit)
		*out = expanded
		in.pos += used
		compressed -= uint64(used)
		fresh := expanded[window:]
		if !ok || used == 0 || emitted+uint64(len(fresh)) > total {
			in.fail(damaged("invalid LZF compression"))
			return
		}
		if emit != nil && len(fresh) >= bufferBytes && compressed > 0 {
			in.fail(emit(fresh, int64(total)))
			emitted += uint64(len(fresh))
			window = copy(expanded, expanded[len(expanded)-lzfWindow:])
			*out = expanded[:window]
		}
	}
	fresh := (*out)[window:]
	if got := emitted + uint64(len(fresh)); got != total {
		in.fail(damaged("a compressed string has %d bytes, not %d", got, total))
	}
	if emit != nil && in.err == nil {
		in.fail(emit(fresh, int64(total)))
	}
}
