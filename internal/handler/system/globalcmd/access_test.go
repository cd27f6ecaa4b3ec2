package globalcmd_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestNoChangeLocksTheReplicasOut(t *testing.T) {
	t.Parallel()
	const refused = "-ERR replicas could no longer log in..."
	first := startFounder(t, "--cluster-secret", "s")
	replica := first.addReplica("--cluster-secret", "s")
	for _, step := range [][2]string{
		{"CONFIG SET requirepass old", refused},
		{"CONFIG SET masterauth old", refused},
		{"ACL SETUSER default off", refused},
		{"ACL SETUSER default -@dangerous", refused},
		{"CONFIG SET requirepass old masterauth old", "OK"},
		{"ACL SETUSER default >new", "OK"},
		{"ACL SETUSER default <old", refused},
		{"CONFIG SET masterauth new", "OK"},
		{"ACL SETUSER default <old", "OK"},
		{"CONFIG SET masteruser copier", refused},
		{"ACL SETUSER copier on >new +psync +replconf", "OK"},
		{"CONFIG SET masteruser copier", "OK"},
		{"ACL DELUSER copier", refused},
	} {
		first.Want("CLUSTER GLOBAL "+step[0], step[1])
	}
	first.Want("CLIENT KILL TYPE replica", "1")
	first.await("SET key value", "OK")
	replica.Want("READONLY", "OK")
	replica.await("GET key", "value")
}

func TestAChangeIsSavedBeforeItsReply(t *testing.T) {
	t.Parallel()
	first := startFounder(t)
	second := first.add()
	for _, user := range []string{"user-one", "user-two", "user-three"} {
		first.Want("CLUSTER GLOBAL ACL SETUSER "+user, "OK")
		if state, err := os.ReadFile(filepath.Join(second.dir, "cluster", "node.json")); !strings.Contains(string(state), user) {
			t.Errorf("a crash would lose %s (%v)", user, err)
		}
	}
}

func TestARenamedCommandGuardsItsEntries(t *testing.T) {
	t.Parallel()
	m := startFounder(t, "--rename-command", "CONFIG", "HIDDEN")
	m.Want("CLUSTER GLOBAL CONFIG SET timeout 100", "-ERR CLUSTER GLOBAL takes...")
	m.Want("CLUSTER GLOBAL HIDDEN SET timeout 100", "OK")
	m.Want("CLUSTER GLOBAL LIST", "-ERR this needs 'config|get'...")
	m.Want("CLUSTER GLOBAL DROP OPTION timeout", "-ERR this needs 'config|set'...")
	m.Want("CLUSTER GLOBAL DROP USER nobody", "0")
}
