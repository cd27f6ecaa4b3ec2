package node_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/node"
)

func wantContains(t *testing.T, c *nodetest.Conn, command string, texts ...string) {
	t.Helper()
	got := c.Do(command)
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("%s lacks %q: %s", command, text, got)
		}
	}
}

func TestRenamedCommandsKeepTheirNamesInTheLog(t *testing.T) {
	const secret = "b840fc02d524045429941cc15f59e41cb7be6c52"
	dir := t.TempDir()
	renames := []string{"--rename-command", "RPUSH", secret, "--rename-command", "CONFIG", "tune", "--rename-command", "DEL", "", "--rename-command", "FT.DROP", ""}
	first := nodetest.Start(t, append(renames, "--dir", dir, "--appendonly", "yes")...)
	c := first.Dial()
	c.Play(strings.ToUpper(secret) + ` l a => 1
		EVAL "return redis.call('` + secret + `', KEYS[1], 'b')" 1 l => 2
		TUNE GET timeout => [timeout 0]
		COMMAND INFO del => [nil]
		SET k v => OK
		GETDEL k => v`)
	for _, gone := range []string{"RPUSH l a", "DEL l", "CONFIG GET timeout", `EVAL "return redis.call('del', 'l')" 0`} {
		wantContains(t, c, gone, "nknown")
	}
	if err := first.Close(); err != nil {
		t.Fatal(err)
	}
	// The log has RPUSH, which clients can use again, and DEL, which they still cannot.
	nodetest.Start(t, "--rename-command", "DEL", "", "--dir", dir, "--appendonly", "yes").Dial().Play(`
		LRANGE l 0 -1 => [a b]
		EXISTS k => 0`)
}

func TestBadRenamesStopTheStart(t *testing.T) {
	for input, want := range map[string]string{
		"rename-command NOPE x":                       `there is no command "NOPE"`,
		"rename-command GET set":                      "the new name of GET is that of another command",
		"rename-command PSYNC x\ncluster-enabled yes": "replicas need them",
		"\ufeffport 1\r\nnonsense 1\r\n":              `standard input:2: unknown directive "nonsense"`,
	} {
		n, err := node.Start(node.Config{Input: strings.NewReader(input), Args: []string{"--dir", t.TempDir(), "--loglevel", "nothing"}})
		if err == nil {
			_ = n.Close()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", input, err, want)
		}
	}
}

func TestValkeysOptionsAndLogFormat(t *testing.T) {
	dir := t.TempDir()
	n, err := node.Start(node.Config{Args: []string{"--dir", dir}, Input: strings.NewReader(`
		port 0
		unixsocket s
		logfile log
		log-format json
		primaryauth example
		rdb-version-check strict
		server-cpulist 0
		commandlog-execution-slower-than 5
		databases 100000
		user app on nopass ~* +@all -module -@json -bf.add -vadd +debug|jmap`)})
	if err != nil {
		t.Fatal(err)
	}
	if err := n.Close(); err != nil {
		t.Fatal(err)
	}
	log, _ := os.ReadFile(filepath.Join(dir, "log"))
	for line := range strings.Lines(string(log)) {
		if !json.Valid([]byte(line)) {
			t.Errorf("not JSON: %s", line)
		}
	}
	if !strings.Contains(string(log), "standard input:10: databases 100000 is taken as 4096") {
		t.Errorf("no warning in %s", log)
	}
}

func TestCommandLogMeasuresRequestsAndReplies(t *testing.T) {
	c := nodetest.Start(t, "--commandlog-request-larger-than", "100", "--commandlog-reply-larger-than", "200000").Dial()
	c.Play(`
		SETRANGE s 299999 x => 300000
		SET k ` + strings.Repeat("v", 100) + ` => OK`)
	c.Do("GET s")
	c.Do("GETRANGE s 0 99999")
	c.Play(`
		COMMANDLOG LEN large-request => 1
		COMMANDLOG LEN large-reply => 1`)
	wantContains(t, c, "COMMANDLOG GET 1 large-request", " 128 [SET k v")
	wantContains(t, c, "COMMANDLOG GET 1 large-reply", " 300011 [GET s]")
}

