package migratecmd_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
)

// migrateTo returns the start of a MIGRATE to a loopback address.
func migrateTo(addr string) string { return "MIGRATE " + strings.Replace(addr, ":", " ", 1) + " " }

func startSluice(t *testing.T) string { return nodetest.Start(t, "--big-key-bytes", "4kb").Addr() }

func startRedis(t *testing.T) string { return testkit.StartRedis(t).Addr() }

// eachPair also runs between two Redis servers, which shows that the expectations are Redis's.
func eachPair(t *testing.T, test func(t *testing.T, source, target *nodetest.Conn, migrate string)) {
	starters := map[string]func(*testing.T) string{"sluice": startSluice, "redis": startRedis}
	for from, startSource := range starters {
		for to, startTarget := range starters {
			t.Run(from+" to "+to, func(t *testing.T) {
				t.Parallel()
				target := startTarget(t)
				test(t, nodetest.Dial(t, startSource(t)), nodetest.Dial(t, target), migrateTo(target))
			})
		}
	}
}

func TestOptions(t *testing.T) {
	eachPair(t, func(t *testing.T, source, target *nodetest.Conn, migrate string) {
		const refused = "-ERR Target instance replied with error: "
		source.Want("MSET a 1 b 2 c 3", "OK")
		source.Want("EXPIRE a 100000", "1")
		source.Want(migrate+"missing 0 60000", "NOKEY")
		source.Want(migrate+`"" 0 60000 KEYS`, "NOKEY")
		source.Want(migrate+"a 0 60000 KEYS b", "-ERR When using MIGRATE KEYS option, the key argument must be set to the empty string")
		source.Want(migrate+"a 0 60000 AUTH", "-ERR syntax error")
		source.Want(migrate+"a zero 60000", "-ERR value is not an integer or out of range")
		source.Want("COMMAND GETKEYS "+migrate+`"" 0 1 AUTH keys KEYS a b`, "[a b]")

		source.Want(migrate+"a 3 60000 COPY", "OK")
		target.Want("SELECT 3", "OK")
		if ttl := target.Do("TTL a"); len(ttl) < len("99000") {
			t.Errorf("the TTL is %s", ttl)
		}
		source.Want(migrate+`"" 3 60000 KEYS a b missing`, refused+"BUSYKEY Target key name already exists.")
		source.Want("MGET a b", "[1 nil]")
		source.Want("SET a new", "OK")
		source.Want(migrate+"a 3 60000 REPLACE", "OK")
		target.Want("MGET a b", "[new 2]")
		target.Want("TTL a", "-1")

		// The connection that the source has kept is closed under it.
		target.Want("CLIENT KILL TYPE normal", "...")
		source.Want(migrate+"c 3 60000 COPY", "OK")

		target.Want("ACL SETUSER mover on >secret +@all ~*", "OK")
		target.Want("CONFIG SET requirepass keys", "OK")
		source.Want(migrate+"c 1 60000 COPY REPLACE AUTH keys", "OK")
		source.Want(migrate+"c 2 60000 COPY REPLACE AUTH2 mover secret", "OK")
		source.Want(migrate+"c 2 60000 REPLACE AUTH wrong", refused+"WRONGPASS...")
		source.Want(migrate+"c 99 60000 REPLACE AUTH keys", refused+"ERR DB index is out of range")
		source.Want("KEYS *", "[c]")
	})
}

// bigKeys maps a key to how it grows, and to a command that shows all of it.
var bigKeys = map[string][2]string{
	"string": {"APPEND string 0123456789012345678901234567890123456789:%d", "GET string"},
	"list":   {"RPUSH list element:%d", "LRANGE list 0 -1"},
	"set":    {"SADD set member:%d", "SORT set ALPHA"},
	"zset":   {"ZADD zset %d.5 member:%[1]d", "ZRANGE zset 0 -1 WITHSCORES"},
	"hash":   {"HSET hash field:%d value", "HMGET hash field:1 field:500 field:1000"},
	"stream": {"XADD stream %d-1 field value", "XRANGE stream - +"},
}

func grow(conn *nodetest.Conn, key string) {
	const elements = 1000
	for i := range elements {
		conn.Send(fmt.Sprintf(bigKeys[key][0], i+1))
	}
	for range elements {
		conn.Receive()
	}
}

