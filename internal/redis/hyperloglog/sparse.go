package hyperloglog

import "slices"

// The sparse form is a sequence of runs of equal registers:
//
//	00llllll           1 to 64 zeros
//	01llllll llllllll  1 to 16,384 zeros
//	1rrrrrll           1 to 4 registers of rank 1 to 32
const (
	longZerosTag = 0x40
	rankTag      = 0x80

	maxShortZeros = 64
	maxRankRun    = 4
	maxSparseRank = 32
	// joinAttempts is how far Redis looks for runs to join after a change. Looking
	// further would give a valid sketch, but not the same bytes.
	joinAttempts = 5
)

type run struct {
	rank   uint8
	length int
}

// runAt decodes the run at offset, and returns the offset of the next. A run that
// is cut short has length 0.
func runAt(text []byte, offset int) (r run, next int) {
	switch b := text[offset]; {
	case b >= rankTag:
		return run{b>>2&(maxSparseRank-1) + 1, int(b%maxRankRun) + 1}, offset + 1
	case b < longZerosTag:
		return run{0, int(b) + 1}, offset + 1
	case offset+1 < len(text):
		return run{0, int(b-longZerosTag)<<8 + int(text[offset+1]) + 1}, offset + 2
	}
	return run{}, len(text)
}

func (r run) appendTo(dst []byte) []byte {
	switch last := r.length - 1; {
	case r.length == 0:
		return dst
	case r.rank != 0:
		return append(dst, rankTag|(r.rank-1)<<2|byte(last))
	case r.length <= maxShortZeros:
		return append(dst, byte(last))
	default:
		return append(dst, longZerosTag|byte(last>>8), byte(last))
	}
}

// eachRankedRun visits the runs that are not of zeros, with the index of their first register.
func (s *Sketch) eachRankedRun(visit func(first int, ranked run)) error {
	index := 0
	for at := headerBytes; at < len(s.text); {
		var next run
		if next, at = runAt(s.text, at); next.length == 0 || index+next.length > registerCount {
			return ErrCorrupt
		}
		if next.rank != 0 {
			visit(index, next)
		}
		index += next.length
	}
	if index != registerCount {
		return ErrCorrupt
	}
	return nil
}

// runPlace is a run's offset in the text, and the index of its first register.
type runPlace struct{ at, first int }

// shortRunLengths has the length of each run of one byte, and 0 for the start of a longer one.
// A search that branched on the kinds of run would be mispredicted all the time.
var shortRunLengths = func() (lengths [256]uint8) {
	for b := range lengths {
		r, _ := runAt([]byte{byte(b)}, 0)
		lengths[b] = uint8(r.length)
	}
	return lengths
}()

// findRun returns the run that has a register and the one before it, or twice the
// run at from if that has it.
func findRun(text []byte, index int, from runPlace) (previous, found runPlace, ok bool) {
	previous, found = from, from
	for found.at < len(text) {
		length, next := int(shortRunLengths[text[found.at]]), found.at+1
		if length == 0 {
			var zeros run
			zeros, next = runAt(text, found.at)
			length = zeros.length
		}
		if index < found.first+length {
			return previous, found, true
		}
		previous, found = found, runPlace{next, found.first + length}
	}
	return previous, found, false
}

// raiseSparse reports false, and changes nothing, if the sparse form will not do. It
// moves searchFrom on to where the search for a later register can start.
func (s *Sketch) raiseSparse(index int, rank uint8, sparseBytes int, searchFrom *runPlace) (fits bool, err error) {
	if rank > maxSparseRank {
		return false, nil
	}
	previous, found, ok := findRun(s.text, index, *searchFrom)
	if !ok {
		return false, ErrCorrupt
	}
	r, next := runAt(s.text, found.at)
	if r.rank >= rank {
		*searchFrom = previous
		return true, nil
	}
	if previous == found { // joining starts at the run before, which the search did not see
		previous, _, _ = findRun(s.text, index, runPlace{at: headerBytes})
	}
	var buffer [5]byte
	split := run{r.rank, index - found.first}.appendTo(buffer[:0])
	split = run{rank, 1}.appendTo(split)
	split = run{r.rank, found.first + r.length - index - 1}.appendTo(split)
	if growth := len(split) - (next - found.at); growth > 0 && len(s.text)+growth > sparseBytes {
		return false, nil
	}
	s.ForgetCount()
	s.text = slices.Replace(s.text, found.at, next, split...)
	s.joinRuns(previous.at)
	*searchFrom = previous
	return true, nil
}

// joinRuns joins neighbours of equal rank, for a few runs from at on.
func (s *Sketch) joinRuns(at int) {
	for attempt := 0; attempt < joinAttempts && at < len(s.text); attempt++ {
		r, next := runAt(s.text, at)
		if r.rank != 0 && next < len(s.text) {
			if following, _ := runAt(s.text, next); following.rank == r.rank && r.length+following.length <= maxRankRun {
				s.text[next] += byte(r.length)
				s.text = slices.Delete(s.text, at, next)
				continue
			}
		}
		at = next
	}
}
