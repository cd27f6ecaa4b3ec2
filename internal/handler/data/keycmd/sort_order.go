package keycmd

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

var errNotNumeric = errors.New("One or more scores can't be converted into double") //nolint:staticcheck // Redis's text

// sortItem stands for an element while it is sorted. It is small and has no pointer, so it moves fast.
type sortItem struct {
	// rank sorts as the weight does. Under ALPHA it has only the weight's first bytes.
	rank     uint64
	position int
}

// missingTextRank is below that of any text, for a BY key that does not exist.
const missingTextRank = 0

func rankOfText(text []byte) uint64 {
	var first [8]byte
	copy(first[:], text)
	return 1<<63 | binary.BigEndian.Uint64(first[:])>>1
}

func rankOfScore(score float64) uint64 {
	if score < 0 {
		return ^math.Float64bits(score)
	}
	return math.Float64bits(score) | 1<<63 // which makes the two zeros equal
}

// sortRoom is the working memory of a sort.
type sortRoom struct {
	items []sortItem
	// elements are in their stored order.
	elements [][]byte
}

var sortRooms = sync.Pool{New: func() any { return new(sortRoom) }}

// maxReusedSortElements keeps a room that waits for its next use within about 160 KB.
const maxReusedSortElements = 4096

func (r *sortRoom) release() {
	if cap(r.elements) <= maxReusedSortElements {
		clear(r.elements)
		sortRooms.Put(r)
	}
}

// arrange fills room with the elements of v, and with their items in the final order.
func (s *sorter) arrange(v *value.Value, room *sortRoom) (err error) {
	if cap(room.elements) < v.Len() {
		room.items, room.elements = make([]sortItem, 0, v.Len()), make([][]byte, 0, v.Len())
	}
	items, elements := room.items[:0], room.elements[:0]
	// texts are the weights under ALPHA.
	texts := elements[:v.Len()]
	if s.alpha && s.by != nil {
		texts = make([][]byte, v.Len())
	}
	s.eachStored(v, 0, v.Len(), false, func(element []byte) bool {
		var weight []byte
		var rank uint64
		if weight, rank, err = s.weigh(element); err != nil {
			return false
		}
		if s.alpha {
			texts[len(items)] = weight
		}
		items, elements = append(items, sortItem{rank, len(items)}), append(elements, element)
		s.work(len(element) + len(weight))
		return true
	})
	if room.items, room.elements = items, elements; err != nil {
		return err
	}
	// Ties keep their order, if that is the same on every node.
	tiesByElement := !s.alpha || v.Kind() == value.KindSet
	slices.SortFunc(items, func(a, b sortItem) int {
		s.work(0)
		order := cmp.Compare(a.rank, b.rank)
		if order == 0 && s.alpha {
			order = s.compareTexts(texts[a.position], texts[b.position])
		}
		if order == 0 && tiesByElement {
			order = s.compareTexts(elements[a.position], elements[b.position])
		}
		switch {
		case order == 0:
			return a.position - b.position
		case s.descending:
			return -order
		}
		return order
	})
	return nil
}

func (s *sorter) compareTexts(a, b []byte) int {
	s.work(len(a))
	return bytes.Compare(a, b)
}

func (s *sorter) weigh(element []byte) (weight []byte, rank uint64, err error) {
	weight, found := element, true
	if s.by != nil {
		if weight, found, err = lookUpPattern(s.call, s.by, element); err != nil {
			return nil, 0, err
		}
	}
	switch {
	case !s.alpha:
		score, err := parseWeight(weight)
		return weight, rankOfScore(score), err
	case !found:
		return nil, missingTextRank, nil
	}
	return weight, rankOfText(weight), nil
}

// parseWeight is as lenient as a bare strtod.
func parseWeight(text []byte) (float64, error) {
	if n, ok := resp.ParseInt(text); ok {
		return float64(n), nil
	}
	if text, _, _ = bytes.Cut(text, []byte{0}); len(text) == 0 {
		return 0, nil
	}
	if score, ok := command.ParseFloat(bytes.TrimLeft(text, " \t\n\v\f\r")); ok {
		return score, nil
	}
	return 0, errNotNumeric
}
