package pace

// copySliceBytes is the most copied in one piece. A copy cannot be preempted,
// so a long one would hold up the collector and, through it, every client.
const copySliceBytes = 256 << 10

// Copy is the built-in copy for slices that may be huge. They must not overlap
// unless dst starts first. Up to 256 KB it never yields.
func Copy(dst, src []byte) int {
	if len(src) <= copySliceBytes {
		return copy(dst, src)
	}
	return copyInSlices(dst, src)
}

func copyInSlices(dst, src []byte) int {
	var pacer Pacer
	total := min(len(dst), len(src))
	for done := 0; done < total; done += copySliceBytes {
		copy(dst[done:], src[done:min(done+copySliceBytes, total)])
		pacer.Check()
	}
	return total
}

// Append is the built-in append for slices that may be huge.
func Append(dst, src []byte) []byte {
	total := len(dst) + len(src)
	if total <= copySliceBytes {
		return append(dst, src...)
	}
	if total > cap(dst) {
		// The slack takes the small appends that tend to follow a huge one.
		grown := make([]byte, len(dst), max(total+4096, 2*len(dst)))
		Copy(grown, dst)
		dst = grown
	}
	Copy(dst[len(dst):total], src)
	return dst[:total]
}
