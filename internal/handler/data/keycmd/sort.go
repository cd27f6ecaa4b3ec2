package keycmd

import (
	"bytes"
	"slices"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

const (
	// directSortElements and directSortBytes bound a sort that runs under a slot lock.
	directSortElements = 128
	directSortBytes    = 64 << 10
	// comparedBytesPerStep makes comparing long elements count as several steps.
	comparedBytesPerStep = 4 << 10
)

// sorter is one run of SORT.
type sorter struct {
	sortOptions
	// call reads the keys that patterns name. It is nil if there are no patterns.
	call *command.Call
	// paced is false under a slot lock.
	paced bool
	pacer pace.Pacer
}

func sortKey(c *command.Call) {
	options, ok := parseSortOptions(c)
	if !ok {
		return
	}
	v := c.Tx.Get(c.Args[1])
	if !slices.Contains([]value.Kind{value.KindNone, value.KindList, value.KindSet, value.KindZSet}, v.Kind()) {
		c.Out.Error(command.ErrWrongType)
		return
	}
	s := sorter{sortOptions: options}
	if !c.MayBuild(s.workingBytes(&v)) {
		return
	}
	if s.unsorted && v.Kind() == value.KindSet && (s.store != nil || c.InScript()) {
		// A set's own order differs from node to node, and this result must not.
		s.unsorted, s.alpha, s.by = false, true, nil
	}
	if s.by != nil || s.gets != nil {
		s.call = c
	}
	small := s.call == nil && v.Len() <= directSortElements && v.SizeBytes() <= directSortBytes
	s.paced = !small
	if !small && s.call == nil && s.store == nil {
		c.StreamOwned(v.Clone(), s.reply)
		return
	}
	if !small {
		c.Tx.Long()
	}
	if s.store == nil {
		_ = s.reply(c.Out, v) // only a deferred reply can fail
	} else {
		s.storeResult(c, &v)
	}
}

// workingBytes estimates the memory that sorting v takes, a stored result included.
func (s *sorter) workingBytes(v *value.Value) (sizeBytes int64) {
	const bytesPerElement = 64
	if !s.unsorted {
		sizeBytes = bytesPerElement * int64(v.Len())
	}
	if s.store != nil {
		sizeBytes += v.UnpackedBytes()
	}
	return sizeBytes
}

func (s sorter) reply(w *resp.Writer, v value.Value) (sendErr error) {
	start := w.Mark()
	first, end := s.window(v.Len())
	w.Array((end - first) * max(1, len(s.gets)))
	err := s.project(&v, func(text []byte, found bool) bool {
		if found {
			w.Bulk(text)
		} else {
			w.Null()
		}
		sendErr = w.Spill()
		return sendErr == nil
	})
	if err != nil {
		// Nothing has been sent: only patterns fail late, and they are not deferred.
		w.Rewind(start)
		w.Error("ERR " + err.Error())
	}
	return sendErr
}

func (s *sorter) storeResult(c *command.Call, v *value.Value) {
	result := c.Store().New(value.KindList)
	err := s.project(v, func(text []byte, _ bool) bool {
		result.List().Append(text)
		return true
	})
	if err != nil {
		c.Tx.Discard(result)
		c.Out.Error("ERR " + err.Error())
		return
	}
	c.StoreResult(s.store, result, keyspace.ClassList, "sortstore")
}

func (s *sorter) work(textBytes int) {
	if s.paced {
		s.pacer.Steps(1 + textBytes/comparedBytesPerStep)
	}
}

// project emits each element that LIMIT selects or, with GET, what its patterns name.
func (s *sorter) project(v *value.Value, emit func(text []byte, found bool) bool) (err error) {
	visit := func(element []byte) bool {
		if s.work(len(element)); s.gets == nil {
			return emit(element, true)
		}
		for _, pattern := range s.gets {
			var text []byte
			var found bool
			text, found, err = lookUpPattern(s.call, pattern, element)
			if s.work(len(text)); err != nil || !emit(text, found) {
				return false
			}
		}
		return true
	}
	start, end := s.window(v.Len())
	if s.unsorted {
		s.eachStored(v, start, end, s.descending, visit)
		return err
	}
	room := sortRooms.Get().(*sortRoom)
	defer room.release()
	err = s.arrange(v, room)
	for i := start; err == nil && i < end && visit(room.elements[room.items[i].position]); i++ {
	}
	return err
}

// eachStored yields the elements from start up to end, counted from the back if
// reverse is set and the collection has one.
func (s *sorter) eachStored(v *value.Value, start, end int, reverse bool, yield func([]byte) bool) {
	if reverse && v.Kind() != value.KindSet {
		start, end = v.Len()-end, v.Len()-start
	}
	switch {
	case start == end:
	case v.Kind() == value.KindList:
		v.List().Range(start, end, reverse)(yield)
	case v.Kind() == value.KindZSet:
		v.ZSet().Range(start, end, reverse)(func(member []byte, _ float64) bool { return yield(member) })
	default:
		position := 0
		for member := range v.Set().All() {
			if position++; position <= start {
				s.work(0)
			} else if !yield(member) || position == end {
				return
			}
		}
	}
}

// lookUpPattern reads the string, or with "->" the hash field, that pattern names
// once its first star is replaced by element. The key stays held until the end.
func lookUpPattern(c *command.Call, pattern, element []byte) (text []byte, found bool, err error) {
	if string(pattern) == "#" {
		return element, true, nil
	}
	prefix, suffix, hasStar := bytes.Cut(pattern, []byte("*"))
	if !hasStar {
		return nil, false, nil
	}
	keyEnd, field, _ := bytes.Cut(suffix, []byte("->"))
	if len(field) == 0 {
		keyEnd = suffix
	}
	key := slices.Concat(prefix, element, keyEnd)
	if err := c.Tx.Reach(key); err != nil {
		return nil, false, err
	}
	switch v := c.Tx.Get(key); {
	case len(field) > 0 && v.Kind() == value.KindHash:
		text, found = v.Hash().Get(field)
	case len(field) == 0 && v.Kind() == value.KindString:
		text, found = v.Text().Bytes(), true
	}
	return text, found, nil
}
