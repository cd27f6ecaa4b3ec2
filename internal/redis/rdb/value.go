package rdb

import (
	"fmt"
	"math"
)

// Value is a value that is about to be decoded. Call the one method that fits
// its Type, at most once. The slices passed to a callback are valid only during
// the call. An error from a callback ends decoding, and comes back in an Error.
//
// Duplicate members are passed on as they come: only whoever stores them can
// notice.
type Value struct {
	in       *input
	file     *fileState // nil for a payload
	encoding encoding
	unread   bool
	key      []byte // for errors
	// announced is the number of elements, in the encodings that start with it.
	announced uint64

	first, second []byte // scratch for the strings of one element
	room          [2]digits
}

// Type returns the value's data type.
func (v *Value) Type() Type { return typeOfEncoding[v.encoding] }

// HasFieldExpiry reports whether the value is a hash in an encoding whose fields
// can expire.
func (v *Value) HasFieldExpiry() bool {
	return v.encoding >= encHashExpiryOld && v.encoding <= encHashListpackExp || v.encoding == encHashExpiryValkey
}

// Refuse ends decoding with an error that names what cannot be held.
func (v *Value) Refuse(what string) error {
	v.in.fail(unsupported("%s", what))
	return v.err()
}

// Fail ends decoding with cause, to which it adds the offset and the key.
func (v *Value) Fail(cause error) error {
	v.in.fail(cause)
	return v.err()
}

func (v *Value) err() error {
	if v.in.err == nil {
		return nil
	}
	return &Error{Offset: v.in.errAt, Key: string(v.key[:min(len(v.key), maxKeyInError)]), Err: v.in.err}
}

func (v *Value) begin(want Type) {
	if !v.unread || v.Type() != want {
		panic(fmt.Sprintf("rdb: decoding a %v as a %v (unread: %t)", v.Type(), want, v.unread))
	}
	v.unread, v.announced = false, 0
}

// AnnouncedLen returns, during the decoding of a set, sorted set or hash, how many elements
// it claims to have, or 0 if its encoding does not say.
func (v *Value) AnnouncedLen() int { return int(min(v.announced, math.MaxInt32)) }

// repeatAnnounced is input.repeat for all the elements of a value.
func (v *Value) repeatAnnounced(element func()) {
	v.announced = v.in.length()
	for left := v.announced; left > 0 && v.in.err == nil; left-- {
		element()
	}
}

func (v *Value) openPacked(format packedFormat) packed {
	return openPacked(v.in, format, v.in.str(&v.first))
}

// ReadString passes a string to fn in pieces of about 256 KB, with its total
// length as declared. A shorter string, the empty one too, comes in one call.
func (v *Value) ReadString(fn func(piece []byte, total int64) error) error {
	v.begin(String)
	v.in.pieces(&v.first, fn)
	return v.err()
}

// ReadList passes a list's elements to fn, from head to tail.
func (v *Value) ReadList(fn func(element []byte) error) error {
	v.begin(List)
	switch v.encoding {
	case encList:
		v.in.repeat(func() { v.plainElement(fn) })
	case encListZiplist:
		v.packedElements(ziplist, fn)
	case encListZiplists:
		v.in.repeat(func() { v.packedElements(ziplist, fn) })
	default:
		v.in.repeat(func() {
			switch node := v.in.length(); node {
			case listNodePlain:
				v.plainElement(fn)
			case listNodePacked:
				v.packedElements(listpack, fn)
			default:
				v.in.fail(damaged("unknown kind of list node %d", node))
			}
		})
	}
	return v.err()
}

// ReadSet passes a set's members to fn.
func (v *Value) ReadSet(fn func(member []byte) error) error {
	v.begin(Set)
	switch v.encoding {
	case encSet:
		v.repeatAnnounced(func() { v.plainElement(fn) })
	case encSetIntset:
		v.packedElements(intset, fn)
	default:
		v.packedElements(listpack, fn)
	}
	return v.err()
}

func (v *Value) plainElement(fn func([]byte) error) {
	if element := v.in.str(&v.first); v.in.err == nil {
		v.in.fail(fn(element))
	}
}

func (v *Value) packedElements(format packedFormat, fn func([]byte) error) {
	for p := v.openPacked(format); p.more(); {
		if element := p.next(); v.in.err == nil {
			v.in.fail(fn(element.bytes(&v.room[0])))
		}
	}
}

