package difftest

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// A tour runs, once each, commands that cannot have a recipe, and returns its nodes.
// Their families' own tests go deeper.

// match is Conn.Play for replies that vary: each must start with a match of its pattern.
func match(t *testing.T, c *nodetest.Conn, transcript string) {
	t.Helper()
	for line := range strings.Lines(strings.TrimSpace(transcript)) {
		command, pattern, _ := strings.Cut(strings.TrimSpace(line), " => ")
		if got := c.Do(command); !regexp.MustCompile("(?s)^" + pattern).MatchString(got) {
			t.Errorf("%s: got %.300q, want a match of %s", command, got, pattern)
		}
	}
}

func awaitText(t *testing.T, c *nodetest.Conn, command, text string) {
	t.Helper()
	testkit.Eventually(t, command+" to show "+text, func() bool { return strings.Contains(c.Do(command), text) })
}

func tourServer(t *testing.T) []nodetest.Node {
	users := filepath.Join(t.TempDir(), "users.acl")
	if err := os.WriteFile(users, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	node := nodetest.Start(t, "--aclfile", users)
	c := node.Dial()
	match(t, c, `
		CONFIG RESETSTAT => OK
		CONFIG SET slowlog-log-slower-than -1 latency-monitor-threshold 1 => OK
		CONFIG GET latency-monitor-threshold => \[latency-monitor-threshold 1\]
		CONFIG REWRITE => -ERR The server is running without a config file
		PING => PONG
		ECHO hello => hello
		HELLO 2 => \[server
		TIME => \[\d{10} \d+\]
		LOLWUT => .*\d+\.\d+
		INFO server => # Server
		ACL SETUSER reader on >secret ~* +@all -set => OK
		ACL SAVE => OK
		ACL LOAD => OK
		ACL USERS => \[default reader\]
		ACL LIST => \[user default on
		ACL GETUSER reader => \[flags \[on
		ACL DRYRUN reader SET k v => .*no permissions
		ACL CAT hyperloglog => .*pfadd
		ACL GENPASS 32 => [0-9a-f]{8}$
		ACL LOG => \[\]
		AUTH reader secret => OK
		ACL WHOAMI => reader
		RESET => RESET
		ACL DELUSER reader => 1
		CLIENT SETNAME tour => OK
		CLIENT GETNAME => tour
		CLIENT SETINFO lib-name guide => OK
		CLIENT ID => \d+$
		CLIENT INFO => id=\d+ .* cmd=client\|info .*lib-name=guide
		CLIENT LIST => .*name=tour
		CLIENT TRACKING ON OPTIN => OK
		CLIENT CACHING YES => OK
		CLIENT GETREDIR => 0
		CLIENT TRACKINGINFO => \[flags \[on optin
		CLIENT NO-EVICT ON => OK
		CLIENT NO-TOUCH ON => OK
		CLIENT PAUSE 60000 WRITE => OK
		CLIENT UNPAUSE => OK
		CLIENT REPLY ON => OK
		CLIENT UNBLOCK 999999 => 0
		CLIENT KILL ID 999999 => 0
		COMMAND COUNT => \d{3}$
		COMMAND INFO get => \[\[get 2
		COMMAND DOCS get => \[get \[summary
		COMMAND LIST FILTERBY PATTERN getd* => \[getdel\]
		COMMAND GETKEYS MSET a 1 b 2 => \[a b\]
		COMMAND GETKEYSANDFLAGS GET a => \[\[a \[RO access\]\]\]
		RESTORE-PIECE k BEGIN => OK
		SET k v => OK
		PFSELFTEST => OK
		MODULE LIST => \[\]
		MODULE LOAD a.so => -ERR Sluice cannot load modules
		MODULE LOADEX a.so => -ERR Sluice cannot load modules
		MODULE UNLOAD a => -ERR Sluice cannot load modules
		COMMANDLOG GET -1 large-reply => \[\]
		COMMANDLOG LEN large-request => 0
		COMMANDLOG RESET slow => OK
		DEBUG OBJECT k => Value at:\w+ refcount:1 encoding:embstr serializedlength:2 lru
		PFDEBUG ENCODING k => -WRONGTYPE
		DEBUG LOG text => OK
		DEBUG POPULATE 2 => OK
		DEL key:0 key:1 => 2
		DEBUG SET-ACTIVE-EXPIRE 1 => OK
		DEBUG DIGEST => [0-9a-f]{40}$
		DEBUG DIGEST-VALUE k => \[[0-9a-f]{40}\]
		DEBUG RELOAD => OK
		DEBUG SLEEP 0.005 => OK
		LATENCY LATEST => .*\[command \d+
		LATENCY HISTORY command => \[\[\d+ \d+\]
		LATENCY GRAPH command => command
		LATENCY HISTOGRAM set => \[set \[calls 1
		LATENCY DOCTOR => [^-].{20}
		LATENCY RESET command => 1
		SLOWLOG RESET => OK
		SLOWLOG LEN => 0
		SLOWLOG GET => \[\]
		MEMORY USAGE k => \d+$
		MEMORY STATS => .*keys.count 1
		MEMORY BIGKEYS => \[big_keys_found 0
		MEMORY DOCTOR => [^-].{20}
		MEMORY MALLOC-STATS => .*blocks in use: \d+ bytes
		MEMORY PURGE => OK
		SLUICE READY => OK
		SLUICE BACKUP 1 => -ERR This instance has cluster support disabled
		SLUICE STATUS => \{"
		SAVE => OK
		LASTSAVE => \d{10}$
		BGSAVE => Background saving started
		BGREWRITEAOF => Background append only file rewriting
		SHUTDOWN ABORT => -ERR No shutdown in progress`)
	payload := c.Do("DUMP k")
	match(t, c, fmt.Sprintf(`
		RESTORE copy 0 %s => OK
		RESTORE-ASKING other 0 %[1]s => OK
		MGET copy other => \[v v\]`, quoteBytes(payload)))

	watcher := node.Dial()
	watcher.Want("MONITOR", "OK")
	c.Want("GET k", "v")
	if line := watcher.Receive(); !strings.HasSuffix(line, `"GET" "k"`) {
		t.Errorf("MONITOR showed %q", line)
	}
	c.Want("QUIT", "OK")
	c.WantNext("closed")
	return []nodetest.Node{node}
}

// quoteBytes writes any bytes as one word of a command.
func quoteBytes(text string) string {
	var escaped []byte
	for _, b := range []byte(text) {
		escaped = fmt.Appendf(escaped, `\x%02x`, b)
	}
	return `"` + string(escaped) + `"`
}

func tourScripts(t *testing.T) []nodetest.Node {
	node := nodetest.Start(t)
	c := node.Dial()
	match(t, c, fmt.Sprintf(`
		EVALSHA %s 0 => 7
		EVALSHA_RO %[1]s 0 => 7
		SCRIPT EXISTS %[1]s => \[1\]
		SCRIPT SHOW %[1]s => return 7
		SCRIPT FLUSH => OK
		SCRIPT DEBUG NO => OK
		SCRIPT KILL => -NOTBUSY
		FUNCTION LOAD "#!lua name=l\nredis.register_function{function_name='f', callback=function() return 8 end, flags={'no-writes'}}" => l
		FCALL f 0 => 8
		FCALL_RO f 0 => 8
		FUNCTION LIST => \[\[library_name l
		FUNCTION STATS => \[running_script nil
		FUNCTION KILL => -NOTBUSY`, c.Do(`SCRIPT LOAD "return 7"`)))
	match(t, c, fmt.Sprintf(`
		FUNCTION FLUSH => OK
		FUNCTION RESTORE %s => OK
		FUNCTION DELETE l => OK`, quoteBytes(c.Do("FUNCTION DUMP"))))
	return []nodetest.Node{node}
}

func tourPubSub(t *testing.T) []nodetest.Node {
	node := nodetest.Start(t)
	listener := node.Dial()
	listener.Play(`
		SUBSCRIBE a => [subscribe a 1]
		PSUBSCRIBE b* => [psubscribe b* 2]
		SSUBSCRIBE c => [ssubscribe c 1]`)
	node.Dial().Play(`
		PUBSUB CHANNELS => [a]
		PUBSUB NUMSUB a => [a 1]
		PUBSUB NUMPAT => 1
		PUBSUB SHARDCHANNELS => [c]
		PUBSUB SHARDNUMSUB c => [c 1]
		PUBLISH a 1 => 1
		SPUBLISH c 2 => 1`)
	listener.WantNext("[message a 1]", "[smessage c 2]")
	listener.Play(`
		UNSUBSCRIBE a => [unsubscribe a 1]
		PUNSUBSCRIBE b* => [punsubscribe b* 0]
		SUNSUBSCRIBE c => [sunsubscribe c 0]
		PING => PONG`)
	return []nodetest.Node{node}
}

func hostAndPort(node nodetest.Node) string {
	host, port, _ := net.SplitHostPort(node.Addr())
	return host + " " + port
}

func tourReplication(t *testing.T) []nodetest.Node {
	primary, replica := nodetest.Start(t, "--appendonly", "yes"), nodetest.Start(t)
	p, r := primary.Dial(), replica.Dial()
	p.Want("SET k v", "OK")
	p.Want("MIGRATE "+hostAndPort(replica)+" k 0 60000 COPY", "OK")
	r.Want("REPLICAOF "+hostAndPort(primary), "OK")
	match(t, p, `
		SET k w => OK
		WAIT 1 0 => 1
		WAITAOF 1 0 0 => \[1 0\]
		ROLE => \[master \d+ \[\[
		FAILOVER ABORT => -ERR No failover in progress`)
	r.Want("SLAVEOF NO ONE", "OK")
	old := primary.Dial()
	old.Send("SYNC")
	old.AwaitReply()
	old.Close()
	awaitText(t, p, "INFO commandstats", "cmdstat_sync:calls=1")
	return []nodetest.Node{primary, replica}
}

func tourCluster(t *testing.T) []nodetest.Node {
	start := func() nodetest.Node {
		return nodetest.Start(t, "--cluster-enabled", "yes", "--cluster-node-timeout", "20000")
	}
	first, second := start(), start()
	a, b := first.Dial(), second.Dial()
	ids := strings.NewReplacer("<a>", a.Do("CLUSTER MYID"), "<b>", b.Do("CLUSTER MYID"))
	match(t, a, ids.Replace(`
		CLUSTER SET-CONFIG-EPOCH 5 => OK
		CLUSTER BUMPEPOCH => STILL
		CLUSTER ADDSLOTS 1 2 3 => OK
		CLUSTER DELSLOTS 1 => OK
		CLUSTER DELSLOTSRANGE 2 2 => OK
		CLUSTER FLUSHSLOTS => OK
		CLUSTER ADDSLOTSRANGE 0 16383 => OK
		CLUSTER SETSLOT 1 STABLE => OK
		CLUSTER SAVECONFIG => OK
		CLUSTER MYSHARDID => [0-9a-f]{40}$
		CLUSTER NODES => <a> .* 0-16383
		CLUSTER SLOTS => \[\[0 16383
		CLUSTER SHARDS => \[\[slots \[0 16383\]
		CLUSTER SLAVES <a> => \[\]
		CLUSTER COUNT-FAILURE-REPORTS <a> => 0
		SET foo v => OK
		CLUSTER KEYSLOT foo => 12182
		CLUSTER COUNTKEYSINSLOT 12182 => 1
		CLUSTER GETKEYSINSLOT 12182 9 => \[foo\]
		CLUSTER GLOBAL CONFIG SET timeout 0 => OK
		SLUICE HOTKEYS 1 => \[commands 0
		CLUSTER SLOT-STATS SLOTSRANGE 12182 12182 => \[\[12182 \[key-count 1
		CLUSTER MIGRATESLOTS SLOTSRANGE 0 1 NODE <b> => -ERR .*(?i:unknown|know)
		CLUSTER CANCELSLOTMIGRATIONS => -ERR No migrations ongoing
		CLUSTER GETSLOTMIGRATIONS => \[\]
		CLUSTER MIGRATION STATUS ALL => \[\]
		DEBUG MIGRATION-PAUSE nowhere => -ERR
		CLUSTER CLEARLOSSES => +OK
		CLUSTER RECOVER => -ERR the cluster has a majority
		ASKING => OK
		READONLY => OK
		READWRITE => OK`))
	b.Want("CLUSTER MEET "+hostAndPort(first), "OK")
	b.Want(ids.Replace("CLUSTER REPLICATE <a>"), "OK")
	awaitText(t, a, "CLUSTER INFO", "cluster_my_in_sync_nodes:2")
	match(t, a, ids.Replace(`
		CLUSTER REPLICAS <a> => \[<b>
		CLUSTER LINKS => .*direction to node <b> create-time \d{13}
		CLUSTER FAILOVER => -ERR You should send CLUSTER FAILOVER to a replica
		CLUSTER FORGET <b> => OK`))
	b.Want("CLUSTER RESET", "OK")
	return []nodetest.Node{first, second}
}
