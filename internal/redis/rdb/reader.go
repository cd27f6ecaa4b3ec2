package rdb

import (
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"strconv"
)

const headerBytes = 9

// Kind says what a Record holds.
type Kind uint8

// The kinds of record.
const (
	KindKey      Kind = iota + 1 // a key and its Value
	KindAux                      // a property of the file, named Key, with the value Text
	KindFunction                 // a library of functions, whose source is Text
)

// Record is one item of a file. It is valid until the next call to Next.
type Record struct {
	Kind Kind
	Key  []byte
	Text []byte

	DB          int
	ExpireAt    int64 // Unix milliseconds, or NoExpiry
	IdleSeconds int64 // -1 if not recorded
	Frequency   int   // the LFU counter, -1 if not recorded
	Value       *Value
}

// Reader decodes a file, record by record.
type Reader struct {
	in      input
	version int
	db      int
	ended   bool
	record  Record
	value   Value
	key     []byte
	text    []byte
	share   *share // set if this reader serves a worker of Parallel
}

// HasMagic reports whether data, of which six bytes suffice, begins like an RDB file.
func HasMagic(data []byte) bool {
	return bytes.HasPrefix(data, []byte("REDIS")) || bytes.HasPrefix(data, []byte("VALKEY"))
}

func newReader(src io.Reader) *Reader {
	r := &Reader{in: input{src: src, buf: make([]byte, 0, bufferBytes)}}
	r.value.in, r.value.file = &r.in, &fileState{}
	return r
}

// NewReader reads the header of the file in src. The reader buffers: see Unread.
func NewReader(src io.Reader) (*Reader, error) {
	r := newReader(src)
	r.in.summing = true
	header := r.in.take(headerBytes)
	if r.in.err != nil {
		return nil, r.value.err()
	}
	number := bytes.TrimPrefix(bytes.TrimPrefix(header, []byte("REDIS")), []byte("VALKEY"))
	version, err := strconv.Atoi(string(number))
	if !HasMagic(header) || err != nil {
		return nil, &Error{Err: damaged("not an RDB file: it starts with %q", header)}
	}
	if !knownVersion(version) {
		return nil, &Error{Err: unsupported("RDB version %d (versions 1 to %d and Valkey's %d and %d can be read)",
			version, versionRedis810, versionValkey90, versionValkey92)}
	}
	r.version = version
	return r, nil
}

// Version returns the file's format version.
func (r *Reader) Version() int { return r.version }

// Offset returns the number of bytes decoded so far.
func (r *Reader) Offset() int64 { return r.in.offset() }

// Unread returns, once Next has returned io.EOF, the bytes that were read from
// the source beyond the end of the file.
func (r *Reader) Unread() []byte { return r.in.buf[r.in.pos:] }

// Next returns the next record, skipping the previous value if it was left
// unread. It returns io.EOF once the checksum at the end has been verified: until
// then, all that it has returned is provisional. Other errors are of type *Error.
func (r *Reader) Next() (*Record, error) {
	if r.value.unread {
		r.value.skip()
	}
	if r.in.err != nil {
		return nil, r.value.err()
	}
	r.value.key = nil
	r.record = Record{IdleSeconds: -1, Frequency: -1}
	for r.record.Kind == 0 && r.in.err == nil {
		if r.share != nil && !r.in.fill(1) && r.in.err == nil {
			r.ended = !r.share.advance(r)
		}
		if r.ended {
			return nil, io.EOF
		}
		r.readItem()
	}
	if r.in.err != nil {
		return nil, r.value.err()
	}
	return &r.record, nil
}

// readItem reads a record, or something that applies to the next one.
func (r *Reader) readItem() {
	in, record := &r.in, &r.record
	switch op := in.byte(); op {
	case opExpireMillis:
		record.ExpireAt = max(in.int64(), 1) // a time at or before the epoch is past, not absent
	case opExpireSeconds:
		record.ExpireAt = max(littleEndian(in.take(4))*1000, 1)
	case opIdle:
		record.IdleSeconds = int64(min(in.length(), math.MaxInt64))
	case opFrequency:
		record.Frequency = int(in.byte())
	case opSelectDB:
		db := in.length()
		if db > math.MaxInt32 {
			in.fail(damaged("database number %d", db))
		}
		r.db = int(db)
	case opResizeDB:
		in.skipLengths(2)
	case opSlotInfo:
		in.skipLengths(3)
	case opAux:
		r.setMeta(KindAux, in.keptStr(&r.key), in.str(&r.text))
	case opFunction:
		r.setMeta(KindFunction, nil, in.str(&r.text))
	case opFunctionOld:
		in.fail(unsupported("functions saved by a release candidate of Redis 7.0"))
	case opModuleAux:
		r.skipModuleState()
	case opHashTemplate:
		if isValkey(r.version) {
			r.readKey(op)
		} else {
			r.readTemplate()
		}
	case opEOF:
		r.readEnd()
	default:
		r.readKey(op)
	}
}

func (r *Reader) setMeta(kind Kind, name, text []byte) {
	if r.share == nil {
		r.record.Kind, r.record.Key, r.record.Text = kind, name, text
	}
}

func (r *Reader) readKey(typeByte byte) {
	in := &r.in
	enc, known := encodingIn(r.version, typeByte)
	if !known {
		if nameOfForeignType(r.version, typeByte) != "" {
			r.value.key = in.keptStr(&r.key)
		}
		in.refuseType(r.version, typeByte)
		return
	}
	r.value.key = in.keptStr(&r.key)
	r.value.encoding, r.value.unread = enc, true
	r.record.Kind, r.record.Key, r.record.DB, r.record.Value = KindKey, r.key, r.db, &r.value
}

func (r *Reader) readEnd() {
	in := &r.in
	if r.version >= firstWithChecksum {
		in.notice()
		computed := in.crc
		// A server with rdbchecksum off stores zero.
		if stored := binary.LittleEndian.Uint64(in.take(8)); in.summing && stored != 0 && stored != computed {
			in.fail(damaged("the checksum is %016x, but the contents sum to %016x", stored, computed))
		}
	}
	r.ended = in.err == nil
}
