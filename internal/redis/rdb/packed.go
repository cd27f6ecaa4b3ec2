package rdb

import (
	"encoding/binary"
	"strconv"
)

// packedFormat is one of the ways in which Redis packs small elements into a
// single string.
type packedFormat uint8

const (
	listpack packedFormat = iota
	ziplist
	zipmap
	intset
)

func (f packedFormat) String() string {
	return [...]string{"listpack", "ziplist", "zipmap", "intset"}[f]
}

const (
	packedEnd           = 0xFF
	listpackHeaderBytes = 6
	ziplistHeaderBytes  = 10
	intsetHeaderBytes   = 8
)

// element is a packed element: text, or a number if isNumber is set.
type element struct {
	text     []byte
	number   int64
	isNumber bool
}

func numberElement(n int64) element { return element{number: n, isNumber: true} }

// digits is room for the text of a number.
type digits [20]byte

func (e element) bytes(room *digits) []byte {
	if e.isNumber {
		return strconv.AppendInt(room[:0], e.number, 10)
	}
	return e.text
}

// packed walks the elements of a packed string. Failures go to the input that
// the string came from.
type packed struct {
	in       *input
	format   packedFormat
	rest     []byte
	declared int // the number of elements in the header, or -1 if it has overflowed
	seen     int
	width    int // of an intset's integers
}

func openPacked(in *input, format packedFormat, blob []byte) packed {
	p := packed{in: in, format: format, rest: blob, declared: -1}
	if format != intset {
		if len(blob) == 0 || blob[len(blob)-1] != packedEnd {
			p.fail("no end marker")
			return p
		}
		p.rest = blob[:len(blob)-1]
	}
	switch format {
	case listpack:
		p.readHeader(listpackHeaderBytes, len(blob))
	case ziplist:
		p.readHeader(ziplistHeaderBytes, len(blob))
	case zipmap:
		if pairs := p.byte(); pairs < 254 {
			p.declared = 2 * int(pairs)
		}
	case intset:
		header := p.fixed(intsetHeaderBytes)
		p.width = int(binary.LittleEndian.Uint32(header))
		p.declared = int(binary.LittleEndian.Uint32(header[4:]))
		if p.width != 2 && p.width != 4 && p.width != 8 {
			p.fail("bad integer width")
		}
	}
	return p
}

func (p *packed) readHeader(headerBytes, blobBytes int) {
	header := p.fixed(headerBytes)
	if int(binary.LittleEndian.Uint32(header)) != blobBytes {
		p.fail("wrong size in the header")
	}
	if count := binary.LittleEndian.Uint16(header[headerBytes-2:]); count != 0xFFFF {
		p.declared = int(count)
	}
}

func (p *packed) fail(why string) {
	if p.in.err == nil {
		p.in.fail(damaged("%v: %s", p.format, why))
	}
	p.rest = nil
}

// more reports whether an element follows. At the end it checks the count.
func (p *packed) more() bool {
	if len(p.rest) == 0 && p.declared >= 0 && p.seen != p.declared {
		p.fail("wrong number of elements in the header")
	}
	return len(p.rest) > 0 && p.in.err == nil
}

func (p *packed) text(n int) []byte {
	if n > len(p.rest) {
		p.fail("an element runs past the end")
		return nil
	}
	taken := p.rest[:n:n]
	p.rest = p.rest[n:]
	return taken
}

// fixed is text for a few bytes that the caller indexes: zeros after a failure.
func (p *packed) fixed(n int) []byte {
	if taken := p.text(n); taken != nil {
		return taken
	}
	return zeros[:n]
}

func (p *packed) byte() byte { return p.fixed(1)[0] }

func (p *packed) next() element {
	p.seen++
	switch p.format {
	case listpack:
		return p.nextInListpack()
	case ziplist:
		return p.nextInZiplist()
	case zipmap:
		return p.nextInZipmap()
	default:
		return numberElement(littleEndian(p.fixed(p.width)))
	}
}

func (p *packed) nextNumber() int64 {
	e := p.next()
	if e.isNumber {
		return e.number
	}
	n, err := strconv.ParseInt(string(e.text), 10, 64)
	if err != nil {
		p.fail("text where a number belongs")
	}
	return n
}

func (p *packed) nextInListpack() (e element) {
	before := len(p.rest)
	switch first := p.byte(); {
	case first < 0x80:
		e = numberElement(int64(first))
	case first < 0xC0:
		e.text = p.text(int(first & 63))
	case first < 0xE0:
		e = numberElement((int64(first&31)<<8 | int64(p.byte())) << 51 >> 51)
	case first < 0xF0:
		e.text = p.text(int(first&15)<<8 | int(p.byte()))
	case first == 0xF0:
		e.text = p.text(int(binary.LittleEndian.Uint32(p.fixed(4))))
	case first <= 0xF3:
		e = numberElement(littleEndian(p.fixed(int(first-0xF1) + 2)))
	case first == 0xF4:
		e = numberElement(littleEndian(p.fixed(8)))
	default:
		p.fail("unknown element encoding")
	}
	p.text(backLengthBytes(before - len(p.rest)))
	return e
}

// backLengthBytes is the size of the trailer by which a listpack is walked
// backwards. The bounds are Redis's, which are one short of the powers of 128.
func backLengthBytes(elementBytes int) int {
	switch {
	case elementBytes <= 127:
		return 1
	case elementBytes < 16383:
		return 2
	case elementBytes < 2097151:
		return 3
	case elementBytes < 268435455:
		return 4
	}
	return 5
}

func (p *packed) nextInZiplist() element {
	if p.byte() == 254 { // the previous element's length, in its long form
		p.text(4)
	}
	var width int
	switch first := p.byte(); {
	case first < 0x40:
		return element{text: p.text(int(first))}
	case first < 0x80:
		return element{text: p.text(int(first&63)<<8 | int(p.byte()))}
	case first < 0xC0:
		return element{text: p.text(int(binary.BigEndian.Uint32(p.fixed(4))))}
	case first >= 0xF1 && first <= 0xFD:
		return numberElement(int64(first - 0xF1))
	case first == 0xFE:
		width = 1
	case first == 0xC0:
		width = 2
	case first == 0xF0:
		width = 3
	case first == 0xD0:
		width = 4
	case first == 0xE0:
		width = 8
	default:
		p.fail("unknown element encoding")
	}
	return numberElement(littleEndian(p.fixed(width)))
}

func (p *packed) nextInZipmap() element {
	n := int(p.byte())
	if n == 254 {
		n = int(binary.LittleEndian.Uint32(p.fixed(4)))
	}
	padding := 0
	if isValue := p.seen%2 == 0; isValue {
		padding = int(p.byte())
	}
	e := element{text: p.text(n)}
	p.text(padding)
	return e
}
