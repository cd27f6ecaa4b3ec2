package globalcmd_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

type member struct {
	*nodetest.Conn
	t    *testing.T
	node nodetest.Node
	dir  string
	port int
	args []string
}

// startMember uses a node timeout that a busy machine does not reach.
func startMember(t *testing.T, args ...string) *member {
	m := &member{t: t, dir: t.TempDir(), port: testkit.Port(t)}
	m.args = slices.Concat([]string{"--cluster-enabled", "yes", "--cluster-node-timeout", "20000", "--port", fmt.Sprint(m.port), "--dir", m.dir}, args)
	m.start()
	return m
}

func (m *member) start() {
	m.node = nodetest.Start(m.t, m.args...)
	m.Conn = m.node.Dial()
}

func (m *member) stop() {
	if err := m.node.Close(); err != nil {
		m.t.Fatal(err)
	}
}

// await repeats a command until its reply contains want.
func (m *member) await(command, want string) {
	m.t.Helper()
	testkit.EventuallyNoError(m.t, command, func() error {
		if got := m.Do(command); !strings.Contains(got, want) {
			return fmt.Errorf("got %.2000q, want %q", got, want)
		}
		return nil
	})
}

func startFounder(t *testing.T, args ...string) *member {
	m := startMember(t, args...)
	m.Want("CLUSTER ADDSLOTSRANGE 0 16383", "OK")
	return m
}

func (m *member) add(args ...string) *member {
	other := startMember(m.t, args...)
	other.await(fmt.Sprint("CLUSTER MEET 127.0.0.1 ", m.port), "OK")
	return other
}

func (m *member) addReplica(args ...string) *member {
	replica := m.add(args...)
	replica.await("CLUSTER REPLICATE "+m.Do("CLUSTER MYID"), "OK")
	replica.await("CLUSTER INFO", "cluster_my_in_sync_nodes:2")
	return replica
}

// library returns the quoted source of a library with one function.
func library(name, function string, result int) string {
	return strconv.Quote(fmt.Sprintf("#!lua name=%s\nredis.register_function{function_name='%s', callback=function() return %d end, flags={'no-writes'}}", name, function, result))
}

func TestAChangeHoldsAtOnceOnEveryNodeAndOnThoseThatJoin(t *testing.T) {
	t.Parallel()
	first := startFounder(t)
	replica := first.addReplica()
	replica.Want("CLUSTER GLOBAL CONFIG SET maxmemory-policy allkeys-lru lua-time-limit 1234", "OK")
	replica.Want("CLUSTER GLOBAL ACL SETUSER app on >pw ~app:* +get (~other:* +set)", "OK")
	first.Want("CLUSTER GLOBAL ACL SETUSER app +ping", "OK")
	replica.Want("CLUSTER GLOBAL FUNCTION LOAD "+library("lib", "f", 1), "lib")
	rules := first.Do("ACL GETUSER app")
	check := func(m *member) {
		t.Helper()
		m.Want("CONFIG GET maxmemory-policy", "[maxmemory-policy allkeys-lru]")
		m.Want("CONFIG GET busy-reply-threshold", "[busy-reply-threshold 1234]")
		m.Want("ACL GETUSER app", rules)
		app := m.node.Dial()
		app.Want("AUTH app pw", "OK")
		app.Want("PING", "PONG")
	}
	check(first)
	check(replica)
	first.Want("FCALL f 0", "1")
	replica.Want("FCALL_RO f 0", "1")

	late := first.add()
	check(late)
	late.await("SLUICE READY", "OK")
	late.Want("FCALL f 0", "1")

	session := late.node.Dial()
	session.Want("AUTH app pw", "OK")
	first.Want("CLUSTER GLOBAL ACL DELUSER app nobody", "1")
	session.WantNext("closed")
	late.Want("CLUSTER GLOBAL FUNCTION DELETE lib", "OK")
	for _, m := range []*member{first, replica, late} {
		m.Want("ACL USERS", "[default]")
		m.Want("FUNCTION LIST", "[]")
	}
}

func TestANodeThatWasDownCatchesUpBeforeItIsReady(t *testing.T) {
	t.Parallel()
	first := startFounder(t)
	absent := first.add("--save", "3600 1", "--user", "old", "on", "nopass")
	first.add()
	testkit.Eventually(t, "three voters", func() bool { return strings.Count(first.Do("SLUICE STATUS"), `"voter":true`) == 3 })
	absent.Want("FUNCTION LOAD "+library("own", "g", 1), "own")
	absent.Want("SAVE", "OK")
	first.Want("CLUSTER GLOBAL CONFIG SET timeout 100", "OK")
	absent.stop()

	first.await("CLUSTER GLOBAL CONFIG SET maxclients 500", "OK")
	first.Want("CLUSTER GLOBAL ACL DELUSER old", "0")
	first.Want("CLUSTER GLOBAL FUNCTION FLUSH", "OK")
	first.Want("CLUSTER GLOBAL FUNCTION LOAD "+library("lib", "f", 2), "lib")
	absent.start()
	absent.await("SLUICE READY", "OK")
	absent.Want("CONFIG GET timeout maxclients", "[maxclients 500 timeout 100]")
	absent.Want("ACL USERS", "[default]")
	absent.Want("FCALL f 0", "2")
	absent.Want("FCALL g 0", "-ERR Function not found")
}

