package servercmd_test

import (
	"maps"
	"regexp"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestRepliesAreRedis(t *testing.T) {
	nodetest.PlayOnBoth(t, `
		CONFIG SET maxmemory 1gb timeout 700     => OK
		CONFIG GET maxmemory                     => [maxmemory 1073741824]
		CONFIG GET timeou? timeout nothing       => [timeout 700]
		CONFIG SET timeout 1 maxmemory           => -ERR syntax error
		CONFIG SET nothing 1                     => -ERR Unknown option or number of arguments for CONFIG SET - 'nothing'
		CONFIG SET dir /                         => -ERR CONFIG SET failed (possibly related to argument 'dir') - can't set protected config
		CONFIG REWRITE                           => -ERR The server is running without a config file
		DEBUG SLEEP 0                            => -ERR DEBUG command not allowed...
		COMMAND INFO nothing                     => [nil]
		COMMAND INFO get => [[get 2 [readonly fast] 1 1 1 [@read @string @fast] [] [[flags [RO access] begin_search [type index spec [index 1]] find_keys [type range spec [lastkey 0 keystep 1 limit 0]]]] []]]
		COMMAND DOCS nothing                     => []
		COMMAND LIST FILTERBY PATTERN config|ge* => [config|get]
		COMMAND LIST FILTERBY MODULE x           => []
		COMMAND LIST FILTERBY x y                => -ERR syntax error
		COMMAND GETKEYS MSET a 1 b 2             => [a b]
		COMMAND GETKEYS SORT a STORE b           => [a b]
		COMMAND GETKEYS MEMORY USAGE a           => [a]
		COMMAND GETKEYSANDFLAGS RENAME a b       => [[a [RW access delete]] [b [OW update]]]
		COMMAND GETKEYSANDFLAGS SET a get        => [[a [OW update]]]
		COMMAND GETKEYS PING x                   => -ERR The command has no key arguments
		COMMAND GETKEYS nothing x                => -ERR Invalid command specified
		COMMAND GETKEYS GET a b                  => -ERR Invalid number of arguments specified for command
		COMMAND GETKEYS SINTERCARD 5 a           => -ERR Invalid arguments specified for command
		MEMORY USAGE nothing                     => nil
		MEMORY USAGE a SAMPLES -1                => -ERR syntax error
		MEMORY PURGE                             => OK
		SLOWLOG GET -2                           => -ERR count should be greater than or equal to -1
		LATENCY LATEST                           => []
		LATENCY HISTORY x                        => []
		LATENCY GRAPH x                          => -ERR No samples available for event 'x'
		LATENCY RESET                            => 0
		INFO nothing                             =>
		MULTI                                    => OK
		MONITOR                                  => QUEUED
		EXEC                                     => [-ERR MONITOR isn't allowed for DENY BLOCKING client]
	`, "--enable-debug-command", "no")
}

func wantMatches(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(text) {
			t.Errorf("no %q in %q", pattern, text)
		}
	}
}

func TestInfoCountsAndResets(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Play(`
		SET a 1 EX 100  => OK
		SET b 1         => OK
		HGET a f        => -WRONGTYPE...
		GET             => -ERR wrong number...
	`)
	wantMatches(t, c.Do("INFO all"), `^# Server\r\nredis_version:7\.2\.`, `\nconnected_clients:1\r`, `\ntotal_commands_processed:3\r`,
		`\ncmdstat_set:calls=2,usec=\d+,usec_per_call=\d+\.\d\d,rejected_calls=0,failed_calls=0\r`,
		`\ncmdstat_get:calls=0,.*rejected_calls=1,`, `\ncmdstat_hget:.*failed_calls=1\r`, `\nerrorstat_WRONGTYPE:count=1\r`,
		`\ntotal_error_replies:2\r`, `\nlatency_percentiles_usec_set:p50=`, `\ndb0:keys=2,expires=1,avg_ttl=\d+\r\n`)
	wantMatches(t, c.Do("LATENCY HISTOGRAM set nothing"), `^\[set \[calls 2 histogram_usec \[(\d+ 1 )?\d+ 2\]\]\]$`)
	wantMatches(t, c.Do("MEMORY STATS"), ` keys.count 2 `)

	c.Want("SETRANGE big 999999 x", "1000000")
	wantMatches(t, c.Do("MEMORY USAGE a"), `^\d\d$`)
	c.Want("APPEND a "+strings.Repeat("x", 1_000_000), "1000001")
	wantMatches(t, c.Do("MEMORY USAGE a"), `^1\d{6}$`)
	if used := c.Info("used_memory"); used < 1e6 || c.Info("used_memory_peak") < used || c.Info("used_memory_rss") < used {
		t.Errorf("memory: %s", c.Do("INFO memory"))
	}
	c.Play("FLUSHALL => OK\nCONFIG RESETSTAT => OK")
	if text := c.Do("INFO all"); strings.Contains(text, "cmdstat_set") || strings.Contains(text, "errorstat_") || strings.Contains(text, "db0:") {
		t.Errorf("after a flush and a reset: %s", text)
	}
}

