package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// importBuilder makes a builder image with no registry: this machine's Go
// toolchain, the source files that the binary needs, and their compiled packages.
// It holds no more, since some storage drivers walk it all at each step of a build.
func importBuilder(t *testing.T, image string) {
	goTool := func(args ...string) []string {
		output := mustRunTool(t, "env", append([]string{"CGO_ENABLED=0", "go", "-C", testkit.ModuleRoot(t)}, args...)...)
		return strings.Split(strings.TrimSuffix(output, "\n"), "\n")
	}
	env := goTool("env", "GOROOT", "GOMODCACHE", "GOCACHE", "GOFLAGS", "GOTOOLDIR")
	goRoot, moduleCache, buildCache, flags, toolDir := env[0], env[1], env[2], env[3], env[4]

	paths := []string{goRoot + "/VERSION", goRoot + "/go.env", goRoot + "/bin/go", goRoot + "/pkg/include", goRoot + "/src/go.mod",
		goRoot + "/src/vendor/modules.txt", goRoot + "/src/runtime/cgo", toolDir + "/asm", toolDir + "/compile", toolDir + "/link"}
	var compiled []string
	const format = "{{.Export}}\t{{.Dir}}\t{{with .Module}}{{.GoMod}}{{end}}\t" +
		`{{join .GoFiles " "}} {{join .SFiles " "}} {{join .HFiles " "}} {{join .SysoFiles " "}} {{join .EmbedFiles " "}}`
	ownGoMod := filepath.Join(testkit.ModuleRoot(t), "go.mod")
	for _, line := range goTool("list", "-trimpath", "-deps", "-export", "-f", format, "./cmd/sluice") {
		fields := strings.Split(line, "\t")
		export, dir, goMod, sources := fields[0], fields[1], fields[2], strings.Fields(fields[3])
		if export != "" {
			compiled = append(compiled, export)
		}
		if goMod == ownGoMod {
			continue
		}
		if goMod != "" {
			paths = append(paths, filepath.Dir(goMod))
		}
		for _, source := range sources {
			paths = append(paths, filepath.Join(dir, source))
		}
	}
	paths = slices.Concat(paths, compiled, cacheEntriesOf(t, buildCache, compiled))
	slices.Sort(paths)

	pack := exec.CommandContext(t.Context(), "tar", "-ch", "--exclude=*.zip", "-f", "-", "-T", "-")
	pack.Stdin = strings.NewReader(strings.Join(slices.Compact(paths), "\n"))
	files, err := pack.StdoutPipe()
	must(t, err)
	var complaints bytes.Buffer
	pack.Stderr = &complaints
	must(t, pack.Start())
	load := exec.CommandContext(t.Context(), "docker", "import",
		"-c", "ENV PATH="+goRoot+"/bin GOMODCACHE="+moduleCache+" GOCACHE="+buildCache+` GOFLAGS="`+flags+`"`,
		"-c", "ENV HOME=/ TMPDIR=/out GOPROXY=off GOTOOLCHAIN=local", "-c", "LABEL sluice-test="+image, "-", image)
	load.Stdin = files
	output, loadErr := load.CombinedOutput()
	files.Close()
	if packErr := pack.Wait(); loadErr != nil || packErr != nil {
		t.Fatalf("docker import: %v\n%s\ntar: %v\n%s", loadErr, output, packErr, &complaints)
	}
	t.Cleanup(func() { _ = exec.Command("docker", "rmi", image).Run() })
}

// cacheEntriesOf finds the index entries of Go's build cache that lead to the
// given files. Should their format change, the image's build is only slower.
func cacheEntriesOf(t *testing.T, cache string, compiled []string) (entries []string) {
	wanted := map[string]bool{}
	for _, path := range compiled {
		wanted[strings.TrimSuffix(filepath.Base(path), "-d")] = true
	}
	all, err := filepath.Glob(filepath.Join(cache, "*", "*-a"))
	must(t, err)
	for _, path := range all {
		entry, _ := os.ReadFile(path) // another build may have trimmed it
		if fields := strings.Fields(string(entry)); len(fields) > 2 && wanted[fields[2]] {
			entries = append(entries, path)
		}
	}
	return entries
}
