// Package hyperloglog estimates how many distinct elements it has been given, with
// a standard error of 0.81%, in strings that are byte for byte those of Redis.
//
// A sketch is a header and 16,384 registers, which are either packed at six bits
// each (dense) or run-length coded (sparse). The header is "HYLL", a byte for the
// form, three zeros, and the latest count in eight bytes, little-endian, whose
// highest bit says that it is stale.
package hyperloglog

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"

	"github.com/sluice/sluice/internal/base/pace"
)

const (
	indexBits     = 14
	registerCount = 1 << indexBits
	registerBits  = 6
	registerMask  = 1<<registerBits - 1

	magic       = "HYLL"
	formOffset  = 4
	countOffset = 8
	headerBytes = 16
	staleBit    = 1 << 63

	formDense  = 0
	formSparse = 1
	denseBytes = headerBytes + registerCount*registerBits/8

	// MaxBytes is the length of the longest sketch that is not corrupt.
	MaxBytes = headerBytes + 2*registerCount
)

// ErrCorrupt means that the runs of a sparse sketch do not add up.
var ErrCorrupt = errors.New("corrupt HyperLogLog")

// Sketch is a HyperLogLog. It copies its bytes before it first changes them.
type Sketch struct {
	text    []byte
	changed bool
	// room is where the copy goes, if it fits.
	room []byte
}

// emptyText is a sparse header and one run of zeros.
var emptyText = []byte(magic + "\x01\x00\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00\x00" + "\x7f\xff")

// New returns a sketch of no elements.
func New() Sketch { return Sketch{text: emptyText} }

// Borrow returns the sketch in text, if that has the header and length of one.
func Borrow(text []byte) (Sketch, bool) {
	ok := len(text) >= headerBytes && string(text[:len(magic)]) == magic &&
		(text[formOffset] == formSparse || text[formOffset] == formDense && len(text) == denseBytes)
	return Sketch{text: text}, ok
}

// Raises reports whether adding an element would change a dense sketch.
func (s *Sketch) Raises(element []byte) bool {
	index, rank := place(element)
	return rank > denseRank(s.text, index)
}

// InPlace returns the dense sketch in text, which it changes with no copy.
func InPlace(text []byte) Sketch { return Sketch{text: text, changed: true} }

// CopyInto offers memory for the copy that the first change makes.
func (s *Sketch) CopyInto(room []byte) { s.room = room[:0] }

// Bytes returns the sketch as a string's contents, which must not be changed.
func (s *Sketch) Bytes() []byte { return s.text }

// Changed reports whether Bytes may differ from what the sketch started with.
func (s *Sketch) Changed() bool { return s.changed }

// IsDense reports whether the sketch has outgrown the sparse form.
func (s *Sketch) IsDense() bool { return s.text[formOffset] == formDense }

func (s *Sketch) willChange() {
	if !s.changed {
		// The slack takes the runs that a few elements add to a sparse sketch.
		const slackBytes = 48
		s.text, s.changed = append(slices.Grow(s.room, len(s.text)+slackBytes), s.text...), true
	}
}

func (s *Sketch) cachedCount() uint64 { return binary.LittleEndian.Uint64(s.text[countOffset:]) }

func (s *Sketch) setCachedCount(count uint64) {
	s.willChange()
	binary.LittleEndian.PutUint64(s.text[countOffset:], count)
}

// ForgetCount marks the cached count as stale.
func (s *Sketch) ForgetCount() { s.setCachedCount(s.cachedCount() | staleBit) }

// Count returns the estimate, and caches it.
func (s *Sketch) Count() (int64, error) {
	if s.cachedCount()&staleBit != 0 {
		estimate, err := s.estimate()
		if err != nil {
			return 0, err
		}
		s.setCachedCount(uint64(estimate))
	}
	return int64(s.cachedCount()), nil
}

// Add adds an element. A sparse sketch becomes dense rather than exceed sparseBytes.
func (s *Sketch) Add(element []byte, sparseBytes int) error {
	index, rank := place(element)
	return s.raise(index, rank, sparseBytes, &runPlace{at: headerBytes})
}

// Merge raises each register to that of union, and paces itself. If dense is set,
// the sketch becomes dense first.
func (s *Sketch) Merge(union *Registers, dense bool, sparseBytes int) (err error) {
	if dense && !s.IsDense() {
		err = s.becomeDense()
	}
	var pacer pace.Pacer
	searchFrom := runPlace{at: headerBytes}
	for first := 0; first < registerCount && err == nil; first += wordRegisters {
		ranks := union.word(first)
		if ranks == 0 {
			continue
		}
		// The bytes that stay are those to raise.
		if s.IsDense() {
			held := denseWord(s.text, first)
			ranks = maxOfEachByte(ranks, held) ^ held
		}
		for ranks != 0 && err == nil {
			place := bits.TrailingZeros64(ranks) / 8
			ranks &^= 0xff << (8 * place)
			err = s.raise(first+place, union[first+place], sparseBytes, &searchFrom)
			pacer.Step()
		}
	}
	s.ForgetCount()
	return err
}

func (s *Sketch) raise(index int, rank uint8, sparseBytes int, searchFrom *runPlace) error {
	if !s.IsDense() {
		if fits, err := s.raiseSparse(index, rank, sparseBytes, searchFrom); fits || err != nil {
			return err
		}
		if err := s.becomeDense(); err != nil {
			return err
		}
	}
	if rank > denseRank(s.text, index) {
		s.ForgetCount()
		setDenseRank(s.text, index, rank)
	}
	return nil
}

func (s *Sketch) becomeDense() error {
	dense := make([]byte, denseBytes)
	copy(dense, s.text[:headerBytes])
	dense[formOffset] = formDense
	err := s.eachRankedRun(func(first int, ranked run) {
		for index := first; index < first+ranked.length; index++ {
			setDenseRank(dense, index, ranked.rank)
		}
	})
	if err != nil {
		return err
	}
	s.text, s.changed = dense, true
	return nil
}

// Dense registers are packed from the lowest bit up. The last ends with its byte.

func denseRank(text []byte, index int) uint8 {
	at, shift := headerBytes+index*registerBits/8, index*registerBits%8
	rank := text[at] >> shift
	if shift > 8-registerBits {
		rank |= text[at+1] << (8 - shift)
	}
	return rank & registerMask
}

func setDenseRank(text []byte, index int, rank uint8) {
	at, shift := headerBytes+index*registerBits/8, index*registerBits%8
	text[at] = text[at]&^(registerMask<<shift) | rank<<shift
	if shift > 8-registerBits {
		text[at+1] = text[at+1]&^(registerMask>>(8-shift)) | rank>>(8-shift)
	}
}
