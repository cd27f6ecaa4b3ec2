package bench

import (
	"crypto/sha1"
	"fmt"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
)

// redis-benchmark's settings for the rows of scripts.
const (
	scriptClients  = 16
	scriptPipeline = 16
	scriptKeyspace = 10_000
)

// rateLimiter is a token bucket. It also counts its calls, for the check.
const rateLimiter = `
local capacity, perSecond, now = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local state = redis.call('HMGET', KEYS[1], 'tokens', 'at', 'calls')
local elapsed = math.max(0, now - (tonumber(state[2]) or now))
local tokens = math.min(capacity, (tonumber(state[1]) or capacity) + elapsed * perSecond / 1000)
local allowed = tokens >= 1
if allowed then tokens = tokens - 1 end
redis.call('HSET', KEYS[1], 'tokens', tokens, 'at', now, 'calls', (tonumber(state[3]) or 0) + 1)
redis.call('PEXPIRE', KEYS[1], 3600000)
return {allowed and 1 or 0, math.floor(tokens)}`

// jobQueue adds a job and takes one. It follows a line that sets jobs and waiting to two keys.
const jobQueue = `
local job = cjson.decode(ARGV[1])
job.id = redis.call('HINCRBY', jobs, 'calls', 1)
job.attempts, job.queued = 0, tonumber(ARGV[2])
redis.call('HSET', jobs, job.id, cjson.encode(job))
redis.call('RPUSH', waiting, job.id)
local id = redis.call('LPOP', waiting)
local taken = redis.call('HGET', jobs, id)
redis.call('HDEL', jobs, id)
return taken`

const sortRecords = `
local records = {}
for i = 1, 100 do
	records[i] = {id = i, score = i * 7919 % 101, name = 'user:' .. i}
end
table.sort(records, function(a, b) return a.score < b.score end)
return records[1].name`

func scriptBursts() []burst {
	const (
		counted  = "counted:__rand_int__"
		now      = "1700000000000"
		job      = `{"name":"mail","to":"user@example.com","priority":3}`
		firstJob = `{"name":"mail","to":"user@example.com","id":1,"priority":3,"queued":1700000000000,"attempts":0}`
	)
	return []burst{
		scriptBurst(rateRow("lua-limiter", "scripts", "A rate limiter in Lua, three calls", 1.1), 400_000,
			rateLimiter, "*[:1 :99]", "1", counted, "100", "10", now),
		scriptBurst(rateRow("lua-queue", "scripts", "A job queue in Lua with cjson, six calls", 1), 300_000,
			"local jobs, waiting = KEYS[1], KEYS[2]"+jobQueue, strconv.Quote(firstJob), "2", counted, "waiting:__rand_int__", job, now),
		scriptBurst(Row{ID: "lua-queue-undeclared", Group: "scripts", Title: "The same with a key that it computes, so that calls take turns", Unit: perSecond}, 300_000,
			"local jobs, waiting = KEYS[1], KEYS[1] .. ':waiting'"+jobQueue, strconv.Quote(firstJob), "1", counted, job, now),
		scriptBurst(rateRow("lua-sort", "scripts", "Lua alone: build and sort 100 records", 2), 40_000,
			sortRecords, `"user:69"`, "0"),
	}
}

// scriptBurst calls a script by EVALSHA with args, which start with the number of keys.
// firstReply is what it must answer on an empty server.
func scriptBurst(row Row, requests int, source, firstReply string, args ...string) burst {
	call := append([]string{"EVALSHA", fmt.Sprintf("%x", sha1.Sum([]byte(source)))}, args...)
	b := burst{row: row, args: call, clients: scriptClients, pipeline: scriptPipeline, keyspace: scriptKeyspace, requests: requests}
	b.prepare = func(_ *trial, s *target, _ int) error {
		if err := s.run("SCRIPT", "LOAD", source); err != nil {
			return err
		}
		reply, err := s.Do(call...)
		if err == nil && reply.String() != firstReply {
			return fmt.Errorf("wrong data: the script gave %v, not %s", reply, firstReply)
		}
		return err
	}
	if strings.Contains(source, "'calls'") {
		b.check = checkScriptCalls
	}
	return b
}

// checkScriptCalls adds up the calls that the scripts have counted, and so finds a lost update.
func checkScriptCalls(t *trial, s *target, requests int) error {
	total := 0
	err := s.Pipeline(max(1, t.scaled(scriptKeyspace)), func(dst []byte, i int) []byte {
		return appendWords(dst, 0, "HGET", fmt.Sprintf("counted:%012d", i), "calls")
	}, func(_ int, reply resp.Reply) error {
		calls, _ := strconv.Atoi(reply.Text) // a key that was never drawn has none
		total += calls
		return nil
	})
	if err == nil && (total < requests || total > requests+2*scriptClients*scriptPipeline) {
		return fmt.Errorf("wrong data: the scripts counted %d of %d calls", total, requests)
	}
	return err
}