func TestPlainCommandsStayLocalAndStatusSaysSo(t *testing.T) {
	t.Parallel()
	first := startFounder(t)
	second := first.add()
	first.Want("CLUSTER GLOBAL CONFIG SET timeout 100", "OK")
	second.Want("CONFIG SET timeout 5", "OK")
	second.Want("ACL SETUSER app on >pw", "OK")
	second.Want("FUNCTION LOAD "+library("lib", "f", 1), "lib")
	first.Want("CLUSTER GLOBAL CONFIG SET maxclients 500", "OK")
	second.Want("CONFIG GET timeout", "[timeout 5]")
	for _, want := range []string{"The option timeout differs", `The user \"app\" is missing on`, `The function library \"lib\" is missing on`} {
		first.await("SLUICE STATUS", want)
	}

	first.Want("CLUSTER GLOBAL CONFIG SET timeout 100", "OK")
	second.Want("CLUSTER GLOBAL ACL SETUSER app", "OK")
	second.Want("CLUSTER GLOBAL FUNCTION LOAD REPLACE "+library("lib", "f", 1), "lib")
	testkit.Eventually(t, "the warnings to end", func() bool { return !strings.Contains(first.Do("SLUICE STATUS"), "CLUSTER GLOBAL") })
	first.node.Dial().Want("AUTH app pw", "OK")
}

func TestAFailoverRepeatsNoRemovalOfLibraries(t *testing.T) {
	t.Parallel()
	first := startFounder(t)
	replica := first.addReplica()
	first.Want("CLUSTER GLOBAL FUNCTION FLUSH", "OK")
	first.Want("CLUSTER GLOBAL FUNCTION LOAD "+library("lib", "f", 1), "lib")
	first.Want("FUNCTION LOAD "+library("own", "g", 2), "own")
	first.Want("FUNCTION DELETE lib", "OK")
	replica.await("CLUSTER FAILOVER", "OK")
	replica.Want("FCALL f 0", "1")
	replica.Want("FCALL g 0", "2")
}

func TestRestoreAndALibraryThatClashesOnOneShard(t *testing.T) {
	t.Parallel()
	first := startFounder(t)
	second := first.add()
	second.await("FUNCTION LOAD "+library("own", "f", 1), "own")
	got := first.Do("CLUSTER GLOBAL FUNCTION LOAD " + library("lib", "f", 2))
	if !strings.HasPrefix(got, "-ERR the change is committed, but "+second.node.Addr()+" cannot apply the global library lib: Function f already exists") {
		t.Errorf("got %q", got)
	}
	second.Want("FCALL f 0", "1")
	first.await("SLUICE STATUS", "cannot apply the global library lib")

	client := testkit.Client(t, first.node.Addr())
	dump := client.FunctionDump(t.Context()).Val()
	if err := client.Do(t.Context(), "CLUSTER", "GLOBAL", "FUNCTION", "RESTORE", dump).Err(); err == nil {
		t.Error("a library was appended twice")
	}
	if err := client.Do(t.Context(), "CLUSTER", "GLOBAL", "FUNCTION", "RESTORE", dump, "FLUSH").Err(); err != nil {
		t.Error(err)
	}
	second.Want("FCALL f 0", "2")
}

func TestWhatIsWrongChangesNothing(t *testing.T) {
	t.Parallel()
	m := startFounder(t)
	for command, want := range map[string]string{
		"SET k v":                                    "-ERR CLUSTER GLOBAL takes...",
		"CLUSTER GLOBAL LIST":                        "-ERR CLUSTER GLOBAL takes...",
		"CONFIG SET timeout":                         "-ERR wrong number of arguments...",
		"CONFIG SET timeout 1 maxclients":            "-ERR syntax error",
		"CONFIG SET timeout 1 maxclients many":       "-ERR CONFIG SET failed (possibly related to argument 'maxclients')...",
		"CONFIG SET nothing 1":                       "-ERR Unknown option...",
		"CONFIG SET port 1":                          "-ERR CONFIG SET failed (possibly related to argument 'port') - this option belongs to one machine...",
		"CONFIG SET cluster-announce-ip 127.0.0.1":   "-ERR CONFIG SET failed (possibly related to argument 'cluster-announce-ip') - this option belongs...",
		"CONFIG SET masterauth pw":                   "-ERR a secret option can be global only with cluster-secret...",
		"ACL SETUSER app +nothing":                   "-ERR Error in ACL SETUSER modifier '+nothing'...",
		`ACL SETUSER "\xff" on`:                      "-ERR the name of a global entry must be UTF-8",
		"ACL DELUSER app default":                    "-ERR The 'default' user cannot be removed",
		`FUNCTION LOAD "#!lua name=lib\nnot lua at"`: "-ERR Error compiling function...",
		"FUNCTION DELETE lib":                        "-ERR Library not found",
		"FUNCTION FLUSH LATER":                       "-ERR FUNCTION FLUSH only support...",
		"FUNCTION RESTORE nonsense":                  "-ERR payload version or checksum are wrong",
		"DROP thing timeout":                         "-ERR the kind of a global entry...",
	} {
		m.Want("CLUSTER GLOBAL "+command, want)
	}
	m.Want("CLUSTER GLOBAL LIST", "[]")
	m.Want("CONFIG GET timeout", "[timeout 0]")
	startFounder(t, "--cluster-level-limit", "1").Want("CLUSTER GLOBAL CONFIG SET timeout 1", "-ERR CLUSTER GLOBAL needs cluster level 2...")
	nodetest.Start(t).Dial().Want("CLUSTER GLOBAL LIST", "-ERR This instance has cluster support disabled")
}

