package consensus

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"

	"go.etcd.io/bbolt"
)

// The keys under which Raft keeps its term and its vote.
const (
	termKey      = "CurrentTerm"
	voteTermKey  = "LastVoteTerm"
	candidateKey = "LastVoteCand"
)

// ballot is a node's term and its last vote. Raft sets the three fields one by one,
// and panics if the term cannot be written. So the store only notes a new term. It goes to
// disk with the vote or entries that follow, and at the latest before the node sends a
// byte: see clearToSend. A term that nobody has heard of can be forgotten safely.
type ballot struct {
	term, voteTerm uint64
	candidate      string
}

func (b *ballot) read(tx *bbolt.Tx) error {
	bucket := tx.Bucket(ballotBucket)
	if bucket == nil {
		return nil
	}
	for key, number := range map[string]*uint64{termKey: &b.term, voteTermKey: &b.voteTerm} {
		if stored := bucket.Get([]byte(key)); stored != nil {
			if _, err := binary.Decode(stored, binary.BigEndian, number); err != nil {
				return fmt.Errorf("%s: %w", key, err)
			}
		}
	}
	b.candidate = string(bucket.Get([]byte(candidateKey)))
	return nil
}

func (b *ballot) write(tx *bbolt.Tx) error {
	bucket, err := tx.CreateBucketIfNotExists(ballotBucket)
	if err != nil {
		return err
	}
	return errors.Join(
		bucket.Put([]byte(termKey), bigEndian(b.term)),
		bucket.Put([]byte(voteTermKey), bigEndian(b.voteTerm)),
		bucket.Put([]byte(candidateKey), []byte(b.candidate)),
	)
}

func bigEndian(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func (s *store) currentBallot() (current ballot, isSaved bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ballot, s.saved != nil && *s.saved == s.ballot
}

// SetUint64 notes the term, or the term of the vote that Set is about to complete.
func (s *store) SetUint64(key []byte, value uint64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch string(key) {
	case termKey:
		s.ballot.term = value
	case voteTermKey:
		s.nextVoteTerm = value
	default:
		return unknownKey(key)
	}
	return nil
}

// Set casts a vote, and returns once that is durable.
func (s *store) Set(key, candidate []byte) error {
	if string(key) != candidateKey {
		return unknownKey(key)
	}
	s.mu.Lock()
	s.ballot.voteTerm, s.ballot.candidate = s.nextVoteTerm, string(candidate)
	s.mu.Unlock()
	return s.insist(nil)
}

func (s *store) GetUint64(key []byte) (uint64, error) {
	current, _ := s.currentBallot()
	switch string(key) {
	case termKey:
		return current.term, nil
	case voteTermKey:
		return current.voteTerm, nil
	}
	return 0, unknownKey(key)
}

func (s *store) Get(key []byte) ([]byte, error) {
	if string(key) != candidateKey {
		return nil, unknownKey(key)
	}
	if current, _ := s.currentBallot(); current.candidate != "" {
		return []byte(current.candidate), nil
	}
	return nil, nil
}

func unknownKey(key []byte) error { return fmt.Errorf("the Raft store has no place for %q", key) }

// clearToSend returns nil once the ballot is durable. It keeps a node with a bad disk
// silent, so that the others replace it if it leads.
func (s *store) clearToSend() error {
	if err := s.trouble(); err != nil && s.isWaitedFor() {
		return err
	}
	if _, isSaved := s.currentBallot(); isSaved {
		return nil
	}
	return s.write(nil)
}

// durableConn is a connection of Raft's, on which nothing is said that a crash could take back.
type durableConn struct {
	net.Conn
	store *store
}

func (c durableConn) Write(p []byte) (int, error) {
	if err := c.store.clearToSend(); err != nil {
		return 0, &net.OpError{Op: "write", Net: "bus", Err: err}
	}
	return c.Conn.Write(p)
}
