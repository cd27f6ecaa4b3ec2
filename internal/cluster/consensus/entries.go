package consensus

import (
	"bytes"
	"encoding/binary"

	"github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"
)

// entryEncoding writes times in the form that older builds do.
var entryEncoding = func() *codec.MsgpackHandle {
	var handle codec.MsgpackHandle
	handle.TimeNotBuiltin = true
	return &handle
}()

// viewLog does not call read while the log has never had an entry.
func (s *store) viewLog(read func(log *bbolt.Bucket)) error {
	return s.db.View(func(tx *bbolt.Tx) error {
		if log := tx.Bucket(logBucket); log != nil {
			read(log)
		}
		return nil
	})
}

func (s *store) FirstIndex() (uint64, error) { return s.indexAt((*bbolt.Cursor).First) }

func (s *store) LastIndex() (uint64, error) { return s.indexAt((*bbolt.Cursor).Last) }

func (s *store) indexAt(end func(*bbolt.Cursor) (key, value []byte)) (index uint64, err error) {
	err = s.viewLog(func(log *bbolt.Bucket) {
		if key, _ := end(log.Cursor()); key != nil {
			index = binary.BigEndian.Uint64(key)
		}
	})
	return index, err
}

func (s *store) GetLog(index uint64, entry *raft.Log) error {
	var encoded []byte
	if err := s.viewLog(func(log *bbolt.Bucket) { encoded = bytes.Clone(log.Get(bigEndian(index))) }); err != nil {
		return err
	}
	if encoded == nil {
		return raft.ErrLogNotFound
	}
	return codec.NewDecoderBytes(encoded, entryEncoding).Decode(entry)
}

func (s *store) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

func (s *store) StoreLogs(entries []*raft.Log) error {
	encoded := make([][]byte, len(entries))
	for i, entry := range entries {
		if err := codec.NewEncoderBytes(&encoded[i], entryEncoding).Encode(entry); err != nil {
			return err
		}
	}
	return s.insist(func(log *bbolt.Bucket) error {
		for i, entry := range entries {
			if err := log.Put(bigEndian(entry.Index), encoded[i]); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *store) DeleteRange(first, last uint64) error {
	return s.insist(func(log *bbolt.Bucket) error {
		for {
			key, _ := log.Cursor().Seek(bigEndian(first))
			if key == nil || binary.BigEndian.Uint64(key) > last {
				return nil
			}
			if err := log.Delete(key); err != nil {
				return err
			}
		}
	})
}
