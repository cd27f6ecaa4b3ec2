package rdb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"testing"
)

// decoded is a key's contents as text. Lists and streams keep their order; the
// items of other types are sorted.
type decoded struct {
	Type     string
	ExpireAt int64
	Items    []string
}

// dataset maps "db/key" to contents.
type dataset map[string]decoded

func (id StreamID) String() string { return fmt.Sprintf("%d-%d", id.Millis, id.Seq) }

func decodeValue(v *Value) (d decoded, err error) {
	d.Type = v.Type().String()
	add := func(format string, args ...any) error {
		d.Items = append(d.Items, fmt.Sprintf(format, args...))
		return nil
	}
	switch v.Type() {
	case String:
		var whole []byte
		err = v.ReadString(func(piece []byte, _ int64) error {
			if len(piece) > bufferBytes+lzfMaxMatch {
				return fmt.Errorf("a piece of %d bytes", len(piece))
			}
			whole = append(whole, piece...)
			return nil
		})
		d.Items = []string{string(whole)}
	case List:
		err = v.ReadList(func(e []byte) error { return add("%s", e) })
	case Set:
		err = v.ReadSet(func(m []byte) error { return add("%s", m) })
	case SortedSet:
		err = v.ReadSortedSet(func(m []byte, score float64) error { return add("%s=%v", m, score) })
	case Hash:
		err = v.ReadHash(func(f, value []byte, at int64) error { return add("%s=%s@%d", f, value, at) })
	case Stream:
		err = v.ReadStream(StreamVisitor{
			Entry:    func(id StreamID, fields [][]byte) error { return add("entry %v %q", id, fields) },
			Info:     func(info StreamInfo) error { return add("last %v", info.LastID) },
			Group:    func(g StreamGroup) error { return add("group %s %v", g.Name, g.LastID) },
			Pending:  func(p StreamPending) error { return add("pending %v %d %d", p.ID, p.DeliveredAt, p.Deliveries) },
			Consumer: func(c StreamConsumer) error { return add("consumer %s %d %d", c.Name, c.SeenAt, c.ActiveAt) },
			Owns:     func(id StreamID) error { return add("owns %v", id) },
		})
	}
	if v.Type() != List && v.Type() != Stream {
		slices.Sort(d.Items)
	}
	return d, err
}

func decodeRecords(r *Reader) (dataset, error) {
	all := dataset{}
	for {
		record, err := r.Next()
		if errors.Is(err, io.EOF) {
			return all, nil
		}
		if err != nil {
			return nil, err
		}
		switch record.Kind {
		case KindFunction:
			all["0/functions"] = decoded{Type: "functions", Items: []string{string(record.Text)}}
		case KindKey:
			d, err := decodeValue(record.Value)
			if err != nil {
				return nil, err
			}
			d.ExpireAt = record.ExpireAt
			all[fmt.Sprintf("%d/%s", record.DB, record.Key)] = d
		}
	}
}

func decodeFrom(src io.Reader) (dataset, error) {
	r, err := NewReader(src)
	if err != nil {
		return nil, err
	}
	return decodeRecords(r)
}

func mustDecode(t *testing.T, file []byte) dataset {
	t.Helper()
	all, err := decodeFrom(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func assertSame(t *testing.T, got, want dataset) {
	t.Helper()
	if !slices.Equal(slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want))) {
		t.Fatalf("%d keys, want %d:\n%.500v\n%.500v", len(got), len(want), fmt.Sprint(got), fmt.Sprint(want))
	}
	for key, w := range want {
		if g := got[key]; g.Type != w.Type || g.ExpireAt != w.ExpireAt || !slices.Equal(g.Items, w.Items) {
			t.Errorf("key %.50q:\n got %.600s\nwant %.600s", key, fmt.Sprint(g), fmt.Sprint(w))
		}
	}
}
