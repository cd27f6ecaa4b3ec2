package rdb

import (
	"bytes"
	"iter"
)

// SparseString writes a string of n bytes that is mostly runs of zeros, with those runs
// compressed if the options allow it. pieces must give the same bytes each time that it
// is walked. It is walked twice, since the compressed length comes first.
func (w *Writer) SparseString(n int, pieces iter.Seq[[]byte]) {
	if !w.options.Compress {
		w.BeginString(n)
		for piece := range pieces {
			w.Piece(piece)
		}
		return
	}
	compressedBytes := 0
	for piece := range pieces {
		w.compressed = lzfAppendSparse(w.compressed[:0], piece)
		compressedBytes += len(w.compressed)
	}
	w.begin(encString, 0)
	w.buf = append(w.buf, stringLZF)
	w.length(uint64(compressedBytes))
	w.length(uint64(n))
	for piece := range pieces {
		w.compressed = lzfAppendSparse(w.compressed[:0], piece)
		w.raw(w.compressed)
	}
}

// lzfAppendSparse encodes src so that it refers to nothing before it. Only its runs of
// zeros get shorter.
func lzfAppendSparse(dst, src []byte) []byte {
	// The first zero of a run is a literal, and the rest must make a token of the long form.
	const minRunBytes = 16
	var run [minRunBytes]byte
	for {
		start := bytes.Index(src, run[:])
		if start < 0 {
			return lzfAppendLiterals(dst, src)
		}
		dst, src = lzfAppendLiterals(dst, src[:start+1]), src[start+1:]
		for length := leadingZeros(src); length >= minRunBytes-1; length = leadingZeros(src) {
			dst, src = append(dst, 7<<5, byte(length-9), 0), src[length:]
		}
	}
}

var lzfZeroMatch [lzfMaxMatch]byte

// leadingZeros counts up to the length of one match.
func leadingZeros(src []byte) int {
	if bytes.HasPrefix(src, lzfZeroMatch[:]) {
		return lzfMaxMatch
	}
	src = src[:min(len(src), lzfMaxMatch)]
	return len(src) - len(bytes.TrimLeft(src, "\x00"))
}
