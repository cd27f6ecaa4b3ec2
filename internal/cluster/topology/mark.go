package topology

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
)

// From level 2 on, a history's id says where it belongs. It starts with a tag for the
// shard and then the epoch of the primary that writes it, both in hexadecimal digits.
// Every file and every replica that has the id so knows its rank without asking anybody.
const (
	tagDigits   = 8
	epochDigits = 16
)

// Standing is the first thing by which data is ranked.
type Standing int

const (
	// Blank is no data, not even a record of deletions.
	Blank Standing = iota
	// Foreign data is of no known history of the shard, such as another shard's or a backup.
	Foreign
	// InLineage data is of a history from before level 2.
	InLineage
	// InEpoch data is of a history whose id names its epoch.
	InEpoch
)

// Mark ranks a copy of a shard's data. Unless a loss was recorded between them, a copy
// with a higher mark has every acknowledged write of one with a lower mark.
type Mark struct {
	Standing Standing `json:",omitempty"`
	// Epoch is that of the last change held. For InLineage it is the place in the lineage.
	Epoch  uint64 `json:",omitempty"`
	Offset int64  `json:",omitempty"`
}

// Compare orders marks from the least data to the most.
func (m Mark) Compare(other Mark) int {
	return cmp.Or(cmp.Compare(m.Standing, other.Standing), cmp.Compare(m.Epoch, other.Epoch), cmp.Compare(m.Offset, other.Offset))
}

// Max returns the higher of two marks.
func (m Mark) Max(other Mark) Mark {
	if m.Compare(other) < 0 {
		return other
	}
	return m
}

func (s *State) tagOf(shard ShardID) string {
	sum := sha256.Sum256([]byte(string(s.Cluster) + "/" + string(shard)))
	return fmt.Sprintf("%x", sum[:tagDigits/2])
}

// HistoryPrefix returns how the id of a shard's present history must start. It is empty
// below level 2, and for a node on its own, whose data nobody ranks.
func (s *State) HistoryPrefix(shard Shard) string {
	if s.Level < Level2 || s.Cluster == "" {
		return ""
	}
	return fmt.Sprintf("%s%0*x", s.tagOf(shard.ID), epochDigits, shard.Epoch)
}

// MarkOf ranks a node's data, which reaches offset in a history that continues previous.
// The node must have some data.
func (s *State) MarkOf(node NodeID, history, previous string, offset int64) Mark {
	shard, _ := s.ShardOf(node)
	if rest, ours := strings.CutPrefix(history, s.tagOf(shard.ID)); ours && len(rest) > epochDigits {
		if epoch, err := strconv.ParseUint(rest[:epochDigits], 16, 64); err == nil {
			return shard.reinstate(Mark{InEpoch, epoch, offset})
		}
	}
	if place := shard.Place(node, history, previous); place != Unplaced {
		return shard.reinstate(Mark{InLineage, uint64(place), offset})
	}
	return Mark{Standing: Foreign}
}

// Reaches reports whether data at an offset of a history has got at least as far as
// an offset of another, going by their ids alone.
func Reaches(history string, offset int64, other string, otherOffset int64) bool {
	const prefix = tagDigits + epochDigits
	if history == other {
		return history != "" && offset >= otherOffset
	}
	return min(len(history), len(other)) > prefix && history[:tagDigits] == other[:tagDigits] && history[:prefix] > other[:prefix]
}
