package bench

import (
	"bytes"
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	longStringBytes = 256 << 20
	// firstEntryMillis gives all stream ids the same length.
	firstEntryMillis = 1_000_000_000_000
)

func tenthRow(id, title string) Row {
	row := stallRow(id, title)
	row.Target = Target{ratioAtMost, 1.0 / 10}
	return row
}

var (
	xrangeStall   = tenthRow("xrange", "XRANGE over 2M entries")
	bitcountStall = tenthRow("bitcount", "BITCOUNT of a 256 MB string")
	bitopStall    = tenthRow("bitop", "BITOP NOT of that string")
	longGetStall  = tenthRow("long-get", "reading that string, with MGET")
)

func streamAndStringWorkloads() []workload {
	return []workload{
		{[]Row{xrangeStall}, onEmptyServer(bigStream)},
		{[]Row{bitcountStall, bitopStall, longGetStall}, onEmptyServer(longString)},
	}
}

func bigStream(t *trial, s *target) error {
	key, count := bigTag+"stream", t.scaled(bigCount)
	id := func(i int) string { return strconv.Itoa(firstEntryMillis+i) + "-0" }
	err := s.Pipeline(count, func(dst []byte, i int) []byte {
		return appendValue(appendWords(dst, 1, "XADD", key, id(i), "f"), i, fieldValueBytes)
	}, nil)
	if err != nil {
		return err
	}
	var want []byte
	for i := range count {
		want = appendValue(appendWords(appendWords(want, 1, id(i)), 1, "f"), i, fieldValueBytes)
	}
	t.measure(xrangeStall, func() (float64, error) { return t.stallOnArray(s, want, count, "XRANGE", key, "-", "+") })
	return nil
}

func longString(t *trial, s *target) error {
	const pieceBytes, bitsPerByte = 64 << 10, 3
	key, inverse, pieces := bigTag+"string", bigTag+"inverse", min(t.scaled(longStringBytes), resp.DefaultMaxBulkBytes)/pieceBytes
	piece, size := strings.Repeat("a", pieceBytes), pieces*pieceBytes
	if err := s.Pipeline(pieces, func(dst []byte, _ int) []byte { return appendWords(dst, 0, "APPEND", key, piece) }, nil); err != nil {
		return err
	}
	t.measure(bitcountStall, func() (float64, error) {
		return t.stallOn(s, func() error { return s.expect(bitsPerByte*size, "BITCOUNT", key) })
	})
	t.measure(bitopStall, func() (float64, error) {
		stall, err := t.stallOn(s, func() error { return s.expect(size, "BITOP", "NOT", inverse, key) })
		return stall, cmp.Or(err, s.expect((8-bitsPerByte)*size, "BITCOUNT", inverse))
	})
	t.measure(longGetStall, func() (float64, error) {
		return t.stallOnArray(s, resp.AppendBulk(nil, bytes.Repeat([]byte(piece), pieces)), 1, "MGET", key)
	})
	return nil
}

// stallOnArray runs a command whose reply must be count elements, encoded as want.
func (t *trial) stallOnArray(s *target, want []byte, count int, args ...string) (float64, error) {
	body, stall, err := t.stallOnCapture(s, len(want), count, args)
	if err == nil && !bytes.Equal(body, want) {
		err = fmt.Errorf("%s: the reply has the wrong contents", args[0])
	}
	return stall, err
}
