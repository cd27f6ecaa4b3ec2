package replication

import "sync"

// inboxBytes bounds what a replica has received and not applied. It lets
// acknowledgements go on during a long command, yet takes a promotion only about
// a second to work off. When it is full, the primary's writers wait.
const inboxBytes = 32 << 20

// inbox is a bounded queue of bytes from one goroutine to another.
type inbox struct {
	mu      sync.Mutex
	changed sync.Cond
	blocks  [][]byte
	skip    int // the bytes of blocks[0] that have been read
	size    int
	spare   [][]byte
	err     error
}

func newInbox() *inbox {
	q := &inbox{}
	q.changed.L = &q.mu
	return q
}

// put waits for room and copies p. The reader may sleep on until announce.
func (q *inbox) put(p []byte) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.size >= inboxBytes && q.err == nil {
		q.changed.Wait()
	}
	if q.err != nil {
		return q.err
	}
	q.size += len(p)
	for len(p) > 0 {
		if len(q.blocks) == 0 || len(q.blocks[len(q.blocks)-1]) == chunkBytes {
			q.blocks = append(q.blocks, q.newBlockLocked())
		}
		last := &q.blocks[len(q.blocks)-1]
		n := min(len(p), chunkBytes-len(*last))
		*last, p = append(*last, p[:n]...), p[n:]
	}
	return nil
}

func (q *inbox) newBlockLocked() (block []byte) {
	if n := len(q.spare); n > 0 {
		block, q.spare = q.spare[n-1], q.spare[:n-1]
		return block
	}
	return make([]byte, 0, chunkBytes)
}

func (q *inbox) announce() { q.changed.Broadcast() }

// Read returns the error given to close only once the queue is empty.
func (q *inbox) Read(p []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.size == 0 {
		if q.err != nil {
			return 0, q.err
		}
		q.changed.Wait()
	}
	n := copy(p, q.blocks[0][q.skip:])
	q.size -= n
	if q.skip += n; q.skip == chunkBytes {
		if len(q.spare) < spareChunks {
			q.spare = append(q.spare, q.blocks[0][:0])
		}
		q.blocks[0] = nil
		q.blocks, q.skip = q.blocks[1:], 0
	}
	q.changed.Broadcast()
	return n, nil
}

func (q *inbox) close(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err == nil {
		q.err = err
	}
	q.changed.Broadcast()
}
