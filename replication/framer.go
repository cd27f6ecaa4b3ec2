package replication

import (
	"bytes"
	"math"
	"strconv"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// frameBufferBytes is the room for bytes from the primary, unless one change needs more.
	frameBufferBytes = 2 * chunkBytes
	// adoptBytes is the size from which the log takes a buffer over and does not copy it.
	adoptBytes = 2 * frameBufferBytes
	// minReadBytes is the least room that a read is given.
	minReadBytes = 16 << 10

	// sizePrefix begins the argument of the PING with which a cluster's primary announces
	// the size of its next change. Every writer waits for that change to reach the replicas,
	// which then need not parse it to find its end.
	sizePrefix = "sluice-size:"
	// announcedBytes is the size from which a change is announced.
	announcedBytes = 1 << 20
)

func sizeAnnouncement(size int) []byte {
	return resp.AppendCommandStrings(nil, "PING", sizePrefix+strconv.Itoa(size))
}

// announcedSize returns 0 for any other command.
func announcedSize(args [][]byte) int {
	if len(args) != 2 || !is(args[0], "PING") || !bytes.HasPrefix(args[1], []byte(sizePrefix)) {
		return 0
	}
	size, _ := resp.ParseInt(args[1][len(sizePrefix):])
	return int(max(size, 0))
}

// framer cuts a primary's stream into whole changes, and logs them. A change is one
// command, or a transaction. What has arrived of the next one stays here.
type framer struct {
	log    *Log
	origin int64
	parser resp.Parser
	// trusted is set for a primary of the node's own cluster, whose declared lengths are true.
	trusted bool

	buffer  []byte
	scanned int // so much of buffer is whole commands
	whole   int // and so much is whole changes
	inMulti bool
	// announced is the size of the change that starts at scanned, if the primary has told it.
	announced int
	pacer     pace.Pacer
}

func newFramer(log *Log, origin int64) *framer {
	return &framer{log: log, origin: origin, parser: resp.Parser{MaxBulkBytes: math.MaxInt64, NoInline: true}}
}

// space returns where the next bytes go. Unless the primary is trusted, the buffer
// grows only as bytes arrive, whatever length was declared.
func (f *framer) space() []byte {
	if size := len(f.buffer); cap(f.buffer)-size < minReadBytes {
		capacity := max(2*size, frameBufferBytes)
		// A change of known size gets the room that it needs, and is then not copied again.
		if enough := f.scanned + max(f.announced, f.parser.Want()) + frameBufferBytes; f.trusted && enough > capacity {
			capacity = enough
		}
		grown := make([]byte, size, capacity)
		pace.Copy(grown, f.buffer)
		f.buffer = grown
	}
	return f.buffer[len(f.buffer):cap(f.buffer)]
}

// pending returns how many bytes have arrived that are not logged.
func (f *framer) pending() int { return len(f.buffer) }

// take logs the changes that are whole now that count more bytes are in the space.
func (f *framer) take(count int) error {
	f.buffer = f.buffer[:len(f.buffer)+count]
	f.pacer = pace.Pacer{}
	for f.scanned < len(f.buffer) {
		rest := f.buffer[f.scanned:]
		args, length, err := f.next(rest)
		if length == 0 {
			if logErr := f.logWhole(); logErr != nil {
				return logErr
			}
			return err
		}
		if m, isMarker := parseMarker(args); isMarker && !f.inMulti {
			if err := f.logMarker(m, length); err != nil {
				return err
			}
			continue
		}
		if f.trusted && !f.inMulti {
			f.announced = announcedSize(args)
		}
		if len(args) == 1 {
			f.inMulti = is(args[0], "MULTI") || f.inMulti && !is(args[0], "EXEC") && !is(args[0], "DISCARD")
		}
		if f.scanned += length; !f.inMulti {
			f.whole = f.scanned
		}
		f.pacer.Steps(len(args) / 4)
	}
	return f.logWhole()
}

// next is Parser.Next that passes over an announced change, and over the newlines of a
// primary which is only showing that it lives.
func (f *framer) next(rest []byte) (args [][]byte, length int, err error) {
	switch {
	case f.announced > len(rest):
		return nil, 0, nil
	case f.announced > 0:
		return nil, f.announced, nil
	case rest[0] == '\n' || rest[0] == '\r':
		return nil, 1, nil
	}
	return f.parser.Next(rest)
}

func (f *framer) logWhole() error {
	if f.whole == 0 {
		return nil
	}
	adopt := f.whole >= adoptBytes
	err := f.log.receive(f.origin, f.buffer[:f.whole], adopt)
	f.drop(f.whole, adopt)
	return err
}

func (f *framer) logMarker(m marker, length int) error {
	if err := f.logWhole(); err != nil {
		return err
	}
	err := f.log.receiveMarker(f.origin, m, f.buffer[:length])
	f.scanned += length
	f.drop(length, false)
	return err
}

// drop removes bytes from the front. If the log has adopted them, the rest needs a new buffer.
func (f *framer) drop(count int, adopted bool) {
	rest := f.buffer[count:]
	if adopted {
		f.buffer = nil
		f.parser.Release()
	}
	f.buffer = append(f.buffer[:0], rest...)
	f.scanned, f.whole = f.scanned-count, 0
}
