package node_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
)

// waitingRoom is a node on which clients block in a known order.
type waitingRoom struct {
	nodetest.Node
	admin *nodetest.Conn
}

func newWaitingRoom(t *testing.T) waitingRoom {
	n := nodetest.Start(t)
	return waitingRoom{n, n.Dial()}
}

func (r waitingRoom) block(command string) *nodetest.Conn {
	before, c := r.admin.Info("blocked_clients"), r.Dial()
	c.Send(command)
	r.admin.AwaitInfo("blocked_clients", before+1)
	return c
}

func TestBlockedPopsAreServedInOrderOfArrival(t *testing.T) {
	r := newWaitingRoom(t)
	first, gone, second, third := r.block("BLPOP other q 0"), r.block("BLPOP q 0"), r.block("BLMPOP 0 1 q RIGHT COUNT 2"), r.block("BRPOP q 0")
	gone.Close()
	r.admin.AwaitInfo("blocked_clients", 3)

	r.admin.Want("RPUSH q a b c", "3")
	first.WantNext("[q a]")
	second.WantNext("[q [c b]]")
	r.admin.Want("RPUSH q d", "1")
	third.WantNext("[q d]")

	// A newcomer may overtake only a waiter that has sat on its turn for this long.
	const turnLimit = 100 * time.Millisecond
	r.block("BLPOP other q 0")
	r.block("BLMPOP 0 1 q RIGHT COUNT 2")
	start := time.Now()
	r.admin.Send("RPUSH q a b c", "LPOP q")
	r.admin.WantNext("3")
	if popped, took := r.admin.Receive(), time.Since(start); popped != "nil" && took < turnLimit {
		t.Errorf("a newcomer took %s after %v", popped, took)
	}
}

func TestBlockedMoveFeedsTheNextWaiter(t *testing.T) {
	r := newWaitingRoom(t)
	r.admin.Want("SET text x", "OK")
	refused, mover, taker := r.block("BRPOPLPUSH a text 0"), r.block("BLMOVE a b LEFT RIGHT 0"), r.block("BLPOP b 0")
	r.admin.Want("LPUSH a job", "1")
	refused.WantNext("-WRONGTYPE...")
	mover.WantNext("job")
	taker.WantNext("[b job]")
	r.admin.Want("EXISTS a b", "0")
}

func TestBlockedClientWaitsForItsOwnType(t *testing.T) {
	r := newWaitingRoom(t)
	list, lowest, highest := r.block("BLPOP k 0"), r.block("BZPOPMIN k 0"), r.block("BZMPOP 0 1 k MAX")
	r.admin.Send("MULTI", "LPUSH k brief", "DEL k", "EXEC", "ZADD source 1 a 2 b", "ZUNIONSTORE k 1 source")
	r.admin.WantNext("OK", "QUEUED", "QUEUED", "[1 1]", "2", "2")
	lowest.WantNext("[k a 1]")
	highest.WantNext("[k [[b 2]]]")
	r.admin.Send("RPUSH made x", "RENAME made k")
	list.WantNext("[k x]")
}

func TestBlockedStreamReaders(t *testing.T) {
	r := newWaitingRoom(t)
	r.admin.Want("XADD s 1-0 f old", "1-0")
	r.admin.Want("XGROUP CREATE s g $", "OK")
	one, other, later := r.block("XREAD BLOCK 0 STREAMS s $"), r.block("XREAD BLOCK 0 STREAMS none s 0 $"), r.block("XREAD BLOCK 0 STREAMS s 5")
	ann, bob := r.block("XREADGROUP GROUP g ann BLOCK 0 STREAMS s >"), r.block("XREADGROUP GROUP g bob BLOCK 0 STREAMS s >")

	r.admin.Want("XADD s 2-0 f new", "2-0")
	for _, reader := range []*nodetest.Conn{one, other, ann} {
		reader.WantNext("[[s [[2-0 [f new]]]]]")
	}
	r.admin.Want("XPENDING s g", "[1 2-0 2-0 [[ann 1]]]")
	r.admin.Want("XGROUP DESTROY s g", "1")
	bob.WantNext("-NOGROUP...")

	r.admin.Want("XGROUP CREATE s g $", "OK")
	ann = r.block("XREADGROUP GROUP g ann BLOCK 0 STREAMS s >")
	r.admin.Want("SET s text", "OK")
	ann.WantNext("-WRONGTYPE...")
	r.admin.Send("DEL s", "XADD s 6-0 f back")
	later.WantNext("[[s [[6-0 [f back]]]]]")
}

func TestEveryJobReachesExactlyOneWorker(t *testing.T) {
	const workers, jobsEach = 4, 150
	for _, queue := range []struct{ put, take string }{
		{"LPUSH q job%[1]d.", "BRPOP q 0"},
		{"ZADD q %[1]d job%[1]d.", "BZPOPMIN q 0"},
		{"XADD q * f job%[1]d.", "XREADGROUP GROUP g w COUNT 1 BLOCK 0 STREAMS q >"},
	} {
		n := nodetest.Start(t)
		if strings.HasPrefix(queue.put, "X") {
			n.Dial().Want("XGROUP CREATE q g 0 MKSTREAM", "OK")
		}
		var running sync.WaitGroup
		taken := make([]string, workers)
		for w := range workers {
			producer, consumer := n.Dial(), n.Dial()
			running.Go(func() {
				for job := range jobsEach {
					producer.Do(fmt.Sprintf(queue.put, w*jobsEach+job))
				}
			})
			running.Go(func() {
				for range jobsEach {
					taken[w] += consumer.Do(queue.take)
				}
			})
		}
		running.Wait()
		all := strings.Join(taken, "")
		for job := range workers * jobsEach {
			if times := strings.Count(all, fmt.Sprintf("job%d.", job)); times != 1 {
				t.Fatalf("%s: job %d was taken %d times", queue.take, job, times)
			}
		}
	}
}

func TestBecomingAReplicaUnblocksWriters(t *testing.T) {
	r := newWaitingRoom(t)
	r.admin.Want("XGROUP CREATE s g $ MKSTREAM", "OK")
	blocked := []*nodetest.Conn{r.block("BLPOP l 0"), r.block("BZPOPMIN z 0"), r.block("XREADGROUP GROUP g ann BLOCK 0 STREAMS s >")}
	r.admin.Want("REPLICAOF "+strings.Replace(nodetest.Start(t).Addr(), ":", " ", 1), "OK")
	for _, c := range blocked {
		c.WantNext("-UNBLOCKED...")
	}
}