func TestSlowLog(t *testing.T) {
	c := nodetest.Start(t, "--slowlog-log-slower-than", "0", "--slowlog-max-len", "2").Dial()
	c.Play("PING => PONG\nCLIENT SETNAME me => OK\nDEL " + strings.Repeat("x", 130) + strings.Repeat(" k", 40) + " => 0")
	wantMatches(t, c.Do("SLOWLOG GET -1"), `^\[\[2 \d+ \d+ \[DEL x{128}\.\.\. \(2 more bytes\)( k){29} \.\.\. \(11 more arguments\)\] `+
		c.LocalAddr().String()+` me\] \[1 \d+ \d+ \[CLIENT SETNAME me\] \S+ me\]\]$`)
	c.Play("CONFIG SET slowlog-log-slower-than -1 => OK\nSLOWLOG RESET => OK\nSLOWLOG LEN => 0")
}

func TestLatencyMonitorWorksWithoutTheSlowLog(t *testing.T) {
	c := nodetest.Start(t, "--latency-monitor-threshold", "5", "--slowlog-log-slower-than", "-1").Dial()
	c.Play("DEBUG SLEEP 0.01 => OK\nLATENCY LATEST => [[command ...\nLATENCY GRAPH command => command - all time high...\nLATENCY DOCTOR => command: ...")
	wantMatches(t, c.Do("LATENCY HISTORY command"), `^\[\[\d{10} \d{2,}\]`)
	c.Play("LATENCY RESET command nothing => 1\nSLOWLOG LEN => 0")
}

func TestMonitor(t *testing.T) {
	n := nodetest.Start(t)
	monitor, c := n.Dial(), n.Dial()
	monitor.Want("MONITOR", "OK")
	c.Play(`
		CONFIG GET port     => [port...
		SELECT 2            => OK
		MULTI               => OK
		SET k "a\r\n+b"     => QUEUED
		EXEC                => [OK]
	`)
	from := ` \[\d ` + c.LocalAddr().String() + `\] `
	for _, want := range []string{`"SELECT" "2"`, `"MULTI"`, `"SET" "k" "a\r\n+b"`, `"EXEC"`} {
		wantMatches(t, monitor.Receive(), `^\d+\.\d{6}`+from+regexp.QuoteMeta(want)+`$`)
	}
	monitor.Want("RESET", "RESET")
	c.Want("PING", "PONG")
	monitor.Want("ECHO quiet", "quiet")
}

func TestSecretsStayOutOfSlowLogAndMonitor(t *testing.T) {
	n := nodetest.Start(t, "--slowlog-log-slower-than", "0")
	monitor, c := n.Dial(), n.Dial()
	monitor.Want("MONITOR", "OK")
	for _, command := range []string{
		"CONFIG SET timeout 0 RequirePass hunter2", "CONFIG SET masterauth hunter2", "AUTH hunter2", "AUTH default hunter2 x",
		"HELLO 2 SETNAME a AUTH default hunter2", "HELLO 9 AUTH default hunter2", "ACL SETUSER u >hunter2", "ACL DRYRUN u AUTH hunter2",
		"MIGRATE 127.0.0.1 x k 0 1 AUTH hunter2", "MIGRATE 127.0.0.1 x k 0 1 AUTH2 u hunter2", "COMMAND GETKEYS AUTH hunter2", "ECHO end",
	} {
		c.Do(command)
	}
	seen := c.Do("SLOWLOG GET -1") + c.Do("ACL LOG") + c.Do("ACL LIST") + c.Do("INFO all")
	for line := ""; !strings.HasSuffix(line, `"end"`) && line != "timed out"; seen += line {
		line = monitor.Receive()
	}
	if strings.Contains(seen, "hunter2") {
		t.Errorf("a password shows in %s", seen)
	}
	wantMatches(t, seen, `\[CONFIG SET timeout 0 RequirePass \(redacted\)\]`, `"AUTH" "\(redacted\)"`)
}

func TestGoRedisReadsTheCommandTable(t *testing.T) {
	client := testkit.Client(t, nodetest.Start(t).Addr())
	commands, err := client.Command(testkit.Context(t)).Result()
	count, _ := client.Do(testkit.Context(t), "COMMAND", "COUNT").Int()
	maps.DeleteFunc(commands, func(name string, _ *redis.CommandInfo) bool { return strings.Contains(name, "|") })
	if err != nil || len(commands) != count || commands["mset"].StepCount != 2 || !commands["get"].ReadOnly {
		t.Errorf("%d of %d commands, error %v", len(commands), count, err)
	}
}

func TestCostlyPatternsAreRefused(t *testing.T) {
	c, long := nodetest.Start(t).Dial(), strings.Repeat("a", 1024)
	for _, command := range []string{
		"COMMAND LIST FILTERBY PATTERN ", "KEYS ", "SCAN 0 MATCH ", "PUBSUB CHANNELS ", "PUBSUB SHARDCHANNELS ",
		"FUNCTION LIST LIBRARYNAME ", "CONFIG GET ", "CONFIG GET port ",
	} {
		c.Want(command+long+long+"*"+long, "[...")
		c.Want(command+"*"+long+"b", "-ERR pattern is too complex...")
	}
	c.Want("PSUBSCRIBE cheap* *"+long+"b", "-ERR pattern is too complex...")
	c.Want("PUBSUB NUMPAT", "0")
	c.Want("PSUBSCRIBE *"+long, "[psubscribe *"+long+" 1]")
}
