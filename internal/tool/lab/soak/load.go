package soak

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	// clientPause keeps the whole soak well below one core.
	clientPause   = 10 * time.Millisecond
	clientTimeout = 2 * time.Second
	// maxProblems bounds what one client reports.
	maxProblems = 5
)

// templates keep the data bounded: names come from small ranges, and what grows
// is trimmed. In a word, @ is the hash tag, # a number below 20, % one below
// 2000, and $ some text. Keys with a # stay small, and the others grow big.
// Nothing trims the HyperLogLogs and the geo set, so they draw on few elements:
// filling up slowly would look like a leak.
var templates = []string{
	"SET @s% $", "SET @v% $ PX 1%", "GET @s%", "DEL @s%", "MSET @s% $ @s% $", "INCRBYFLOAT @f# 0.#", "GETEX @s% PX 1%",
	"SETRANGE @text %00 $", "GETRANGE @text % %00", "SETBIT @bits %000 1", "BITOP XOR @mixed @bits @text", "BITFIELD @bits INCRBY u8 % #",
	"HSET @h# # %", "HDEL @h# #", "HSET @hash % $ % $ % $", "HDEL @hash %", "HPEXPIRE @hash 1% FIELDS 1 %", "HGETALL @hash", "HINCRBY @h# # 1",
	"RPUSH @list $ $ $ $", "LTRIM @list -500 -1", "LPOP @list", "LMOVE @list @l# LEFT RIGHT", "UNLINK @l#", "BLPOP @l# 0.005", "SORT @list ALPHA LIMIT 0 50 STORE @sorted",
	"SADD @e# # #", "SPOP @e#", "SADD @set m% m% m% m%", "SPOP @set 2", "SUNIONSTORE @union @set @e#", "SMEMBERS @set",
	"ZADD @z# % #", "ZPOPMIN @z#", "ZADD @zset % m% % m% % m%", "ZINCRBY @zset 0.# m%", "ZREMRANGEBYRANK @zset 0 1", "ZUNIONSTORE @zunion 2 @zset @z#",
	"XADD @stream MAXLEN ~ 300 * f $", "XGROUP CREATE @stream g# 0 MKSTREAM", "XREADGROUP GROUP g# c# COUNT 3 STREAMS @stream >", "XAUTOCLAIM @stream g# c# 0 0", "XGROUP DESTROY @stream g#",
	"PFADD @hll# # # #", "PFMERGE @hll# @hll#", "GEOADD @geo #.% #.% p# #.% #.% q#", "GEOSEARCHSTORE @near @geo FROMLONLAT # # BYRADIUS 300 km",
	"COPY @hash @copy REPLACE", "COPY @zset @copy REPLACE", "PEXPIRE @copy %", "UNLINK @union @zunion", "PUBLISH news $",
	"EVAL redis.call('SADD',KEYS[1],math.random(20));return(redis.call('SPOP',KEYS[1])) 1 @e#",
}

// client keeps one slot busy.
type worker struct {
	cluster *local.Cluster
	tag     string
	slot    int
	random  *rand.Rand

	commands int64
	// Of the increments of its counter, these were acknowledged or got no answer.
	acknowledged, unanswered int64
	problems                 []string
}

// newClients returns two for each shard: first those whose slots move.
func newClients(cluster *local.Cluster, seed uint64) (clients []*worker) {
	const span = 1000
	for i := range 2 * shards {
		c := &worker{cluster: cluster, random: rand.New(rand.NewPCG(seed, uint64(i+1)))}
		first := cluster.FirstSlot(i%shards) + 1 + i/shards*span
		c.tag, c.slot = client.TagIn(first, first+span-1)
		clients = append(clients, c)
	}
	return clients
}

// startLoad runs the clients. stop lets their last commands end, and closes their connections.
func startLoad(ctx context.Context, clients []*worker) (stop func()) {
	var ending atomic.Bool
	var running sync.WaitGroup
	for _, c := range clients {
		running.Go(func() {
			router := c.newRouter()
			defer router.Close()
			for ; !ending.Load() && ctx.Err() == nil; tick.Sleep(ctx, clientPause) {
				c.send(ctx, router)
			}
		})
	}
	return func() {
		ending.Store(true)
		running.Wait()
	}
}

func (c *worker) newRouter() *loadgen.Router {
	return loadgen.NewRouter(c.cluster.Nodes[0].Dialer, c.cluster.Addrs(), clientTimeout)
}

func (c *worker) counter() string { return c.tag + "counter" }

func (c *worker) send(ctx context.Context, router *loadgen.Router) {
	args, counts := []string{"INCR", c.counter()}, c.random.IntN(10) == 0
	if !counts {
		args = strings.Fields(c.expand(templates[c.random.IntN(len(templates))]))
	}
	reply, outcome, _ := router.Try(ctx, args...)
	switch {
	case outcome == loadgen.Done:
		if c.commands++; counts {
			c.acknowledged++
		}
	case outcome == loadgen.Refused:
	case reply.Kind != resp.KindError:
		if counts {
			c.unanswered++
		}
	case !strings.Contains(reply.Text, "GROUP") && len(c.problems) < maxProblems: // consumer groups come and go
		c.problems = append(c.problems, fmt.Sprintf("%.60s got the error %s", strings.Join(args, " "), reply.Text))
	}
}

func (c *worker) expand(template string) string {
	var text strings.Builder
	for _, letter := range template {
		switch letter {
		case '@':
			text.WriteString(c.tag)
		case '#':
			text.WriteString(strconv.Itoa(c.random.IntN(20)))
		case '%':
			text.WriteString(strconv.Itoa(1 + c.random.IntN(1999)))
		case '$':
			text.WriteString(strings.Repeat(strconv.Itoa(c.random.IntN(1000)), 1+c.random.IntN(50)))
		default:
			text.WriteRune(letter)
		}
	}
	return text.String()
}

// checkCounter finds an increment that was lost, or made twice.
func (c *worker) checkCounter(ctx context.Context) error {
	router := c.newRouter()
	defer router.Close()
	return local.Poll(ctx, func() error {
		reply, _, err := router.Try(ctx, "INCRBY", c.counter(), "0")
		if err == nil && (reply.Int < c.acknowledged || reply.Int > c.acknowledged+c.unanswered) {
			return local.GiveUp(fmt.Errorf("%s is %d after %d acknowledged increments and %d unanswered ones", c.counter(), reply.Int, c.acknowledged, c.unanswered))
		}
		return err
	})
}
