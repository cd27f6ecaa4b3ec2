package replication

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/base/tick"
)

// heartbeatPeriod is how often a side with nothing to say shows that it is
// alive. The shortest timeout that Redis allows is a second.
const heartbeatPeriod = 500 * time.Millisecond

var errSnapshotSent = errors.New("the snapshot has been sent")

// fullSync sends a snapshot, and returns a reader of the changes since, which the
// caller closes even after an error. marked says that it ended with an end mark.
func (l *link) fullSync() (reader *Reader, marked bool, err error) {
	n, began := l.node, time.Now()
	n.counters.fullSyncs.Add(1)
	var snapshot Snapshot
	purpose := forReplica
	if l.peer.snapshotOnly {
		purpose = noReader
	}
	stopBeating := heartbeat(l.ctx, l)
	at, reader := n.cut(func(atCut func()) { snapshot, err = n.store.Freeze(l.ctx, !l.peer.sluice, atCut) }, purpose)
	stopBeating()
	if err != nil {
		return reader, false, err
	}
	stopWatching := l.dropIfRevoked(snapshot)
	release := sync.OnceFunc(func() {
		stopWatching()
		snapshot.Release()
	})
	defer release()
	if reader != nil {
		l.told = reader.fork
	} else if s, ok := snapshot.(StandaloneSnapshot); ok {
		s.StandAlone()
	}

	if !l.legacy {
		id := at.ID
		if id == "" {
			id = newID("") // the snapshot is no point of our history, so nobody may resume from it
		}
		if _, err := fmt.Fprintf(l, "+FULLRESYNC %s %d\r\n", id, at.Offset); err != nil {
			return reader, false, err
		}
	}
	writeRDB := func(w io.Writer) error {
		defer release()
		return snapshot.WriteRDB(l.ctx, w, at, l.peer.functionsOnly)
	}
	if marked = l.peer.endMarks && n.settings.Load().Diskless; marked {
		err = l.sendMarked(writeRDB)
	} else {
		err = l.sendByFile(writeRDB)
	}
	if err != nil {
		return reader, false, fmt.Errorf("send a snapshot: %w", err)
	}
	n.logger.Info("snapshot sent", "replica", l.conn.RemoteAddr(), "offset", at.Offset, "diskless", marked, "took", time.Since(began))
	if l.peer.snapshotOnly {
		return nil, false, errSnapshotSent
	}
	return reader, marked, nil
}

// dropIfRevoked also ends a write that is waiting for a slow replica.
func (l *link) dropIfRevoked(snapshot Snapshot) (stop func() bool) {
	ctx := context.Background()
	if revocable, ok := snapshot.(RevocableSnapshot); ok {
		ctx = revocable.Context()
	}
	return context.AfterFunc(ctx, func() { l.drop(context.Cause(ctx)) })
}

func (l *link) sendMarked(writeRDB func(io.Writer) error) error {
	l.setState(ReplicaLoading)
	mark := newID("")
	if _, err := fmt.Fprintf(l, "$EOF:%s\r\n", mark); err != nil {
		return err
	}
	if err := writeRDB(l); err != nil {
		return err
	}
	_, err := io.WriteString(l, mark)
	return err
}

// sendByFile holds the snapshot only as long as the disk needs, however slow the replica.
func (l *link) sendByFile(writeRDB func(io.Writer) error) error {
	file, err := disk.Nameless(l.node.settings.Load().Dir)
	if err != nil {
		return err
	}
	defer file.Close()
	stopBeating := heartbeat(l.ctx, l)
	err = writeRDB(file)
	stopBeating()
	if err != nil {
		return err
	}
	size, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	l.setState(ReplicaLoading)
	if _, err := fmt.Fprintf(l, "$%d\r\n", size); err != nil {
		return err
	}
	_, err = io.CopyBuffer(l, io.NewSectionReader(file, 0, size), make([]byte, chunkBytes))
	return err
}

// heartbeat writes newlines, which both sides skip, until stop returns.
func heartbeat(ctx context.Context, w io.Writer) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var beater sync.WaitGroup
	beater.Go(func() {
		for tick.Sleep(ctx, heartbeatPeriod) {
			if _, err := io.WriteString(w, "\n"); err != nil {
				return // the next real write fails too
			}
		}
	})
	return func() {
		cancel()
		beater.Wait()
	}
}
