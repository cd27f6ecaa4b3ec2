package command_test

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
)

// block starts commands on connections of their own, each after the one before has blocked.
func block(n nodetest.Node, commands ...string) []*nodetest.Conn {
	observer := n.Dial()
	var blocked []*nodetest.Conn
	for _, command := range commands {
		before := observer.Info("blocked_clients")
		c := n.Dial()
		c.Send(command)
		observer.AwaitInfo("blocked_clients", before+1)
		blocked = append(blocked, c)
	}
	return blocked
}

// queueOfWaiters takes three elements from q and passes the last one on through next.
var queueOfWaiters = []string{"BLPOP q 0", "BZPOPMIN q 0", "BLPOP other q 0", "BRPOPLPUSH q next 0", "BLPOP next 0"}

func TestBlockedClientsAreServedInOrder(t *testing.T) {
	n := nodetest.Start(t)
	blocked := block(n, queueOfWaiters...)
	c := n.Dial()
	c.Want("RPUSH q a b c", "3")
	for i, want := range map[int]string{0: "[q a]", 2: "[q b]", 3: "c", 4: "[next c]"} {
		blocked[i].WantNext(want)
	}
	c.Want("EXISTS q next", "0")
	c.Want("ZADD q 1 m", "1")
	blocked[1].WantNext("[q m 1]")
}

func TestANewcomerOvertakesOnlyAWaiterThatMissedItsTurn(t *testing.T) {
	const turnLimit = 100 * time.Millisecond
	n := nodetest.Start(t)
	block(n, queueOfWaiters...)
	c, start := n.Dial(), time.Now()
	c.Send("RPUSH q a b c", "LPOP q", "EXISTS next")
	c.WantNext("3")
	popped, exists := c.Receive(), c.Receive()
	if took := time.Since(start); (popped != "nil" || exists != "0") && took < turnLimit {
		t.Errorf("after only %v, LPOP gave %s and EXISTS gave %s", took, popped, exists)
	}
}

func TestAValueThatComesAndGoesInATransactionServesNobody(t *testing.T) {
	n := nodetest.Start(t)
	blocked := block(n, "BLPOP q 0", "BLPOP q 0")
	c := n.Dial()
	c.Send("MULTI", "RPUSH q fleeting", "DEL q", "BLPOP q 0", "EXEC", "SELECT 1", "RPUSH q swapped", "SWAPDB 0 1")
	c.WantNext("OK", "QUEUED", "QUEUED", "QUEUED", "[1 1 nil]", "OK", "1", "OK")
	blocked[0].WantNext("[q swapped]")
	c.AwaitInfo("blocked_clients", 1)
}

func TestAWaitEndsByDisconnectTimeoutOrUnblock(t *testing.T) {
	n := nodetest.Start(t)
	c := n.Dial()
	c.Want("BLPOP q 0.01", "nil")

	block(n, "BLPOP q 0")[0].Close()
	c.AwaitInfo("blocked_clients", 0)
	c.Send("RPUSH q kept", "LPOP q")
	c.WantNext("1", "kept")

	for how, want := range map[string]string{"TIMEOUT": "nil", "ERROR": "-UNBLOCKED client unblocked via CLIENT UNBLOCK"} {
		waiting := n.Dial()
		id := waiting.Do("CLIENT ID")
		waiting.Send("BLPOP q 0", "PING")
		c.AwaitInfo("blocked_clients", 1)
		c.Want("CLIENT UNBLOCK "+id+" "+how, "1")
		waiting.WantNext(want, "PONG")
	}
}

func TestBecomingAReplicaUnblocksClients(t *testing.T) {
	n, primary := nodetest.Start(t), nodetest.Start(t)
	blocked := block(n, "BLPOP q 0")
	var port int
	if _, err := fmt.Sscanf(primary.Addr(), "127.0.0.1:%d", &port); err != nil {
		t.Fatal(err)
	}
	n.Dial().Want(fmt.Sprint("REPLICAOF 127.0.0.1 ", port), "OK")
	blocked[0].WantNext("-UNBLOCKED force unblock from blocking operation...")
}

func TestEveryPushedElementReachesExactlyOneConsumer(t *testing.T) {
	const consumers, elements = 6, 3000
	n := nodetest.Start(t)
	var mu sync.Mutex
	received := map[string]int{}
	var running sync.WaitGroup
	for i := range consumers {
		c := n.Dial()
		running.Go(func() {
			for range 10 * elements {
				switch reply := c.Do([]string{"BLPOP a b stop 0", "BLPOP b a stop 0.001"}[i%2]); reply {
				case "[stop now]", "closed", "timed out":
					return
				case "nil":
				default:
					mu.Lock()
					received[reply]++
					mu.Unlock()
				}
			}
		})
	}
	producer := n.Dial()
	for i := range elements {
		producer.Do(fmt.Sprintf("RPUSH %c %d", 'a'+i%2, i))
	}
	for range consumers {
		producer.Do("RPUSH stop now")
	}
	running.Wait()
	for i := range elements {
		if got := received[fmt.Sprintf("[%c %d]", 'a'+i%2, i)]; got != 1 {
			t.Fatalf("element %d was received %d times", i, got)
		}
	}
}
