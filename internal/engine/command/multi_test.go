package command_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestARejectedCommandSpoilsItsTransaction(t *testing.T) {
	c := nodetest.Start(t, "--client-query-buffer-limit", "1mb").Dial()
	half := strings.Repeat("x", 600<<10)
	for bad, want := range map[string]string{
		"NOSUCH":          "-ERR unknown command...",
		"GET":             "-ERR wrong number of arguments...",
		"SET big " + half: "-ERR the transaction is larger than client-query-buffer-limit",
	} {
		c.Send("MULTI", "SET k "+half, bad, "EXEC", "EXISTS k")
		c.WantNext("OK", "QUEUED", want, "-EXECABORT Transaction discarded because of previous errors.", "0")
	}
	c.Send("MULTI", "SET k 1", "LPUSH k x", "INCR k", "EXEC")
	c.WantNext("OK", "QUEUED", "QUEUED", "QUEUED", "[OK -WRONGTYPE Operation against a key holding the wrong kind of value 2]")
}

func TestWatchNoticesEveryWayThatAKeyChanges(t *testing.T) {
	n := nodetest.Start(t)
	watcher, other := n.Dial(), n.Dial()
	for change, aborts := range map[string]bool{
		"SET k 2": true, "DEL k": true, "EXPIRE k 100": true, "RENAME j k": true, "MOVE k 1": true,
		"FLUSHALL": true, "SWAPDB 0 1": true, "SUNIONSTORE k none": true,
		"GET k": false, "SET j 2": false, "SETNX k 2": false, "SWAPDB 1 2": false, "PERSIST k": false,
	} {
		other.Send("FLUSHALL", "MSET k 1 j 1")
		other.WantNext("OK", "OK")
		watcher.Want("WATCH k", "OK")
		other.Do(change)
		watcher.Send("MULTI", "PING", "EXEC")
		watcher.WantNext("OK", "QUEUED")
		if got := watcher.Receive(); (got == "nil") != aborts {
			t.Errorf("after %s, EXEC gave %s", change, got)
		}
	}
}

func TestWatchNoticesAStreamThatAGroupCreatesButNoFurtherGroup(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Send("WATCH x", "XGROUP CREATE x first $ MKSTREAM", "MULTI", "EXEC", "WATCH x", "XGROUP CREATE x second $ MKSTREAM", "MULTI", "EXEC")
	c.WantNext("OK", "OK", "OK", "nil", "OK", "OK", "OK", "[]")
}

func TestWatchNoticesAnExpiryThatNobodyHasReaped(t *testing.T) {
	n := nodetest.Start(t)
	c := n.Dial()
	c.Send("DEBUG SET-ACTIVE-EXPIRE 0", "WATCH k", "SET k 1", "UNWATCH")
	c.WantNext("OK", "OK", "OK", "OK")
	testkit.Eventually(t, "a key is watched before it expires", func() bool {
		c.Send("UNWATCH", "MSET k 1 clock 1", "PEXPIRE k 50", "PEXPIRE clock 60", "WATCH k", "EXISTS k")
		c.WantNext("OK", "OK", "1", "1", "OK")
		return c.Receive() == "1"
	})
	testkit.Eventually(t, "the key is due", func() bool { return c.Do("EXISTS clock") == "0" })
	c.Send("MULTI", "PING", "EXEC")
	c.WantNext("OK", "QUEUED", "nil")
}

func TestATransactionMixesBigRepliesWideCommandsAndAdministration(t *testing.T) {
	c := nodetest.Start(t).Dial()
	big := strings.Repeat("x", 200<<10)
	commands := []string{"SET a " + big, "GET a", "SET a b", "KEYS *", "CONFIG GET maxmemory", "SELECT 1", "SET c d", "DBSIZE", "FLUSHALL", "DBSIZE"}
	c.Want("MULTI", "OK")
	for _, command := range commands {
		c.Want(command, "QUEUED")
	}
	c.Want("EXEC", "[OK "+big+" OK [a] [maxmemory 0] OK OK 1 OK 0]")
}

func TestConcurrentTransactionsAndMultiKeyCommandsConserveTotals(t *testing.T) {
	const accounts, members = 12, 3000
	rounds := 600
	if testing.Short() {
		rounds = 150
	}
	n := nodetest.Start(t, "--value-page-size", "256")
	setup := n.Dial()
	var balances, everyMember []string
	for i := range accounts {
		balances = append(balances, fmt.Sprint("balance", i))
		setup.Want(fmt.Sprint("SET balance", i, " 100"), "OK")
	}
	for i := range members {
		everyMember = append(everyMember, fmt.Sprint("m", i))
	}
	setup.Want("SADD left "+strings.Join(everyMember, " "), strconv.Itoa(members))
	setup.Want("RPUSH ring0 a b c d e f g h", "8")

	transaction := func(c *nodetest.Conn, commands ...string) string {
		c.Send(append(append([]string{"MULTI"}, commands...), "EXEC")...)
		for range len(commands) + 1 {
			c.Receive()
		}
		return c.Receive()
	}
	sum := func(reply string) (total int) {
		for _, field := range strings.Fields(strings.Trim(reply, "[]")) {
			n, _ := strconv.Atoi(field)
			total += n
		}
		return total
	}
	var clients sync.WaitGroup
	for seed := range uint64(6) {
		c, random := n.Dial(), rand.New(rand.NewPCG(seed, 0))
		clients.Go(func() {
			for range rounds {
				from, to := balances[random.IntN(accounts)], balances[random.IntN(accounts)]
				got, want := 0, 0
				switch random.IntN(10) {
				case 0:
					transaction(c, "DECRBY "+from+" 3", "INCRBY "+to+" 3")
				case 1: // becomes long between its two halves
					transaction(c, "DECR "+from, "SUNIONSTORE scratch left right", "INCR "+to)
				case 2: // holds everything
					transaction(c, "DECR "+from, "DBSIZE", "INCR "+to)
				case 3:
					c.Do("WATCH " + from)
					balance, _ := strconv.Atoi(c.Do("GET " + from))
					transaction(c, fmt.Sprint("SET ", from, " ", balance-5), "INCRBY "+to+" 5")
				case 4:
					got, want = sum(c.Do("MGET "+strings.Join(balances, " "))), 100*accounts
				case 5:
					c.Do([]string{"SMOVE left right ", "SMOVE right left "}[random.IntN(2)] + everyMember[random.IntN(20)])
				case 6:
					got, want = sum(c.Do("SUNIONSTORE scratch right left")), members
				case 7:
					c.Do(fmt.Sprintf("BLMOVE ring%d ring%d LEFT RIGHT 0.002", random.IntN(3), random.IntN(3)))
				case 8:
					got, want = sum(transaction(c, "LLEN ring2", "LLEN ring0", "LLEN ring1")), 8
				case 9:
					got, want = strings.Count(c.Do("KEYS balance*"), "balance"), accounts
				}
				if got != want {
					t.Errorf("seed %d: a total is %d, want %d", seed, got, want)
					return
				}
			}
		})
	}
	clients.Wait()
	setup.Want("FLUSHALL", "OK")
	setup.AwaitInfo("used_memory", 0)
}
