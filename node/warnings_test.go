package node_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestStatusWarnsOfStrayKeysALoneNodeAndAnOpenBus(t *testing.T) {
	t.Parallel()
	dir, port := t.TempDir(), testkit.Port(t)
	standalone := nodetest.Start(t, "--dir", dir)
	standalone.Dial().Play(`
		MSET a 1 b 2 => OK
		SAVE => OK
	`)
	if err := standalone.Close(); err != nil {
		t.Fatal(err)
	}
	args := []string{"--cluster-enabled", "yes", "--cluster-node-timeout", "20000", "--requirepass", "pw"}
	holder := nodetest.Start(t, append(args, "--dir", dir, "--port", fmt.Sprint(port))...).Dial()
	holder.Play(`
		AUTH pw => OK
		CLUSTER ADDSLOTSRANGE 0 9999 => OK
	`)
	owner := nodetest.Start(t, args...).Dial()
	owner.Play(`
		AUTH pw => OK
		CLUSTER ADDSLOTSRANGE 10000 16383 => OK
	`)
	owner.Want(fmt.Sprint("CLUSTER MEET 127.0.0.1 ", port), "OK")
	for _, want := range []string{"holds 1 key in slots that it does not own (15495)", "has no replica", "Clients need a password, but the cluster bus does not"} {
		testkit.Eventually(t, want, func() bool { return strings.Contains(owner.Do("SLUICE STATUS"), want) })
	}
}

func TestOnlyAWrongLoginOnTheHTTPPortReachesTheACLLog(t *testing.T) {
	t.Parallel()
	port := testkit.Port(t)
	c := nodetest.Start(t, "--requirepass", "pw", "--http-port", fmt.Sprint(port)).Dial()
	c.Want("AUTH pw", "OK")
	for _, login := range []string{"", ":wrong@", ":pw@"} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, fmt.Sprintf("http://%s127.0.0.1:%d/metrics", login, port), nil)
		if err != nil {
			t.Fatal(err)
		}
		request.Close = true
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
	}
	c.Want("ACL LOG", "[[count 1 reason auth context http object AUTH username default ...")
}
