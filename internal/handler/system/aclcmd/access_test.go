package aclcmd_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/node"
)

func TestRepliesAreRedis(t *testing.T) {
	nodetest.PlayOnBoth(t, `
		AUTH x                                  => -ERR AUTH <password> called without any password configured for the default user...
		AUTH default anything                   => OK
		AUTH a b c                              => -ERR syntax error
		CONFIG SET requirepass secret           => OK
		PING                                    => PONG
		RESET                                   => RESET
		PING                                    => -NOAUTH Authentication required.
		HELLO 3                                 => -NOAUTH HELLO must be called with the client already authenticated...
		AUTH wrong                              => -WRONGPASS invalid username-password pair or user is disabled.
		HELLO 3 AUTH nobody secret              => -WRONGPASS invalid username-password pair or user is disabled.
		HELLO 2 AUTH default secret             => [server redis...
		ACL WHOAMI                              => default
		ACL SETUSER ann on >pw %R~a* +get       => OK
		ACL SETUSER ann +nothing                => -ERR Error in ACL SETUSER modifier '+nothing': Unknown command or category name in ACL
		ACL SETUSER ann what                    => -ERR Error in ACL SETUSER modifier 'what': Syntax error
		ACL SETUSER ann (+get                   => -ERR Unmatched parenthesis in acl selector starting at '(+get'.
		ACL SETUSER "a b"                       => -ERR Usernames can't contain spaces or null characters
		ACL USERS                               => [ann default]
		ACL GETUSER nobody                      => nil
		ACL DRYRUN ann GET ab                   => OK
		ACL DRYRUN ann GET                      => -ERR wrong number of arguments for 'get' command
		ACL DRYRUN ann nothing                  => -ERR Command 'nothing' not found
		ACL DRYRUN bob GET a                    => -ERR User 'bob' not found
		ACL CAT                                 => [keyspace read write set sortedset list hash string bitmap hyperloglog geo stream...
		ACL CAT x                               => -ERR Unknown category 'x'
		ACL GENPASS 0                           => -ERR ACL GENPASS argument must be the number of bits...
		ACL SAVE                                => -ERR This Redis instance is not configured to use an ACL file...
		ACL DELUSER ann default                 => -ERR The 'default' user cannot be removed
		ACL DELUSER ann bob                     => 1
		ACL LOG 1                               => [[count 1 reason auth context toplevel object HELLO username nobody age-seconds...
		ACL LOG RESET                           => OK
		ACL LOG                                 => []
		RESET                                   => RESET
		MSET 1 1 2 2 3 3 4 4 5 5                => -ERR Protocol error: unauthenticated multibulk length
	`)
}

func TestRulesHoldForEveryWayToAKey(t *testing.T) {
	n := nodetest.Start(t, "--user", "ann", "on", ">pw", "~own:*", "%R~shared:*", "%W~inbox", "+@all", "-@admin", "-select", "+select|1")
	ann := n.Dial()
	ann.Play(`
		AUTH ann pw                   => OK
		SET own:a 1                   => OK
		GET shared:a                  => nil
		SET shared:a 1                => -NOPERM No permissions to access a key
		MGET own:a other              => -NOPERM No permissions to access a key
		SET inbox 1                   => OK
		SET inbox 2 GET               => -NOPERM No permissions to access a key
		COPY inbox own:b              => -NOPERM No permissions to access a key
		SORT own:l STORE shared:a     => -NOPERM No permissions to access a key
		SORT own:l BY nosort          => []
		SORT own:l BY other:*         => -ERR BY option of SORT denied due to insufficient ACL permissions.
		SORT_RO own:l GET other:*     => -ERR GET option of SORT denied due to insufficient ACL permissions.
		CONFIG GET requirepass        => -NOPERM User ann has no permissions to run the 'config|get' command
		SELECT 2                      => -NOPERM User ann has no permissions to run the 'select' command
		SELECT 1                      => OK
		MULTI                         => OK
		GET other                     => -NOPERM No permissions to access a key
		EXEC                          => -EXECABORT Transaction discarded because of previous errors.
		MULTI                         => OK
		SET own:a 2                   => QUEUED
		GET own:a                     => QUEUED
	`)
	admin := n.Dial()
	admin.Play(`
		ACL LOG 1                     => [[count 1 reason key context multi object other username ann...
		ACL DRYRUN ann GET inbox      => User ann has no permissions to access the 'inbox' key
		ACL SETUSER ann -set          => OK
	`)
	if got := ann.Do("EXEC"); !strings.HasPrefix(got, "[-NOPERM ACLs rules changed") || !strings.HasSuffix(got, " nil]") {
		t.Errorf("EXEC after a change of rules: %s", got)
	}
	if denied := admin.Info("acl_access_denied_key"); denied != 6 {
		t.Errorf("%d keys were refused", denied)
	}
	admin.Want("ACL DELUSER ann", "1")
	ann.WantNext("closed")
}

