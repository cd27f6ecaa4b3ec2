package workload

import (
	"math/bits"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/redis/rdb"
)

// BigForm is a way of making a big key in one step. A server logs each in its own way.
type BigForm int

// The forms. Those from BigTransaction on are too slow to repeat all the time.
const (
	BigPush BigForm = iota
	BigString
	BigRestore
	BigTransaction
	BigStore
)

// smallElementsEach stand for one element where the work should lie in their number.
const smallElementsEach = 20

// commands returns what makes the key, as a transaction if there are several, and the reply of measuredBy to it.
func (f BigForm) commands(key, element string, count int) (commands [][]string, measure int64) {
	push := func(key, element string, count int) []string {
		return append([]string{"RPUSH", key}, slices.Repeat([]string{element}, count)...)
	}
	small, many := element[:len(element)/smallElementsEach], count*smallElementsEach
	switch f {
	case BigString:
		for _, b := range []byte(element) {
			measure += int64(count * bits.OnesCount8(b))
		}
		return [][]string{{"SET", key, strings.Repeat(element, count)}}, measure
	case BigRestore:
		return [][]string{{"RESTORE", key, "0", listPayload(element, count)}}, int64(count)
	case BigTransaction:
		return slices.Repeat([][]string{push(key, small, smallElementsEach)}, count), int64(many)
	case BigStore:
		source := key + ":source"
		return [][]string{push(source, small, many), {"SORT", source, "ALPHA", "STORE", key}, {"UNLINK", source}}, int64(many)
	default:
		return [][]string{push(key, element, count)}, int64(count)
	}
}

// measuredBy counts a string's bits, since a missing piece would leave its length as it is.
func (f BigForm) measuredBy() string {
	if f == BigString {
		return "BITCOUNT"
	}
	return "LLEN"
}

func listPayload(element string, count int) string {
	var payload strings.Builder
	w := rdb.NewPayloadWriter(&payload, rdb.Options{Version: rdb.VersionRedis70})
	w.BeginList(count)
	for range count {
		w.Element([]byte(element))
	}
	_ = w.Close() // a Builder takes everything
	return payload.String()
}
