package replication

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/sluice/sluice/internal/base/disk"
)

// loadWatcher counts a snapshot's bytes, and makes room if the old data and the new do not
// both fit. The old data may be the best copy that is left if the primary fails, so it goes
// only once all of the snapshot has arrived: what has not been loaded waits in a file.
type loadWatcher struct {
	session *session
	payload io.Reader
	// ctx ends with the session or, once the old data is gone, only with the node.
	ctx    context.Context
	cancel context.CancelCauseFunc
	detach func() bool
	// rest is the file, once there is one.
	rest *os.File
}

func (s *session) watchLoad(payload io.Reader) *loadWatcher {
	w := &loadWatcher{session: s, payload: payload}
	w.ctx, w.cancel = context.WithCancelCause(s.node.ctx)
	w.detach = context.AfterFunc(s.ctx, func() { w.cancel(context.Cause(s.ctx)) })
	return w
}

func (w *loadWatcher) close() {
	w.detach()
	w.cancel(nil)
	if w.rest != nil {
		w.rest.Close()
	}
}

func (w *loadWatcher) Read(p []byte) (int, error) {
	if w.rest == nil && w.session.node.store.Crowded() {
		if err := w.receiveRest(); err != nil {
			return 0, fmt.Errorf("the old data and the new do not both fit in memory, and the rest of the snapshot could not be stored: %w", err)
		}
		if err := w.flushOldData(); err != nil {
			return 0, err
		}
	}
	if w.rest != nil {
		return w.rest.Read(p)
	}
	return w.readPayload(p)
}

func (w *loadWatcher) readPayload(p []byte) (int, error) {
	s := w.session
	read, err := w.payload.Read(p)
	if arrived := s.syncRead.Add(int64(read)); errors.Is(err, io.EOF) && arrived < s.syncTotal.Load() {
		err = io.ErrUnexpectedEOF
	}
	return read, err
}

func (w *loadWatcher) receiveRest() (err error) {
	if w.rest, err = disk.Nameless(w.session.node.settings.Load().Dir); err != nil {
		return err
	}
	buffer := make([]byte, chunkBytes)
	for size := int64(0); ; {
		read, err := w.readPayload(buffer)
		if _, writeErr := w.rest.WriteAt(buffer[:read], size); writeErr != nil {
			return writeErr
		}
		if size += int64(read); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// flushOldData marks the data as gone before it goes, so that nobody who has
// fenced this node and found it complete can be wrong.
func (w *loadWatcher) flushOldData() error {
	s, n := w.session, w.session.node
	var wasEmptied bool
	n.update(func() { wasEmptied, n.emptied = n.emptied, true })
	// From here on, giving up would leave the node with nothing.
	w.detach()
	if err := s.replaceData(s.ctx, n.store.Flush, Position{}); err != nil {
		n.update(func() { n.emptied = wasEmptied })
		return err
	}
	n.logger.Warn("there is no room for both the old data and the primary's, which has all arrived: flushed the old data first; reads get LOADING until the sync is done")
	return nil
}

// installContext is the session's own unless the old data is gone, since a fence must
// keep the data from changing at once, and ctx follows it only in a moment.
func (w *loadWatcher) installContext() context.Context {
	if w.rest != nil {
		return w.ctx
	}
	return w.session.ctx
}
