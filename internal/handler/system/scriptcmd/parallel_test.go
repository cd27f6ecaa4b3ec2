package scriptcmd_test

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

// spin starts a script that holds the key k until it is killed.
func spin(t *testing.T, n nodetest.Node, source string) (kill func()) {
	t.Helper()
	runaway, other := n.Dial(), n.Dial()
	runaway.Send(eval(source + " while true do end"))
	testkit.Eventually(t, "its key is busy", func() bool { return strings.HasPrefix(other.Do("GET k"), "-BUSY") })
	return func() {
		other.Want("SCRIPT KILL", "OK")
		runaway.WantNext("-ERR Script killed...")
	}
}

func TestOnlyScriptsWithUndeclaredKeysTakeTurns(t *testing.T) {
	n := nodetest.Start(t, "--busy-reply-threshold", "10")
	c := n.Dial()
	declared, undeclared := `EVAL "return redis.call('incr', KEYS[1])" 1 `, `EVAL "return redis.call('incr', ARGV[1])" 0 `
	c.Want("FUNCTION LOAD "+quote(counterLibrary), "counters")

	kill := spin(t, n, `redis.call('get', KEYS[1])`)
	c.Want(declared+"{k}n", "1")
	c.Want(undeclared+"{k}n", "2")
	c.Want(declared+"k", "-BUSY...")
	kill()

	kill = spin(t, n, `redis.call('get', 'undeclared')`)
	c.Want(declared+"{k}n", "3")
	c.Want("FCALL bump 1 {k}n 1", "4")
	c.Want(undeclared+"{k}n", "-BUSY...")
	c.Want(declared+"undeclared", "-BUSY...")
	kill()
}

func TestALibraryThatKeepsStateTakesTurns(t *testing.T) {
	n := nodetest.Start(t, "--busy-reply-threshold", "10")
	c := n.Dial()
	c.Want("FUNCTION LOAD "+quote("#!lua name=sticky\nlocal first\n"+
		"redis.register_function('bump', function(keys) if not first then first = keys[1] end return redis.call('incr', first) end)"), "sticky")
	c.Want("FCALL bump 1 a", "1")
	c.Want("FCALL bump 1 b", "2")
	kill := spin(t, n, `redis.call('get', 'undeclared')`)
	c.Want("FCALL bump 1 b", "-BUSY...")
	kill()
	c.Want("MGET a b", "[2 nil]")
}

func TestACallAdmittedBeforeItsLibraryKeptStateDoesNotWaitForItsTurn(t *testing.T) {
	n := nodetest.Start(t, "--busy-reply-threshold", "10")
	c := n.Dial()
	c.Want("FUNCTION LOAD "+quote("#!lua name=sticky\nlocal first\n"+
		"redis.register_function('bump', function(keys) if not first then first = keys[1] end return redis.call('incr', first) end)"), "sticky")
	kill := spin(t, n, `redis.call('get', 'undeclared')`)
	c.Want("MULTI", "OK")
	c.Want("FCALL bump 1 a", "QUEUED")
	c.Want("FCALL bump 1 b", "QUEUED")
	c.Want("EXEC", "[1 1]")
	kill()
	c.Want("MGET a b", "[1 1]")
}

func TestEveryKindOfScriptIsAtomicBesideEveryOther(t *testing.T) {
	const accounts, pause = 6, ` for i = 1, ARGV[#ARGV] do end `
	// Each reads both balances before it writes them, so that an overlap would lose an update.
	transfer := func(from, to string) string {
		return quote(`local from, to = ` + from + `, ` + to + ` local a = redis.call('get', from) or 0` + pause +
			`redis.call('set', from, a - 1) local b = redis.call('get', to) or 0` + pause + `redis.call('set', to, b + 1) return 1`)
	}
	kinds := []string{
		"EVAL " + transfer("KEYS[1]", "KEYS[2]") + " 2",
		"EVAL " + transfer("KEYS[1]", "ARGV[1]") + " 1",
		"EVAL " + transfer("ARGV[1]", "ARGV[2]") + " 0",
	}
	// Half of the accounts share a slot.
	account := func(i int) string { return []string{"{shared}", ""}[i%2] + strconv.Itoa(i) }
	readAll := "MGET"
	for i := range accounts {
		readAll += " " + account(i)
	}
	primary := nodetest.Start(t)
	replica := nodetest.Start(t, "--replicaof", strings.Replace(primary.Addr(), ":", " ", 1)).Dial()
	var clients sync.WaitGroup
	for client := range 6 {
		c, random := primary.Dial(), rand.New(rand.NewPCG(1, uint64(client)))
		clients.Go(func() {
			for range 300 {
				// The longer pause turns locks into claims in mid-script.
				c.Want(fmt.Sprintln(kinds[random.IntN(len(kinds))], account(random.IntN(accounts)), account(random.IntN(accounts)), 10000*random.IntN(2)), "1")
				if balances := c.Do(readAll); sum(balances) != 0 {
					t.Errorf("the balances are %s", balances)
					return
				}
			}
		})
	}
	clients.Wait()
	want := primary.Dial().Do(readAll)
	testkit.Eventually(t, "the replica has the same balances", func() bool { return replica.Do(readAll) == want })
}

