package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

func TestRedisExporterScrapesWithoutComplaint(t *testing.T) {
	path := testkit.NeedTool(t, "prometheus-redis-exporter")
	standalone, cluster := startSluice(t, "--slowlog-log-slower-than", "0"), startCluster(t, 1, 1)
	const fill = `
		SET greeting hello EX 1000 => OK
		RPUSH queue a b c => 3
		XADD events 1-1 field value => 1-1
		XGROUP CREATE events workers 0 => OK
	`
	nodetest.Dial(t, standalone.Addr()).Play(fill)
	nodetest.Dial(t, cluster.Nodes[0].Addr()).Play(fill)

	listen := fmt.Sprint("127.0.0.1:", testkit.Port(t))
	var log strings.Builder
	exporter := exec.CommandContext(t.Context(), path,
		"-web.listen-address", listen, "-redis.addr", standalone.Addr(), "-connection-timeout", testkit.Patience.String(),
		"-include-config-metrics", "-include-system-metrics", "-export-client-list")
	exporter.Stderr, exporter.SysProcAttr = &log, local.ChildAttributes()
	must(t, exporter.Start())
	stop := func() { _, _ = exporter.Process.Kill(), exporter.Wait() }
	defer stop()
	scrape := func(path string, wants ...string) {
		t.Helper()
		var page *http.Response
		testkit.EventuallyNoError(t, "the exporter", func() (err error) {
			page, err = http.Get("http://" + listen + path)
			return err
		})
		defer page.Body.Close()
		metrics, err := io.ReadAll(page.Body)
		must(t, err)
		must(t, containsAll(string(metrics), append(wants, "redis_up 1", `redis_exporter_last_scrape_error{err=""} 0`,
			"redis_memory_used_bytes ", "redis_config_maxclients ", "redis_connected_clients_details{")...))
	}
	scrape("/metrics", `redis_db_keys{db="db0"} 3`, `redis_db_keys_expiring{db="db0"} 1`, `redis_commands_total{cmd="rpush"} 1`,
		`redis_latency_percentiles_usec{cmd="rpush"`, "redis_slowlog_length ")
	scrape("/scrape?check-keys=que*&check-single-streams=events&target="+standalone.Addr(),
		`redis_key_size{db="db0",key="queue"} 3`, `redis_stream_groups{db="db0",stream="events"} 1`)
	scrape("/scrape?target="+cluster.Nodes[0].Addr(), "redis_cluster_state 1", "redis_cluster_slots_ok 16384", "redis_connected_slave_offset_bytes{")
	scrape("/scrape?target="+cluster.Nodes[1].Addr(), `role="slave"`, "redis_master_link_up{")

	stop()
	if lines := strings.Count(log.String(), "\n"); lines == 0 || strings.Count(log.String(), "level=info") != lines {
		t.Errorf("the exporter logged:\n%s", &log)
	}
}
