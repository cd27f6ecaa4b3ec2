package difftest

import (
	"flag"
	"maps"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

var (
	seed   = flag.Uint64("seed", 1, "seed of the differential test")
	rounds = flag.Int("rounds", 2, "rounds of the differential test for each family and setup")
	only   = flag.String("family", "", "run the differential test for this family alone")
)

const (
	stepsPerRecipe = 10
	// One command in spoilOdds is spoiled, and one in strayOdds is from another family.
	spoilOdds = 8
	strayOdds = 5
)

// setups are the configurations under which the replies must be the same.
var setups = []struct {
	name, protocol string
	args           []string
	// withEvents compares keyspace notifications too, which triples the round trips.
	withEvents bool
}{
	{"normal", "2", nil, true},
	{"normal-eager", "3", eagerFreeArgs, false},
	{"tiny", "3", tinyArgs, false},
	{"tiny-eager", "2", slices.Concat(tinyArgs, eagerFreeArgs), false},
}

// integerFamilies play each round a second time, with a numeric generator.
var integerFamilies = []string{"hash", "list", "set", "stream", "zset"}

// dish is a recipe that is ready for use.
type dish struct {
	*recipe
	make      part
	succeeded bool
}

// menu lists each dish as often as its weight says.
type menu []*dish

func prepareMenus() (byFamily map[string]menu, strays menu) {
	byFamily = map[string]menu{}
	for _, family := range slices.Sorted(maps.Keys(families)) {
		for i := range families[family] {
			r := &families[family][i]
			d := &dish{recipe: r, make: parseTemplate(r.template)}
			byFamily[family] = append(byFamily[family], slices.Repeat(menu{d}, max(1, r.weight))...)
		}
		if family != housekeeping {
			strays = append(strays, byFamily[family]...)
		}
	}
	return byFamily, strays
}

func TestDifferential(t *testing.T) {
	redis := startRedis(t)
	byFamily, strays := prepareMenus()
	if *only != "" {
		if strays = byFamily[*only]; strays == nil {
			t.Fatalf("no family %q", *only)
		}
		byFamily = map[string]menu{*only: strays}
	}
	finished := 0
	for i, setup := range setups {
		t.Run(setup.name, func(t *testing.T) {
			s := startSession(t, redis, setup.protocol, setup.args)
			if setup.withEvents {
				s.listeners = []listener{listen(t, s.primary.socket.RemoteAddr().String()), listen(t, redis)}
			}
			s.generator.Rand = rand.New(rand.NewPCG(*seed, uint64(i)))
			for round := range *rounds {
				s.generator.wide = round%2 == 1
				if testing.Short() && round%2 != i%2 {
					continue
				}
				for _, family := range slices.Sorted(maps.Keys(byFamily)) {
					s.generator.numeric = false
					s.playRound(byFamily[family], strays)
					if slices.Contains(integerFamilies, family) {
						s.generator.numeric = true
						s.playRound(byFamily[family], strays)
					}
				}
			}
			s.finish()
			finished++
		})
	}
	for _, d := range slices.Compact(slices.Concat(slices.Collect(maps.Values(byFamily))...)) {
		if !d.succeeded && finished == len(setups) {
			t.Errorf("%s never got any reply but an error", d.template)
		}
	}
}

// session is a Sluice primary with its replica and AOF, beside a Redis.
type session struct {
	history
	generator generator
	clients   [2]*client
	// These connections only look at the data.
	primary, replica, redis *conn
	listeners               []listener
	restart                 func() *conn
}

func startSession(t *testing.T, redisAddr, protocol string, args []string) *session {
	start := func(more ...string) nodetest.Node { return nodetest.Start(t, slices.Concat(args, more)...) }
	dir := t.TempDir()
	primary := start("--dir", dir, "--appendonly", "yes", "--appendfsync", "no")
	host, port, _ := net.SplitHostPort(primary.Addr())
	replica := start("--replicaof", host, port)
	s := &session{history: history{t: t}, primary: dial(t, primary.Addr()), replica: dial(t, replica.Addr()), redis: dial(t, redisAddr)}
	s.restart = func() *conn {
		copied := t.TempDir()
		if err := os.CopyFS(copied, os.DirFS(dir)); err != nil {
			t.Fatal(err)
		}
		return dial(t, start("--dir", copied, "--appendonly", "yes").Addr())
	}
	s.redis.must("FLUSHALL")
	for i, name := range []string{"a", "b"} {
		s.clients[i] = &client{history: &s.history, name: name, sluice: dial(t, primary.Addr()), redis: dial(t, redisAddr)}
		s.clients[i].both("HELLO", protocol)
	}
	testkit.Eventually(t, "the replica to sync", func() bool { return s.replica.info("master_link_status") == "up" })
	return s
}

func (s *session) playRound(focus, strays menu) {
	g := &s.generator
	for range stepsPerRecipe * len(focus) {
		from, c := focus, s.clients[0]
		if g.oneIn(strayOdds) {
			from = strays
		}
		if g.oneIn(10) {
			c = s.clients[1]
		}
		d := from[g.IntN(len(from))]
		args := d.make(g, nil)
		if !d.unspoiled && g.oneIn(spoilOdds) {
			args = g.spoil(args, 1+strings.Count(d.name(), "|"))
		}
		d.succeeded = c.follow(d.recipe, args) || d.succeeded
		s.compareEvents(d.recipe)
		if c.inMulti && g.oneIn(6) {
			c.compare([]string{"EXEC"})
			s.compareEvents(&recipe{})
		}
	}
	s.expectContents("Sluice and Redis", contentsOf(s.primary, false), contentsOf(s.redis, false))
	end := s.primary.info("master_repl_offset")
	testkit.Eventually(s.t, "the replica to catch up", func() bool {
		applied := s.replica.info("slave_repl_offset")
		return len(applied) > len(end) || len(applied) == len(end) && applied >= end
	})
	s.expectContents("the replica and the primary", contentsOf(s.replica, true), contentsOf(s.primary, true))
	if full := s.primary.info("sync_full"); full != "1" {
		s.fail("the replica has had %s full syncs, which could hide a wrong effect", full)
	}
}

// finish starts a node from a copy of the AOF, and checks all three for leaks.
func (s *session) finish() {
	// Turning the AOF off writes out all that it has been given.
	s.primary.must("CONFIG", "SET", "appendonly", "no")
	restarted := s.restart()
	s.expectContents("a restart from the AOF", contentsOf(restarted, true), contentsOf(s.primary, true))
	checkNothingLeaks(s.t, restarted)
	checkNothingLeaks(s.t, s.primary, s.replica)
}
