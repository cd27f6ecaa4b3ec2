package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/internal/tool/local"
)

// watchStatus returns the reports of `status --watch`, once the first has come.
func watchStatus(t *testing.T, args ...string) *json.Decoder {
	watch := exec.CommandContext(t.Context(), sluice.Path, append([]string{"status", "--watch", "--json"}, args...)...)
	lines, err := watch.StdoutPipe()
	must(t, err)
	must(t, watch.Start())
	t.Cleanup(func() { _ = watch.Wait() }) // it is killed
	reports := json.NewDecoder(lines)
	must(t, reports.Decode(new(status.Report)))
	return reports
}

func TestAWatchSignsInToTheNextNode(t *testing.T) {
	access, flags := newAccess(t)
	cluster := testkit.StartCluster(t, local.ClusterOptions{
		Program: sluice, Shards: 1, Replicas: 1, Access: access, Args: withNodeTimeout("--cluster-preferred-endpoint-type", "unknown-endpoint"),
	})
	reports := watchStatus(t, append(flags, "--addr", cluster.Nodes[1].Addr())...)
	cluster.Nodes[1].Kill()
	testkit.Eventually(t, "a report from the other node", func() bool {
		var report status.Report
		must(t, reports.Decode(&report))
		return report.From == cluster.Nodes[0].Addr() && len(report.Shards) > 0
	})
}

func TestWatchingSurvivesTheWatchedNode(t *testing.T) {
	firstPage := testkit.Ports(t, 4)
	cluster := testkit.StartCluster(t, local.ClusterOptions{
		Program: sluice, Shards: 2, Replicas: 1, Args: withNodeTimeout(),
		Customize: func(index int, options *local.Options) {
			options.Args = append([]string{"--http-port", fmt.Sprint(firstPage + index)}, options.Args...)
		},
	})
	watched, heir := cluster.Nodes[0], cluster.Nodes[2]

	t.Run("in a browser", func(t *testing.T) {
		// The page is served through a proxy, which drops every request after the first report.
		var reported atomic.Bool
		node := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: fmt.Sprint("127.0.0.1:", firstPage)})
		proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if reported.Load() {
				panic(http.ErrAbortHandler)
			}
			reported.CompareAndSwap(false, r.URL.Path == "/api/status")
			node.ServeHTTP(w, r)
		}))
		defer proxy.Close()
		testkit.EventuallyNoError(t, "another node's page", func() error {
			reported.Store(false)
			return containsAll(renderPage(t, proxy.URL), "since the page at "+proxy.Listener.Addr().String()+" lost touch")
		})
	})

	reports := watchStatus(t, "--addr", watched.Addr())
	promotionIn := func(report *status.Report) (status.Event, error) {
		i := slices.IndexFunc(report.Events, func(e status.Event) bool { return e.Text == heir.Addr()+" became a primary" })
		if i < 0 {
			return status.Event{}, fmt.Errorf("%s has the events %v and the problems %q", report.From, report.Events, report.Problems)
		}
		return report.Events[i], nil
	}
	freeze(t, watched)
	var seen status.Event
	testkit.EventuallyNoError(t, "the watch to show the failover", func() (err error) {
		var report status.Report
		must(t, reports.Decode(&report))
		seen, err = promotionIn(&report)
		return err
	})

	watched.Thaw()
	testkit.EventuallyNoError(t, "the frozen node to tell when the failover happened", func() error {
		var report status.Report
		if err := json.Unmarshal([]byte(runTool(t, sluice.Path, "status", "--json", "--addr", watched.Addr()).stdout), &report); err != nil {
			return err
		}
		late, err := promotionIn(&report)
		if err == nil && late.At.After(seen.At) {
			return fmt.Errorf("it says %v, and the others %v", late.At, seen.At)
		}
		return err
	})
}
