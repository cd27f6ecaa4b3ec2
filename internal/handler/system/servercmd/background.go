package servercmd

import (
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/lazyfree"
)

// workFields names the fields for one kind of background work.
type workFields struct{ jobs, bytes, micros string }

func workFieldsOf(name string) workFields {
	prefix := "background_" + name
	return workFields{prefix + "_jobs", prefix + "_bytes", prefix + "_usec"}
}

func (names workFields) add(f *info.Fields, work lazyfree.Work) {
	f.Int(names.jobs, work.Jobs)
	f.Int(names.bytes, work.Bytes)
	f.Int(names.micros, work.Took.Microseconds())
}

var (
	freeFields, fsyncFields, closeFields = workFieldsOf("free"), workFieldsOf("fsync"), workFieldsOf("close")

	freeFieldsByKind = func() map[lazyfree.Kind]workFields {
		byKind := map[lazyfree.Kind]workFields{}
		for _, kind := range lazyfree.Kinds() {
			byKind[kind] = workFieldsOf("free_" + kind.String())
		}
		return byKind
	}()
)

// reportBackground adds the finished work of each queue, and of each cause of freeing.
func (r *reporter) reportBackground(f *info.Fields) {
	freeFields.add(f, r.Free.FreedInAll())
	for _, kind := range lazyfree.Kinds() {
		freeFieldsByKind[kind].add(f, r.Free.Freed(kind))
	}
	fsyncFields.add(f, r.Free.Fsync.Done())
	closeFields.add(f, r.Free.Close.Done())
}
