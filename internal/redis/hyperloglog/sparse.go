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

// raiseSparse reports false, and changes nothing, if the sparse form will not do.
func (s *Sketch) raiseSparse(index int, rank uint8, sparseBytes int) (fits bool, err error) {
	if rank > maxSparseRank {
		return false, nil
	}
	previous, first := headerBytes, 0
	for at := headerBytes; at < len(s.text); {
		r, next := runAt(s.text, at)
		if index >= first+r.length {
			previous, at, first = at, next, first+r.length
			continue
		}
		if r.rank >= rank {
			return true, nil
		}
		var buffer [5]byte
		split := run{r.rank, index - first}.appendTo(buffer[:0])
		split = run{rank, 1}.appendTo(split)
		split = run{r.rank, first + r.length - index - 1}.appendTo(split)
		if growth := len(split) - (next - at); growth > 0 && len(s.text)+growth > sparseBytes {
			return false, nil
		}
		s.ForgetCount()
		s.text = slices.Replace(s.text, at, next, split...)
		s.joinRuns(previous)
		return true, nil
	}
	return false, ErrCorrupt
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
