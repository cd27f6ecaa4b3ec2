package consensus

import (
	"testing"
	"time"
)

func TestOnlyAVotersLatestAnswersStretchAnElection(t *testing.T) {
	const quick, slow = time.Millisecond, 300 * time.Millisecond
	start, times := time.Now(), timing{opts: Options{NodeTimeout: time.Second}}
	preVote, vote := question{voter: "a", isPreVote: true}, question{voter: "a"}

	// A voter wakes from a pause, and answers its questions in any order.
	times.voterAnswered(preVote, answer{start, time.Second})
	times.voterAnswered(preVote, answer{start.Add(time.Second), quick})
	times.voterAnswered(preVote, answer{start.Add(time.Second / 2), time.Second / 2})
	if round := times.roundLocked(); round != 2*quick {
		t.Errorf("after a pause, a round may take %v", round)
	}

	times.voterAnswered(vote, answer{start.Add(2 * time.Second), slow})
	times.voterAnswered(preVote, answer{start.Add(3 * time.Second), quick})
	if round := times.roundLocked(); round != 2*slow {
		t.Errorf("with a voter's slow disk, a round may take %v", round)
	}
}
