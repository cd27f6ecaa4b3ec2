package resp

const (
	// MaxBatchRequests is how many requests one Split returns.
	MaxBatchRequests = 32
	maxBatchArgs     = 256
)

// Request is one whole request of a pipeline.
type Request struct {
	Args [][]byte
	// Length is its size in the input.
	Length int
}

// Batch splits many requests at a time, so that a server can look ahead in a
// pipeline without parsing it twice.
type Batch struct {
	requests [MaxBatchRequests]Request
	args     [maxBatchArgs][]byte
	usedArgs int
}

// Clear lets go of the input that the requests point into.
func (b *Batch) Clear() {
	clear(b.args[:b.usedArgs])
	b.usedArgs = 0
}

// Split returns the whole requests at the start of data, which are valid until the
// next call. It stops at anything but a plain array of strings of under 10,000
// bytes. Such a request is for a Parser, which knows the limits and the errors.
func (b *Batch) Split(data []byte) []Request {
	b.Clear()
	requests := b.requests[:0]
	for len(requests) < MaxBatchRequests {
		count, at := plainLength(data, 0, '*')
		if count < 1 || b.usedArgs+count > maxBatchArgs {
			break
		}
		args := b.args[b.usedArgs:][:count:count]
		b.usedArgs += count
		for i := range args {
			length, start := plainLength(data, at, '$')
			end := start + length
			if at = end + 2; length < 0 || at > len(data) || data[end] != '\r' || data[end+1] != '\n' {
				return requests
			}
			args[i] = data[start:end:end]
		}
		requests, data = append(requests, Request{args, at}), data[at:]
	}
	return requests
}

// plainLength reads a length line of up to four digits, or returns -1.
func plainLength(data []byte, at int, kind byte) (length, next int) {
	line := data[at:]
	if len(line) < 4 || line[0] != kind || line[1]-'0' > 9 {
		return -1, 0
	}
	length, end := int(line[1]-'0'), 2
	for ; length != 0 && end < 5 && end+2 < len(line) && line[end]-'0' <= 9; end++ {
		length = length*10 + int(line[end]-'0')
	}
	if line[end] != '\r' || line[end+1] != '\n' {
		return -1, 0
	}
	return length, at + end + 2
}
