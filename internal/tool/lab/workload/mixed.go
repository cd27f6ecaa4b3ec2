package workload

import (
	"slices"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

// mixed uses every data type. Nothing follows its writes: they are there for the comparison
// of replicas, and to show leaks. So its keys have the same names in every run.
var mixed = workload{name: "mixed", clients: []clientKind{{ordinaryTimeout * 4, sendMixed}}, check: checkMixed}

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

// newerTemplates are of Redis 8. During an upgrade, new primaries run them for old replicas.
var newerTemplates = []string{
	"HSETEX @hash PX 1% FIELDS 2 % $ % $", "HGETDEL @hash FIELDS 1 %", "MSETEX 2 @s% $ @v% $ PX 1%", "SET @f# # IFNE #", "DELEX @s% IFNE $",
	"BITOP ONE @mixed @bits @text", "XREADGROUP GROUP g# c# COUNT 3 CLAIM % STREAMS @stream >", "XTRIM @stream MAXLEN 200 ACKED", "XTRIM @stream MAXLEN 280 DELREF",
}

// newerCommand is the Value of an operation from newerTemplates.
const newerCommand = 1

func sendMixed(s *session) {
	from, value := templates, int64(0)
	if s.random.IntN(len(templates)+len(newerTemplates)) < len(newerTemplates) {
		from, value = newerTemplates, newerCommand
	}
	s.do(history.Other, value, strings.Fields(s.expand(from[s.random.IntN(len(from))]))...)
}

// isTooNew reports whether an older server has turned a command down for not knowing it.
func isTooNew(op *history.Op) bool {
	return op.Value == newerCommand && (strings.HasPrefix(op.Reply, "ERR unknown command") || op.Reply == "ERR syntax error")
}

func (s *session) expand(template string) string {
	var expanded strings.Builder
	for _, letter := range template {
		switch letter {
		case '@':
			expanded.WriteString(s.group.tag + "lab:")
		case '#':
			expanded.WriteString(strconv.Itoa(s.random.IntN(20)))
		case '%':
			expanded.WriteString(strconv.Itoa(1 + s.random.IntN(1999)))
		case '$':
			expanded.WriteString(strings.Repeat(strconv.Itoa(s.random.IntN(1000)), 1+s.random.IntN(50)))
		default:
			expanded.WriteRune(letter)
		}
	}
	return expanded.String()
}

// explainedFailures are those that faults cause. Consumer groups come and go, too.
var explainedFailures = []string{"timeout", "connection", "MISCONF", "OOM"}

func checkMixed(c *checker) {
	for _, op := range c.ops {
		if op.Outcome == loadgen.Unknown && !slices.Contains(explainedFailures, op.Failure) && !strings.Contains(op.Reply, "GROUP") && !isTooNew(op) {
			c.report(history.UnexpectedError, "A sound command got an error that no fault explains.", op)
		}
	}
}