func sum(list string) (total int) {
	for field := range strings.FieldsSeq(strings.Trim(list, "[]")) {
		n, _ := strconv.Atoi(field) // nil counts as 0
		total += n
	}
	return total
}

func TestAnotherClientsMemoryIsNotAScriptsOwn(t *testing.T) {
	n := nodetest.Start(t, "--script-memory-limit", "1mb", "--busy-reply-threshold", "10")
	kill := spin(t, n, `while true do local garbage = {('x'):rep(1000)} end`)
	n.Dial().Want("SET unrelated "+strings.Repeat("x", 16<<20), "OK")
	kill()
}

func TestAShortScriptMakesRoomUnderMaxmemory(t *testing.T) {
	c := nodetest.Start(t, "--maxmemory", "4mb", "--maxmemory-policy", "allkeys-lru").Dial()
	for i := range 400 {
		c.Want(fmt.Sprintf(`EVAL "return redis.call('set', KEYS[1], ('x'):rep(30000))" 1 {one}%d`, i), "OK")
	}
	if c.Info("evicted_keys") == 0 {
		t.Error("nothing was evicted")
	}
}

func TestInAClusterOnlyAScriptWithUndeclaredKeysHoldsItsSlot(t *testing.T) {
	n := nodetest.Start(t, "--cluster-enabled", "yes", "--busy-reply-threshold", "10")
	c := n.Dial()
	c.Want("CLUSTER ADDSLOTSRANGE 0 16383", "OK")
	testkit.Eventually(t, "the node serves its slots", func() bool { return c.Do("SET k 1") == "OK" })

	kill := spin(t, n, `redis.call('get', KEYS[1])`)
	c.Want("SET {k}neighbour 1", "OK")
	kill()

	kill = spin(t, n, `redis.call('get', KEYS[1] .. ARGV[1])`)
	c.Want("SET {k}neighbour 1", "-BUSY...")
	c.Want(`EVAL "return redis.call('incr', ARGV[1])" 1 elsewhere {elsewhere}n`, "1")
	c.Want("EVAL "+quote("#!lua\nreturn redis.pcall('incr', ARGV[1])")+" 1 elsewhere third", "-ERR Script attempted to access keys that do not hash to the same slot")
	kill()
}

func TestKillPassesOverAScriptThatWaitsForTheRunaway(t *testing.T) {
	for _, reach := range []string{`'get', 'k'`, `'keys', '*'`, `'sort', 'list', 'by', '*'`} {
		n := nodetest.Start(t, "--busy-reply-threshold", "10")
		waiter, runaway, other := n.Dial(), n.Dial(), n.Dial()
		awaitBusy := func(key string) {
			testkit.Eventually(t, key+" is busy", func() bool { return strings.HasPrefix(other.Do("EXISTS "+key), "-BUSY") })
		}
		waiter.Send("EVAL " + quote(`redis.call('rpush', 'list', 'k') repeat until redis.call('dbsize') == 2 redis.call(`+reach+`) return 1`) + " 0")
		awaitBusy("list")
		runaway.Send(eval(`while true do end`))
		awaitBusy("k")
		other.Want("SET signal 1", "OK")
		testkit.Eventually(t, "the runaway can be killed", func() bool { return other.Do("SCRIPT KILL") == "OK" })
		runaway.WantNext("-ERR Script killed...")
		waiter.WantNext("1")
	}
}