func TestBigKeysOfEveryType(t *testing.T) {
	eachPair(t, func(t *testing.T, source, target *nodetest.Conn, migrate string) {
		want, names := map[string]string{}, ""
		for key, commands := range bigKeys {
			grow(source, key)
			want[commands[1]], names = source.Do(commands[1]), names+" "+key
		}
		source.Want("EXPIRE list 100000", "1")
		target.Want("SET hash taken", "OK")
		source.Want(migrate+"hash 0 60000", "-ERR Target instance replied with error: BUSYKEY...")
		source.Want(migrate+`"" 0 60000 REPLACE KEYS`+names, "OK")
		for command, reply := range want {
			target.Want(command, reply)
		}
		target.Want("PERSIST list", "1")
		target.Want("TTL hash", "-1")
		target.Want("DBSIZE", "6")
		source.Want("DBSIZE", "0")
	})
}

func TestABigKeyGoesToSluiceInPieces(t *testing.T) {
	source, target := nodetest.Dial(t, startSluice(t)), nodetest.Start(t)
	grow(source, "hash")
	source.Want(migrateTo(target.Addr())+"hash 0 60000", "OK")
	stats := target.Dial().Do("INFO commandstats")
	var calls int
	_, rest, _ := strings.Cut(stats, "cmdstat_restore-piece:calls=")
	if _, _ = fmt.Sscanf(rest, "%d", &calls); calls < 5 || strings.Contains(stats, "cmdstat_restore:") {
		t.Errorf("the target ran:\n%s", stats)
	}
}

func TestOnlyWritersOfTheKeyWaitAndASilentTargetLosesNothing(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	node := nodetest.Start(t)
	mover, reader, writer := node.Dial(), node.Dial(), node.Dial()
	mover.Want("SET {k}moving 1", "OK")
	mover.Send(migrateTo(silent.Addr().String()) + "{k}moving 0 600000")
	conn, err := silent.Accept()
	if err != nil {
		t.Fatal(err)
	}
	if _, _, err := resp.NewReader(conn).ReadCommand(); err != nil {
		t.Fatal(err)
	}
	writer.Send("INCR {k}moving")
	reader.Want("INCR {k}neighbour", "1")
	reader.Want("GET {k}moving", "1")
	conn.Close()
	mover.WantNext("-IOERR error or timeout reading to target instance")
	writer.WantNext("2")

	mover.Want(migrateTo(silent.Addr().String())+"{k}moving 0 20", "-IOERR...")
	mover.Want("GET {k}moving", "2")
}

const first, later = `"\x01\x02\x01\x01a"`, `"\x01\x02\x00\x01b"` // pieces of a list

func TestAnUnfinishedKeyGoesWithItsConnection(t *testing.T) {
	node := nodetest.Start(t)
	sender, other := node.Dial(), node.Dial()
	sender.Want("RESTORE-PIECE k ADD "+first, "-ERR RESTORE-PIECE without BEGIN for this key")
	sender.Want("RESTORE-PIECE k BEGIN", "OK")
	sender.Want("RESTORE-PIECE k ADD "+later, "-ERR the earlier pieces of the key are gone")
	sender.Want("RESTORE-PIECE k ADD junk", "-ERR the piece has format version...")
	sender.Want("RESTORE-PIECE k END 0", "-ERR the pieces of the key are gone")
	sender.Want("RESTORE-PIECE k ADD "+first, "OK")
	sender.Want("RESTORE-PIECE k ADD "+later, "OK")
	other.Want("EXISTS k", "0")
	wantOnlyADraft(t, other)
	sender.Close()
	other.AwaitInfo("used_memory", 0)
}

// beginKey sends the first piece of the list k.
func beginKey(node nodetest.Node) *nodetest.Conn {
	sender := node.Dial()
	sender.Want("RESTORE-PIECE k BEGIN", "OK")
	sender.Want("RESTORE-PIECE k ADD "+first, "OK")
	return sender
}

