package conncmd_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestRepliesAreRedis(t *testing.T) {
	nodetest.PlayOnBoth(t, `
		PING                          => PONG
		ping "a b"                    => a b
		PING a b                      => -ERR wrong number of arguments for 'ping' command
		ECHO hi                       => hi
		SELECT 16                     => -ERR DB index is out of range
		SELECT x                      => -ERR value is not an integer or out of range
		SELECT 3                      => OK
		SET k v                       => OK
		HELLO 4                       => -NOPROTO unsupported protocol version
		HELLO x                       => -ERR Protocol version is not an integer or out of range
		HELLO 3 AUTH a                => -ERR Syntax error in HELLO option 'AUTH'
		HELLO 3 SETNAME "a b"         => -ERR Client names cannot contain spaces, newlines or special characters.
		HELLO 3 SETNAME me            => [server redis version 7...
		CLIENT GETNAME                => me
		CLIENT SETNAME "a\nid=1"      => -ERR Client names cannot contain spaces, newlines or special characters.
		MULTI                         => OK
		RESET                         => RESET
		EXEC                          => -ERR EXEC without MULTI
		GET k                         => nil
		CLIENT GETNAME                => nil
		CLIENT                        => -ERR wrong number of arguments for 'client' command
		CLIENT nothing                => -ERR unknown subcommand 'nothing'. Try CLIENT HELP.
		CLIENT LIST TYPE x            => -ERR Unknown client type 'x'
		CLIENT LIST ID x              => -ERR Invalid client ID
		CLIENT LIST x                 => -ERR syntax error
		CLIENT KILL 127.0.0.1:1       => -ERR No such client
		CLIENT KILL ID 0              => -ERR client-id should be greater than 0
		CLIENT KILL USER x            => -ERR No such user 'x'
		CLIENT KILL SKIPME x          => -ERR syntax error
		CLIENT KILL ID 1 TYPE         => -ERR syntax error
		CLIENT KILL TYPE master       => 0
		CLIENT UNBLOCK 9999           => 0
		CLIENT UNBLOCK 9999 x         => -ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR
		CLIENT UNBLOCK 1 error x      => -ERR unknown subcommand or wrong number of arguments for 'UNBLOCK'. Try CLIENT HELP.
		CLIENT PAUSE -1               => -ERR timeout is negative
		CLIENT PAUSE 1 x              => -ERR CLIENT PAUSE mode must be WRITE or ALL
		CLIENT PAUSE 20               => OK
		SET k v                       => OK
		CLIENT NO-EVICT x             => -ERR syntax error
		CLIENT REPLY SKIP
		INCR n
		CLIENT REPLY OFF
		INCR n
		CLIENT REPLY ON               => OK
		GET n                         => 2
		QUIT                          => OK
		PING                          => closed
	`)
}

func TestClientListDescribesOthers(t *testing.T) {
	n := nodetest.Start(t)
	admin, other := n.Dial(), n.Dial()
	other.Play(`
		HELLO 3 SETNAME worker           => [server redis version 7.2.4 proto 3 id 2 mode standalone role master modules []]
		CLIENT SETINFO LIB-NAME go-redis => OK
		CLIENT SETINFO lib-ver "1 2"     => -ERR lib-ver cannot contain spaces, newlines or special characters.
		CLIENT SETINFO x y               => -ERR Unrecognized option 'x'
		CLIENT NO-TOUCH on               => OK
		SELECT 5                         => OK
		MULTI                            => OK
		PING                             => QUEUED
	`)
	want := `^id=2 addr=` + other.LocalAddr().String() + ` laddr=` + n.Addr() + ` fd=\d+ name=worker age=\d+ idle=\d+ flags=xT db=5 ` +
		`sub=0 psub=0 ssub=0 multi=1 qbuf=.* cmd=ping user=default redir=-1 resp=3 lib-name=go-redis lib-ver=\n$`
	if got := admin.Do("CLIENT LIST ID 2 77"); !regexp.MustCompile(want).MatchString(got) {
		t.Errorf("got %q", got)
	}
	if all := admin.Do("CLIENT LIST TYPE normal"); strings.Count(all, "\n") != 2 {
		t.Errorf("got %q", all)
	}
	admin.Want("CLIENT LIST TYPE replica", "")
}

func TestKillAndUnblock(t *testing.T) {
	n := nodetest.Start(t)
	admin, first, second := n.Dial(), n.Dial(), n.Dial()
	id := first.Do("CLIENT ID")
	for reason, reply := range map[string]string{"TIMEOUT": "nil", "ERROR": "-UNBLOCKED client unblocked via CLIENT UNBLOCK"} {
		first.Send("BLPOP queue 0")
		admin.AwaitInfo("blocked_clients", 1)
		admin.Want("CLIENT UNBLOCK "+id+" "+reason, "1")
		first.WantNext(reply)
	}
	first.Send("BLPOP queue 0")
	admin.AwaitInfo("blocked_clients", 1)
	admin.Want("CLIENT KILL "+first.LocalAddr().String(), "OK")
	first.WantNext("closed")
	admin.AwaitInfo("blocked_clients", 0)

	second.Want("PING", "PONG")
	admin.Want("CLIENT KILL LADDR "+n.Addr()+" USER default TYPE normal", "1")
	second.WantNext("closed")
	admin.Want("CLIENT KILL USER default SKIPME no", "1")
	admin.WantNext("closed")
}

func TestPauseHoldsWritesUntilUnpause(t *testing.T) {
	n := nodetest.Start(t)
	admin, writer := n.Dial(), n.Dial()
	admin.Want("CLIENT PAUSE 3600000 WRITE", "OK")
	admin.Want("CLIENT PAUSE 1 WRITE", "OK")
	writer.Send("SET k v")
	testkit.Eventually(t, "the write to arrive", func() bool { return strings.Contains(admin.Do("CLIENT LIST"), "cmd=set") })
	admin.Want("GET k", "nil")
	admin.Want("CLIENT UNPAUSE", "OK")
	writer.WantNext("OK")
}

func TestPausedClientsDoNotKeepTheNodeFromClosing(t *testing.T) {
	n := nodetest.Start(t)
	c := n.Dial()
	c.Send("CLIENT PAUSE 3600000 ALL", "PING")
	c.WantNext("OK")
	if err := n.Close(); err != nil {
		t.Fatal(err)
	}
	c.WantNext("closed")
}