func TestLiftingThePasswordLiftsTheLimitsBeforeAuth(t *testing.T) {
	n := nodetest.Start(t, "--requirepass", "secret")
	waiting := n.Dial()
	waiting.Want("PING", "-NOAUTH...")
	n.Dial().Play("AUTH secret => OK\nCONFIG SET requirepass '' => OK")
	waiting.Play("PING => PONG\nMSET 1 1 2 2 3 3 4 4 5 5 => OK")
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestACLFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "users.acl")
	write(t, path, "user ann on >hunter2 ~* +get\n")
	args := []string{"--aclfile", path, "--requirepass", "secret"}
	n := nodetest.Start(t, args...)
	admin, ann := n.Dial(), n.Dial()
	ann.Want("AUTH ann hunter2", "OK")
	admin.Play(`
		PING                                   => -NOAUTH...
		AUTH secret                            => OK
		ACL SETUSER bob on nopass (+ping &news) => OK
		ACL GETUSER bob => [flags [on nopass sanitize-payload] passwords [] commands -@all keys  channels  selectors [[commands -@all +ping keys  channels &news]]]
		ACL SAVE                               => OK
	`)
	saved, err := os.ReadFile(path)
	if info, _ := os.Stat(path); err != nil || strings.Contains(string(saved), "hunter2") || info.Mode().Perm()&0o007 != 0 {
		t.Errorf("saved %q, %v, as %v", saved, err, info.Mode())
	}
	nodetest.Start(t, args...).Dial().Play("AUTH bob x => OK\nPING => PONG\nAUTH ann hunter2 => OK")

	write(t, path, "user cy on\nuser dee +nothing\n")
	admin.Want("ACL LOAD", "-ERR "+path+":2: user 'dee': '+nothing': Unknown command or category name in ACL; the users are unchanged")
	ann.Want("GET k", "nil")
	write(t, path, "user cy on\n")
	admin.Play("ACL LOAD => OK\nACL USERS => [cy default]")
	ann.WantNext("closed")
}

func TestWrongUsersStopTheStart(t *testing.T) {
	for want, args := range map[string][]string{
		"no such file":             {"--aclfile", "missing.acl"},
		"user 'ann': '+nothing'":   {"--user", "ann", "+nothing"},
		"both by aclfile and by u": {"--user", "ann", "--aclfile", "users.acl"},
	} {
		n, err := node.Start(node.Config{Args: append([]string{"--port", "0", "--dir", t.TempDir()}, args...)})
		if err == nil {
			n.Close()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", args, err, want)
		}
	}
}

func TestChannelRules(t *testing.T) {
	n := nodetest.Start(t, "--user", "ann", "on", "nopass", "&news.*", "+@all")
	ann, admin := n.Dial(), n.Dial()
	ann.Play(`
		AUTH ann x                      => OK
		PUBLISH other hi                => -NOPERM No permissions to access a channel
		SPUBLISH news.a hi              => 0
		SUBSCRIBE news.a other          => -NOPERM No permissions to access a channel
		PSUBSCRIBE *                    => -NOPERM No permissions to access a channel
		PSUBSCRIBE news.*               => [psubscribe news.* 1]
	`)
	admin.Play("ACL SETUSER ann &more => OK\nPUBLISH news.a hi => 1")
	ann.WantNext("[pmessage news.* news.a hi]")
	admin.Want("ACL SETUSER ann resetchannels &more", "OK")
	ann.WantNext("closed")
}

func TestRulesHoldInsideScripts(t *testing.T) {
	n := nodetest.Start(t, "--user", "ann", "on", "nopass", "~own:*", "+@all", "-del")
	n.Dial().Play(`
		AUTH ann x                                             => OK
		EVAL "return redis.call('SET', KEYS[1], 1)" 1 own:a    => OK
		EVAL "return 1" 1 other                                => -NOPERM No permissions to access a key
		EVAL "return redis.call('GET', 'other')" 0             => -ERR ACL failure in script: No permissions to access a key...
		EVAL "return redis.pcall('DEL', KEYS[1])" 1 own:a      => -ERR ACL failure in script: User ann has no permissions to run the 'del' command
		EVAL "return redis.pcall('PUBLISH', 'news', 'hi')" 0   => -ERR ACL failure in script: No permissions to access a channel
		GET own:a                                              => 1
		ACL LOG 1                                              => [[count 1 reason channel context lua object news username ann...
	`)
}
