package globalcmd_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestTheMendForAUserWithAnEntryKeepsTheNodesOwnRules(t *testing.T) {
	t.Parallel()
	first := startFounder(t)
	second := first.add()
	first.Want("CLUSTER GLOBAL ACL DELUSER app", "0")
	second.Want("ACL SETUSER app on >pw", "OK")
	first.await("SLUICE STATUS", `send it CLUSTER GLOBAL DROP USER \"app\" and then CLUSTER GLOBAL ACL SETUSER \"app\"`)
	second.Want(`CLUSTER GLOBAL DROP USER "app"`, "1")
	second.Want(`CLUSTER GLOBAL ACL SETUSER "app"`, "OK")
	testkit.Eventually(t, "the warning to end", func() bool { return !strings.Contains(first.Do("SLUICE STATUS"), "CLUSTER GLOBAL") })
	first.node.Dial().Want("AUTH app pw", "OK")
}

func TestTheMendForADeletedLibraryDeletesItAgain(t *testing.T) {
	t.Parallel()
	first := startFounder(t)
	second := first.add()
	first.Want("CLUSTER GLOBAL FUNCTION LOAD "+library("lib", "f", 1), "lib")
	first.Want("CLUSTER GLOBAL FUNCTION DELETE lib", "OK")
	second.await("FUNCTION LOAD "+library("lib", "f", 1), "lib")
	first.await("SLUICE STATUS", "send "+second.node.Addr()+" CLUSTER GLOBAL FUNCTION DELETE lib")
	second.Want("CLUSTER GLOBAL FUNCTION DELETE lib", "OK")
	second.Want("FUNCTION LIST", "[]")
}