func TestClientFilters(t *testing.T) {
	n := nodetest.Start(t)
	admin, worker := n.Dial(), n.Dial()
	worker.Play(`
		CLIENT SETNAME worker => OK
		CLIENT SETINFO lib-name tool => OK
		SELECT 2 => OK
		MULTI => OK`)
	for filter, want := range map[string]int{
		"NAME worker DB 2 LIB-NAME tool FLAGS x": 1, "NOT-NAME worker": 1, "NAME worker NOT-DB 2": 0, "IP 127.0.0.1 USER default": 2,
		"SKIPME yes": 1, "MAXAGE 100000": 0, "IDLE 100000": 0, "TYPE primary": 0, "NOT-ID 998 999 NOT-FLAGS xN": 2,
	} {
		if got := strings.Count(admin.Do("CLIENT LIST "+filter), " laddr="); got != want {
			t.Errorf("%s: %d clients, want %d", filter, got, want)
		}
	}
	admin.Play(`
		CLIENT KILL FLAGS ? => -ERR Unknown flags found in the provided filter: ?
		CLIENT KILL MAXAGE 100000 => 0
		CLIENT KILL NOT-LIB-NAME other => 1`)
	worker.WantNext("closed")
}

func TestInfoCountsWaitsAndSizes(t *testing.T) {
	n := nodetest.Start(t)
	c := n.Dial()
	c.Play(`
		SETRANGE s 2999 x => 3000
		MSET a "" b abc => OK
		HSETEX h EX 1000 FIELDS 2 f 1 g 2 => 1
		XGROUP CREATE x g 0 MKSTREAM => OK
		WATCH a => OK`)
	n.Dial().Send("BLPOP l m 1000")
	n.Dial().Send("XREADGROUP GROUP g c BLOCK 0 STREAMS x >")
	c.AwaitInfo("blocked_clients", 2)
	wantContains(t, c, "INFO", "total_blocking_keys:3\r", "total_blocking_keys_on_nokey:1\r", "clients_in_timeout_table:1\r", "total_watched_keys:1\r", "subexpiry=1\r")
	c.Want("INFO keysizes", "# Keysizes\r\ndb0_distrib_strings_sizes:0=1,2=1,2K=1\r\ndb0_distrib_hashes_items:2=1\r\n")
}

func TestPushesAsRedisSendsThem(t *testing.T) {
	n := nodetest.Start(t)
	listener, c := n.Dial(), n.Dial()
	id := listener.Do("CLIENT ID")
	listener.Send("CLIENT REPLY OFF", "SUBSCRIBE __redis__:invalidate")
	listener.WantNext("[subscribe __redis__:invalidate 1]")
	c.Want("CLIENT TRACKING ON BCAST REDIRECT "+id, "OK")
	c.Want("MSETEX 2 a 1 b 2 EX 1000", "1")
	listener.WantNext("[message __redis__:invalidate [a b]]")
}

func TestValkeysNamesInScripts(t *testing.T) {
	nodetest.Start(t).Dial().Play(`
		EVAL "server.call('SET', 'undeclared', 1) return {server == redis, os.clock() > 0}" 0 => [1 1]
		GET undeclared => 1
		FUNCTION LOAD "#!lua name=l\nserver.register_function('f', function() return 7 end)" => l
		FCALL f 0 => 7`)
}

func TestCancelledSnapshotLeavesNoFailure(t *testing.T) {
	c := nodetest.Start(t).Dial()
	c.Want("BGSAVE CANCEL", "-ERR Background saving is currently not in progress or scheduled")
	c.Want("DEBUG POPULATE 50000", "OK")
	testkit.Eventually(t, "a cancel to come in time", func() bool {
		c.Send("BGSAVE", "BGSAVE CANCEL")
		c.Receive()
		return c.Receive() == "Background saving cancelled"
	})
	c.AwaitInfo("rdb_bgsave_in_progress", 0)
	wantContains(t, c, "INFO persistence", "rdb_last_bgsave_status:ok")
}