func TestEntriesAreListedAndDropped(t *testing.T) {
	t.Parallel()
	m := startFounder(t)
	m.Want("CLUSTER GLOBAL CONFIG SET lua-time-limit 7 timeout 100", "OK")
	m.Want("CLUSTER GLOBAL ACL DELUSER old", "0")
	m.Want("CLUSTER GLOBAL DROP OPTION LUA-TIME-LIMIT", "1")
	m.Want("CLUSTER GLOBAL DROP option lua-time-limit", "0")
	m.Want("CLUSTER GLOBAL LIST", "[[kind option name timeout revision 1 value 100] [kind user name old revision 2 value nil]]")
	m.Want("CONFIG GET lua-time-limit", "[lua-time-limit 7]")
	m.stop()
	m.start()
	m.Want("CONFIG GET lua-time-limit timeout", "[lua-time-limit 5000 timeout 100]")
}

func TestItNeedsTheRightsOfWhatItWraps(t *testing.T) {
	t.Parallel()
	m := startFounder(t)
	m.Want("CLUSTER GLOBAL ACL SETUSER deployer on nopass +cluster|global +function|load", "OK")
	m.Want("AUTH deployer any", "OK")
	m.Want("CLUSTER GLOBAL FUNCTION LOAD "+library("lib", "f", 1), "lib")
	for _, command := range []string{"ACL SETUSER deployer +@all", "CONFIG SET timeout 1", "FUNCTION FLUSH", "LIST", "DROP user deployer"} {
		m.Want("CLUSTER GLOBAL "+command, "-NOPERM User deployer has no permissions...")
	}
}

func TestNoPasswordIsStoredOrShown(t *testing.T) {
	t.Parallel()
	const password = "correct-horse"
	first := startFounder(t, "--cluster-secret", "s", "--slowlog-log-slower-than", "0")
	second := first.add("--cluster-secret", "s")
	first.Want("CLUSTER GLOBAL CONFIG SET requirepass "+password+" masterauth "+password, "OK")
	first.Want("CLUSTER GLOBAL ACL SETUSER app on >"+password, "OK")
	second.Want("CONFIG GET masterauth", "[masterauth "+password+"]")
	stranger := second.node.Dial()
	stranger.Want("PING", "-NOAUTH...")
	stranger.Want("AUTH "+password, "OK")
	first.Want("CLUSTER SAVECONFIG", "OK")

	shown := first.Do("CLUSTER GLOBAL LIST") + first.Do("SLOWLOG GET -1") + first.Do("SLUICE STATUS")
	dir := filepath.Join(first.dir, "cluster")
	first.stop()
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var text []byte
			text, err = os.ReadFile(path)
			shown += string(text)
		}
		return err
	})
	if inBase64 := "Y29ycmVjdC1ob3Jz"; err != nil || strings.Contains(shown, password) || strings.Contains(shown, inBase64) {
		t.Errorf("the password got out (%v)", err)
	}
	if info, err := os.Stat(dir); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("the directory is %v (%v)", info, err)
	}
}

func TestChangesFromSeveralNodesAllCount(t *testing.T) {
	t.Parallel()
	first := startFounder(t)
	var clients sync.WaitGroup
	for i, m := range []*member{first, first.add(), first.add()} {
		clients.Go(func() {
			for j := range 3 {
				// An election may come between, while the voters are being chosen.
				m.await(fmt.Sprintf("CLUSTER GLOBAL ACL SETUSER app ~key%d%d", i, j), "OK")
			}
		})
	}
	clients.Wait()
	if rules := first.Do("ACL GETUSER app"); strings.Count(rules, "~key") != 9 {
		t.Errorf("the user is %s", rules)
	}
}
