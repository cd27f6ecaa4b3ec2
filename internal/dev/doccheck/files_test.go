package doccheck

import (
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// outputDirectories hold what builds and local clusters leave in a checkout.
var outputDirectories = []string{"dist", "sluice-data"}

func repository(t *testing.T) fs.FS { return os.DirFS(testkit.ModuleRoot(t)) }

// checkFiles returns what check finds wrong with the files that are wanted, each
// finding after its file's name. It fails the test if no file is wanted.
func checkFiles(t *testing.T, tree fs.FS, wanted func(name string) bool, check func(name string, content []byte) []string) (findings []string) {
	t.Helper()
	checked := 0
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && isForeign(name):
			return fs.SkipDir
		case entry.IsDir() || !wanted(name):
			return nil
		}
		content, err := fs.ReadFile(tree, name)
		if err != nil {
			return err
		}
		checked++
		for _, finding := range check(name, content) {
			findings = append(findings, name+": "+finding)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	if checked == 0 {
		t.Fatal("found no file to check")
	}
	return findings
}

// isForeign reports whether a directory belongs to Git, an editor or a build.
func isForeign(dir string) bool {
	hidden := strings.HasPrefix(dir, ".") && dir != "." && dir != ".ci"
	return hidden || slices.Contains(outputDirectories, dir)
}

func isMarkdown(name string) bool { return strings.HasSuffix(name, ".md") }

func expectFindings(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("found:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
