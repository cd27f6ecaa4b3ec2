package servercmd

import (
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/lazyfree"
)

// reportBackground adds the finished work of each queue, and of each cause of freeing.
func (r *reporter) reportBackground(f *info.Fields) {
	add := func(name string, work lazyfree.Work) {
		f.Int("background_"+name+"_jobs", work.Jobs)
		f.Int("background_"+name+"_bytes", work.Bytes)
		f.Int("background_"+name+"_usec", work.Took.Microseconds())
	}
	add("free", r.Free.FreedInAll())
	for _, kind := range lazyfree.Kinds() {
		add("free_"+kind.String(), r.Free.Freed(kind))
	}
	add("fsync", r.Free.Fsync.Done())
	add("close", r.Free.Close.Done())
}
