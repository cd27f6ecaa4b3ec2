package backup

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/importer"
)

// RestoreOptions say what a restore brings back.
type RestoreOptions struct {
	// DB and Match are as in importer.Options.
	DB    int
	Match string
	// Replace allows a target that has keys. They are deleted first, unless Match
	// chooses only some: then just those of the same names are replaced.
	Replace  bool
	Progress client.Progress
}

// Restore writes nothing unless the whole backup is sound, and the target can hold it.
func Restore(ctx context.Context, dir string, to *importer.Target, options RestoreOptions) (importer.Result, error) {
	m, err := Verify(ctx, dir, options.Progress)
	if err != nil {
		return importer.Result{}, err
	}
	var files []importer.File
	for _, f := range m.Files {
		file, err := os.Open(filepath.Join(dir, f.Name))
		if err != nil {
			return importer.Result{}, err
		}
		defer file.Close()
		files = append(files, importer.File{Name: f.Name, Data: io.NewSectionReader(file, 0, f.Bytes), Overriding: f.ImportedSlots})
	}
	return to.Import(ctx, files, importer.Options{
		DB: options.DB, Match: options.Match, Progress: options.Progress,
		BeforeWriting: func(ctx context.Context) error { return options.makeRoom(ctx, to) },
	})
}

func (o RestoreOptions) makeRoom(ctx context.Context, to *importer.Target) error {
	takesAllDatabases := o.DB == importer.AllDatabases || to.IsCluster()
	switch {
	case !o.Replace:
		return to.Scan(ctx, cmp.Or(o.Match, "*"), func(db int, keys []string) error {
			if len(keys) == 0 || !takesAllDatabases && db != o.DB {
				return nil
			}
			return fmt.Errorf("%w, such as the key %.200q, and --replace was not given", importer.ErrOccupied, keys[0])
		})
	case o.Match != "":
		return nil
	case takesAllDatabases:
		return partly(to.Flush(ctx))
	}
	return partly(to.Client(o.DB).FlushDBAsync(ctx).Err())
}

func partly(err error) error {
	if err != nil {
		return fmt.Errorf("delete the target's keys: %w; %w", err, importer.ErrPartial)
	}
	return nil
}