// ReadSortedSet passes a sorted set's members to fn, in no promised order.
func (v *Value) ReadSortedSet(fn func(member []byte, score float64) error) error {
	v.begin(SortedSet)
	in := v.in
	emit := func(member []byte, score float64) {
		if math.IsNaN(score) {
			in.fail(damaged("a score is NaN"))
		}
		if in.err == nil {
			in.fail(fn(member, score))
		}
	}
	switch v.encoding {
	case encZSet:
		v.repeatAnnounced(func() { emit(in.keptStr(&v.first), math.Float64frombits(uint64(in.int64()))) })
	case encZSetText:
		in.repeat(func() { emit(in.keptStr(&v.first), in.textScore()) })
	default:
		for p := v.openPacked(v.pairFormat()); p.more(); {
			member, stored := p.next(), p.next()
			score := float64(stored.number)
			if !stored.isNumber {
				var err error
				score, err = parseScore(stored.text)
				in.fail(err)
			}
			emit(member.bytes(&v.room[0]), score)
		}
	}
	return v.err()
}

func (v *Value) pairFormat() packedFormat {
	switch v.encoding {
	case encHashZipmap:
		return zipmap
	case encHashZiplist, encZSetZiplist:
		return ziplist
	default:
		return listpack
	}
}

// ReadHash passes a hash's fields to fn. expireAt is in Unix milliseconds, or
// NoExpiry.
func (v *Value) ReadHash(fn func(field, value []byte, expireAt int64) error) error {
	v.begin(Hash)
	in := v.in
	emit := func(field, value []byte, expireAt int64) {
		if expireAt < 0 {
			in.fail(damaged("a field expires at %d", expireAt))
		}
		if in.err == nil {
			in.fail(fn(field, value, expireAt))
		}
	}
	switch v.encoding {
	case encHash:
		v.repeatAnnounced(func() { emit(in.keptStr(&v.first), in.str(&v.second), NoExpiry) })
	case encTemplateListpack, encTemplateListpackRef, encTemplateArray, encTemplateArrayRef:
		v.readTemplated(func(field, value []byte) { emit(field, value, NoExpiry) })
	case encHashExpiry, encHashExpiryOld:
		earliest := int64(1) // times count from 1 at the earliest, which leaves 0 for none
		if v.encoding == encHashExpiry {
			earliest = in.int64()
		}
		in.repeat(func() {
			expireAt := int64(in.length())
			if expireAt != NoExpiry {
				expireAt += earliest - 1
			}
			emit(in.keptStr(&v.first), in.str(&v.second), expireAt)
		})
	case encHashExpiryValkey:
		in.repeat(func() {
			field, value, expireAt := in.keptStr(&v.first), in.keptStr(&v.second), in.int64()
			if expireAt == -1 {
				expireAt = NoExpiry
			}
			emit(field, value, expireAt)
		})
	default:
		if v.encoding == encHashListpackExp {
			in.int64() // the earliest expiry
		}
		for p := v.openPacked(v.pairFormat()); p.more(); {
			field, value, expireAt := p.next(), p.next(), int64(NoExpiry)
			if v.HasFieldExpiry() {
				expireAt = p.nextNumber()
			}
			emit(field.bytes(&v.room[0]), value.bytes(&v.room[1]), expireAt)
		}
	}
	return v.err()
}

// Verify decodes the value in full and keeps nothing.
func (v *Value) Verify() error {
	switch v.Type() {
	case String:
		return v.ReadString(func([]byte, int64) error { return nil })
	case List:
		return v.ReadList(func([]byte) error { return nil })
	case Set:
		return v.ReadSet(func([]byte) error { return nil })
	case SortedSet:
		return v.ReadSortedSet(func([]byte, float64) error { return nil })
	case Hash:
		return v.ReadHash(func(_, _ []byte, _ int64) error { return nil })
	default:
		return v.ReadStream(StreamVisitor{})
	}
}

// skip finds the value's end without expanding or unpacking anything.
func (v *Value) skip() {
	v.unread = false
	in := v.in
	switch v.encoding {
	case encList, encSet, encListZiplists:
		in.repeat(in.skipStr)
	case encHash:
		in.repeat(func() { in.skipStr(); in.skipStr() })
	case encZSet:
		in.repeat(func() { in.skipStr(); in.take(8) })
	case encZSetText:
		in.repeat(func() { in.skipStr(); in.textScore() })
	case encListListpacks:
		in.repeat(func() { in.length(); in.skipStr() })
	case encHashExpiry:
		in.take(8)
		fallthrough
	case encHashExpiryOld:
		in.repeat(func() { in.length(); in.skipStr(); in.skipStr() })
	case encHashExpiryValkey:
		in.repeat(func() { in.skipStr(); in.skipStr(); in.take(8) })
	case encTemplateListpack, encTemplateArray, encTemplateArrayRef:
		v.readTemplated(func(_, _ []byte) {})
	case encStream1, encStream2, encStream3, encStream4, encStream5:
		in.repeat(func() { in.skipStr(); in.skipStr() })
		v.readStreamTail(StreamVisitor{}, v.readStreamInfo())
	case encHashListpackExp:
		in.take(8)
		fallthrough
	default:
		in.skipStr()
	}
}
