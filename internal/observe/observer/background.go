package observer

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/lazyfree"
)

// freedThings says what each kind of job frees.
var freedThings = map[lazyfree.Kind]string{
	lazyfree.Value: "a value", lazyfree.Database: "a flushed database",
	lazyfree.SlotTables: "slots that have moved", lazyfree.ReplacedData: "data that a sync replaced",
}

// readBackground adds the work of the background queues to a reading.
func (o *Observer) readBackground(reading *status.Reading) {
	workers := o.parts.Workers
	reading.FreedBytes, reading.SyncedBytes, reading.ClosedFiles = workers.FreedInAll().Bytes, workers.Fsync.Done().Bytes, workers.Close.Done().Jobs
	for _, job := range workers.BigJobs() {
		reading.Jobs = append(reading.Jobs, status.Event{
			At:   job.Ended,
			Text: fmt.Sprintf("freed %s of %s in %d ms", words.Bytes(job.Bytes), freedThings[job.Kind], max(job.Took, time.Millisecond).Milliseconds()),
		})
	}
}

// listJobs moves the big jobs of every node into the report's events.
func listJobs(r *status.Report) {
	for _, node := range r.Nodes() {
		if node.Reading == nil {
			continue
		}
		for _, job := range node.Reading.Jobs {
			r.Events = append(r.Events, status.Event{At: job.At, Text: node.Addr + " " + job.Text})
		}
		node.Reading.Jobs = nil
	}
	slices.SortStableFunc(r.Events, func(a, b status.Event) int { return b.At.Compare(a.At) })
	r.Events = r.Events[:min(len(r.Events), maxEvents)]
}