func wantOnlyADraft(t *testing.T, conn *nodetest.Conn) {
	t.Helper()
	testkit.Eventually(t, "a draft", func() bool { return conn.Info("used_memory_dataset") > 0 })
	for command, want := range map[string]string{
		"DBSIZE": "0", "SCAN 0": "[0 []]", "KEYS *": "[]", "RANDOMKEY": "nil",
		"MEMORY BIGKEYS BYTES 0": "[big_keys_found 0 big_keys []]", "DEBUG DIGEST": strings.Repeat("0", 40),
	} {
		conn.Want(command, want)
	}
	if info := conn.Do("INFO keyspace"); strings.Contains(info, "db0") {
		t.Errorf("INFO shows %s", info)
	}
}

func TestAnUnfinishedKeyIsNeitherListedNorAnnouncedNorEvicted(t *testing.T) {
	node := nodetest.Start(t, "--notify-keyspace-events", "EAn")
	listener, other := node.Dial(), node.Dial()
	listener.Want("PSUBSCRIBE *", "[psubscribe * 1]")
	sender := beginKey(node)
	other.Want("SET {k}neighbour v", "OK")
	listener.WantNext("[pmessage * __keyevent@0__:new {k}neighbour]")
	other.Want("SCAN 0", "[0 [{k}neighbour]]")
	for range 20 {
		other.Want("RANDOMKEY", "{k}neighbour")
	}
	other.Want("CONFIG SET maxmemory-policy allkeys-lru maxmemory 1", "OK")
	other.AwaitInfo("evicted_keys", 1)
	other.Want("SET more v", "-OOM...")
	other.Want("CONFIG SET maxmemory 0", "OK")
	sender.Want("RESTORE-PIECE k END 0", "OK")
	other.Want("KEYS *", "[k]")
}

func TestAReplicaFollowsAnUnfinishedKeyAndDropsItWhenPromoted(t *testing.T) {
	node := nodetest.Start(t)
	sender := beginKey(node)
	host, port, _ := net.SplitHostPort(node.Addr())
	replica := nodetest.Start(t, "--replicaof", host, port).Dial()
	node.Dial().AwaitInfo("connected_slaves", 1)
	sender.Want("RESTORE-PIECE k ADD "+later, "OK")
	sender.Want("WAIT 1 0", "1")
	wantOnlyADraft(t, replica)
	sender.Want("RESTORE-PIECE k END 0", "OK")
	sender.Want("WAIT 1 0", "1")
	replica.Want("LRANGE k 0 -1", "[a b]")
	replica.Want("DBSIZE", "1")

	sender.Want("DEL k", "1")
	beginKey(node).Want("WAIT 1 0", "1")
	wantOnlyADraft(t, replica)
	replica.Want("REPLICAOF NO ONE", "OK")
	replica.AwaitInfo("used_memory", 0)
}

func TestARestartDropsAnUnfinishedKey(t *testing.T) {
	dir := t.TempDir()
	node := nodetest.Start(t, "--dir", dir)
	beginKey(node).Want("SAVE", "OK")
	if err := node.Close(); err != nil {
		t.Fatal(err)
	}
	conn := nodetest.Start(t, "--dir", dir).Dial()
	conn.Want("DBSIZE", "0")
	conn.AwaitInfo("used_memory", 0)
}

func TestBigKeysListsTheLargestFirst(t *testing.T) {
	conn := nodetest.Dial(t, startSluice(t))
	grow(conn, "set")
	conn.Want("SET small v", "OK")
	conn.Want("SELECT 2", "OK")
	conn.Want("SETRANGE sparse 9999999 x", "10000000")
	conn.Want("MEMORY BIGKEYS LIMIT 1", "[big_keys_found 2 big_keys [[key sparse db 2 slot ...")
	conn.Want("MEMORY BIGKEYS BYTES 99999999 ELEMENTS 1000", "[big_keys_found 1 big_keys [[key set db 0 slot 2964 type set bytes ...")
	conn.Want("MEMORY BIGKEYS BYTES 0 SLOTS 0-1", "[big_keys_found 0 big_keys []]")
	conn.Want("MEMORY BIGKEYS LIMIT", "-ERR syntax error")
	conn.Want("CLUSTER GETSLOTMIGRATIONS", "-ERR This instance has cluster support disabled")
}
