package verify

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"io"
	"os"
	"sync"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/source"
)

// bucketCount divides the memory that a comparison takes.
const bucketCount = 128

// ledger keeps the states of both sides' keys in files, so that a key's entries share a file.
type ledger [bucketCount]bucket

type bucket struct {
	mu   sync.Mutex
	file *os.File
	out  *bufio.Writer
}

// entryBytes is the size of an entry without the key's name, which follows it.
const entryBytes = 1 + 1 + 8 + 8 + 4 + 4

// astrayFlag shares an entry's first byte with the side.
const astrayFlag = 2

func (l *ledger) open() (err error) {
	for i := range l {
		if l[i].file, err = disk.Nameless(""); err != nil {
			return err
		}
		l[i].out = bufio.NewWriterSize(l[i].file, 32<<10)
	}
	return nil
}

func (l *ledger) close() {
	for i := range l {
		l[i].file.Close()
	}
}

// add may be called by any goroutine.
func (l *ledger) add(side, db int, name []byte, s state, isAstray bool) error {
	if isAstray {
		side |= astrayFlag
	}
	b := &l[maphash.Bytes(seed, name)%bucketCount]
	b.mu.Lock()
	defer b.mu.Unlock()
	entry := append(b.out.AvailableBuffer(), byte(side), byte(s.Type))
	entry = binary.LittleEndian.AppendUint64(entry, s.Digest)
	entry = binary.LittleEndian.AppendUint64(entry, uint64(s.ExpireAt))
	entry = binary.LittleEndian.AppendUint32(entry, uint32(db))
	entry = binary.LittleEndian.AppendUint32(entry, uint32(len(name)))
	_, err := b.out.Write(append(entry, name...))
	return err
}

// sighting is what the snapshots showed of a key.
type sighting struct {
	states [2]state
	// isAstray is set if a shard had it that does not own its slot, or if two did. Clients may
	// then see something else.
	isAstray bool
}

func (b *bucket) read() (map[source.Key]sighting, error) {
	if err := b.out.Flush(); err != nil {
		return nil, err
	}
	if _, err := b.file.Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	in, sightings := bufio.NewReader(b.file), map[source.Key]sighting{}
	for entry := make([]byte, entryBytes); ; {
		if _, err := io.ReadFull(in, entry); errors.Is(err, io.EOF) {
			return sightings, nil
		} else if err != nil {
			return nil, err
		}
		name := make([]byte, binary.LittleEndian.Uint32(entry[22:]))
		if _, err := io.ReadFull(in, name); err != nil {
			return nil, err
		}
		key := source.Key{DB: int(binary.LittleEndian.Uint32(entry[18:])), Name: string(name)}
		s, side := sightings[key], entry[0]&^astrayFlag
		s.isAstray = s.isAstray || entry[0]&astrayFlag != 0 || s.states[side] != state{}
		s.states[side] = state{rdb.Type(entry[1]), binary.LittleEndian.Uint64(entry[2:]), int64(binary.LittleEndian.Uint64(entry[10:]))}
		sightings[key] = s
	}
}
