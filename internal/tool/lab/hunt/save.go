package hunt

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/tool/lab"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	scenarioFile = "finding.lab"
	// maxSimilar bounds the scenarios that are kept beside a finding that they resemble.
	maxSimilar = 20
)

// save writes a finding's directory.
func (h *hunt) save(f *Finding, original plan, evidence trial) error {
	f.Dir = filepath.Join(h.options.Out, fmt.Sprintf("%d-%d-%s", h.options.Lab.Seed, f.Experiment, f.Kind))
	f.File = filepath.Join(f.Dir, scenarioFile)
	f.Text = evidence.Findings[slices.IndexFunc(evidence.Findings, func(found history.Finding) bool { return found.Kind == f.Kind })].Text
	f.Text, _, _ = strings.Cut(f.Text, "\n") // a crash comes with its stack
	if err := os.MkdirAll(filepath.Join(f.Dir, "logs"), 0o755); err != nil {
		return err
	}
	about := fmt.Sprintf("%s, in experiment %d of the hunt with seed %d", f.Kind, f.Experiment, h.options.Lab.Seed)
	notes := fmt.Sprintf("# %s\n# %s. To replay it: %s\n", f.Text, f.describeReplays(), h.options.Replay)
	result := *evidence.Result
	result.Dir, result.About = "", about+". "+f.describeReplays()
	report := lab.NewReport(&result)

	err := errors.Join(
		os.WriteFile(f.File, []byte(notes+f.plan.text(about)), 0o644),
		os.WriteFile(filepath.Join(f.Dir, "original.lab"), []byte(original.text(about+", before shrinking")), 0o644),
		writeWith(filepath.Join(f.Dir, "report.html"), report.WriteHTML),
		writeWith(filepath.Join(f.Dir, "report.txt"), report.WriteText),
		writeWith(filepath.Join(f.Dir, "report.json"), func(out io.Writer) error { return json.NewEncoder(out).Encode(report) }),
		copyFile(filepath.Join(evidence.Dir, lab.HistoryFile), filepath.Join(f.Dir, lab.HistoryFile)),
	)
	return errors.Join(err, copyLogs(evidence.Dir, filepath.Join(f.Dir, "logs")))
}

func writeWith(path string, write func(io.Writer) error) error {
	var text bytes.Buffer
	if err := write(&text); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o644)
}

// copyLogs names each log for its node. The nodes' directories are named for their ports, which rise with their numbers.
func copyLogs(run, destination string) error {
	dirs, err := os.ReadDir(run)
	dirs = slices.DeleteFunc(dirs, func(entry os.DirEntry) bool { return !entry.IsDir() })
	for node, dir := range dirs {
		failure := copyFile(filepath.Join(run, dir.Name(), local.LogName), filepath.Join(destination, fmt.Sprintf("node-%d.log", node)))
		if !errors.Is(failure, fs.ErrNotExist) { // a node may never have been added
			err = errors.Join(err, failure)
		}
	}
	return err
}

func copyFile(from, to string) error {
	text, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, text, 0o644)
}

// saveSimilar keeps a failure that was not shrunk, in case the likeness deceives.
func (f *Finding) saveSimilar(seed uint64, number int, p plan) error {
	if f.Similar++; f.Similar > maxSimilar {
		return nil
	}
	about := fmt.Sprintf("Experiment %d of the hunt with seed %d", number, seed)
	return os.WriteFile(filepath.Join(f.Dir, fmt.Sprintf("similar-%d.lab", number)), []byte(p.text(about)), 0o644)
}
