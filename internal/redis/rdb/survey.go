package rdb

import (
	"errors"
	"io"
)

// Summary says what a file holds.
type Summary struct {
	Version   int
	Aux       map[string]string
	Keys      int64
	Expiring  int64
	KeysByDB  map[int]int64
	ByType    map[Type]int64
	Functions int
	// Libraries has the source of each of the Functions.
	Libraries []string
	// Dropped is as Reader.Dropped.
	Dropped []string
}

// maxAuxFields bounds Summary.Aux. Old files hold a field for every cached script.
const maxAuxFields = 64

// Survey decodes the rest of the file in full and keeps only counts. If onKey is
// set, it sees each key after its value, with the value's size in the file.
func (r *Reader) Survey(onKey func(record *Record, valueBytes int64) error) (Summary, error) {
	s := Summary{Version: r.version, Aux: map[string]string{}, KeysByDB: map[int]int64{}, ByType: map[Type]int64{}}
	for {
		record, err := r.Next()
		if errors.Is(err, io.EOF) {
			s.Dropped = r.Dropped()
			return s, nil
		}
		if err != nil {
			return s, err
		}
		switch record.Kind {
		case KindAux:
			if len(s.Aux) < maxAuxFields {
				s.Aux[string(record.Key)] = string(record.Text)
			}
		case KindFunction:
			s.Functions++
			s.Libraries = append(s.Libraries, string(record.Text))
		case KindKey:
			start := r.Offset()
			if err = record.Value.Verify(); err == nil && onKey != nil {
				err = onKey(record, r.Offset()-start)
			}
			if err != nil {
				return s, err
			}
			s.Keys++
			s.KeysByDB[record.DB]++
			s.ByType[record.Value.Type()]++
			if record.ExpireAt != NoExpiry {
				s.Expiring++
			}
		}
	}
}
