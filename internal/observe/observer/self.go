package observer

import (
	"cmp"
	"fmt"
	"math"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/version"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots/migration"
)

// selfAnswer is a node's answer about itself.
type selfAnswer struct {
	Reading status.Reading
	// ReplicaLag is by node id, and Exports by job id.
	ReplicaLag map[string]int64
	Exports    map[string]status.Progress
	LevelLimit topology.Level `json:",omitempty"`
	Events     []status.Event `json:",omitempty"`
	// Profile is nil for an older build.
	Profile *profile `json:",omitempty"`
	// OpenBus says that clients need a password, and other nodes do not.
	OpenBus bool `json:",omitempty"`
}

func (o *Observer) describeSelf() selfAnswer {
	p := o.parts
	fields := slices.Concat(p.Info.Collect(info.Clients), p.Info.Collect(info.Memory), p.Info.Collect(info.Stats), p.Info.Collect(info.Persistence))
	number := func(name string) int64 {
		n, _ := strconv.ParseInt(fields.Get(name), 10, 64)
		return n
	}
	link := p.Replication.Status()
	answer := selfAnswer{ReplicaLag: map[string]int64{}, Exports: map[string]status.Progress{}, Reading: status.Reading{
		DatasetBytes: number("used_memory_dataset"), MaxMemoryBytes: number("maxmemory_effective"), ResidentBytes: number("used_memory_rss"),
		LazyFreePendingBytes: number("lazyfree_pending_bytes"), Clients: number("connected_clients"),
		OpsPerSecond: number("instantaneous_ops_per_sec"), Latency: o.dataLatency(), Troubles: o.troubles(fields, &link),
	}}
	if number("aof_first_base_pending") == 1 {
		answer.Reading.Warnings = append(answer.Reading.Warnings, "is still writing its first append-only file, so a crash would lose writes")
	}
	answer.Reading.Version, answer.Reading.Memory = version.Sluice(), readMemory(number)
	answer.Reading.Warnings = append(answer.Reading.Warnings, o.memoryWarnings(&answer.Reading, number)...)
	o.readBackground(&answer.Reading)
	for db := range p.Keys.Databases() {
		answer.Reading.Keys += p.Keys.DatabaseStats(db).Keys
	}
	for _, replica := range link.Replicas {
		if lag := lagOf(&link, replica); lag != nil {
			answer.ReplicaLag[replica.NodeID] = *lag
		}
	}
	if p.Agent != nil {
		answer.Events = o.ownEvents()
		answer.Reading.Dashboard = o.dashboardURL()
		answer.LevelLimit, answer.Profile = p.Agent.LevelLimit(), o.ownProfile()
		answer.OpenBus = !p.IsOpen() && !p.Config.Get().HasBusSecret()
		answer.Reading.Warnings = append(answer.Reading.Warnings, o.clusterWarnings()...)
		for _, job := range p.Mover.Jobs() {
			if job.Exports && job.StartedMs != 0 {
				answer.Exports[string(job.ID)] = progressOf(&job)
			}
		}
	}
	return answer
}

func (o *Observer) dashboardURL() string {
	settings, view := o.parts.Config.Get(), o.parts.Agent.View()
	self := view.Nodes[view.Self]
	host := cmp.Or(self.Hostname, self.IP)
	if settings.HTTPPort == 0 || host == "" {
		return ""
	}
	page := url.URL{Scheme: "http", Host: cmp.Or(settings.ClusterAnnounceHTTP, net.JoinHostPort(host, strconv.Itoa(settings.HTTPPort))), Path: "/"}
	if settings.TLSHTTP || settings.IsTLSOnly() {
		page.Scheme = "https"
	}
	return page.String()
}

func progressOf(job *migration.Status) status.Progress {
	p := status.Progress{Step: string(job.Step), Waiting: job.Lack, BytesDone: job.BytesDone, BytesTotal: job.BytesTotal, BigKeys: describeKeys(job.BigKeys)}
	if elapsed := time.Since(time.UnixMilli(job.StartedMs)).Seconds(); job.State == topology.JobRunning && job.BytesDone > 0 && elapsed > 0 {
		rate := float64(job.BytesDone) / elapsed
		p.BytesPerSecond, p.SecondsLeft = int64(math.Ceil(rate)), int64(math.Ceil(float64(max(0, job.BytesTotal-job.BytesDone))/rate))
	}
	return p
}

func (o *Observer) dataLatency() []int64 {
	latency := make([]int64, command.LatencyBuckets)
	for _, spec := range o.parts.Table.All() {
		if spec.Flags.Has(command.Write|command.ReadOnly) && !spec.Flags.Has(command.Admin|command.Internal) {
			for bucket, calls := range spec.Stats().Latency {
				latency[bucket] += calls
			}
		}
	}
	return latency
}

func (o *Observer) troubles(fields info.Fields, link *replication.Status) []string {
	troubles, settings := []string{}, o.parts.Config.Get()
	add := func(has bool, trouble string) {
		if has {
			troubles = append(troubles, trouble)
		}
	}
	add(!o.started.Load(), "is loading its data")
	servesKeys := true
	if agent := o.parts.Agent; agent != nil {
		servesKeys = !agent.View().Slots.IsEmpty()
		trouble := agent.View().Trouble
		add(trouble != "", "is not serving: "+trouble)
		sickness := agent.View().Sickness
		add(sickness != "", "cannot take writes: "+sickness)
		if err := agent.RaftDiskTrouble(); err != nil {
			add(true, "cannot write its Raft log: "+err.Error())
		}
		if err := o.parts.Mover.DoubtTrouble(); err != nil {
			add(true, "has keys in doubt, which take no writes: "+err.Error())
		}
	}
	add(servesKeys && strings.HasPrefix(o.parts.Replication.Refusal(true, true, true), "NOREPLICAS"),
		fmt.Sprintf("refuses writes, since min-replicas-to-write is %d and it has %d in sync", settings.MinReplicasToWrite, link.GoodReplicas))
	if !link.Primary && link.Link != replication.LinkUp && link.LinkError != nil {
		add(link.Link != replication.LinkSyncing, "cannot follow its primary: "+link.LinkError.Error())
	}
	add(fields.Get("aof_last_write_status") == "err", "cannot write its append-only file; see its log")
	add(fields.Get("rdb_last_bgsave_status") == "err", "could not save its last snapshot; see its log")
	add(link.Primary && o.parts.Keys.IsFull(), "has reached maxmemory, and refuses writes that need more")
	return troubles
}
