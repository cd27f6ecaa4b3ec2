package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// runsUpElsewhere starts a cluster with a binary, from a directory outside the checkout.
func runsUpElsewhere(t *testing.T, binary string) {
	port := testkit.Ports(t, 2)
	up := startBackground(t, "sh", "-c", `cd "$1" && shift && exec "$@"`, "sh", t.TempDir(),
		binary, "up", "--shards", "1", "--replicas", "1", "--port", strconv.Itoa(port))
	up.awaitOutput(t, nodeLine.String())
	must(t, testkit.ClusterClient(t, fmt.Sprint("127.0.0.1:", port)).Set(testkit.Context(t), "k", "v", 0).Err())
}

func TestReleaseArchiveRuns(t *testing.T) {
	script, dist := filepath.Join(testkit.ModuleRoot(t), "scripts", "release.sh"), t.TempDir()
	if refused := runTool(t, script, "latest"); refused.exitCode != 2 {
		t.Errorf("with a bad version: %v", refused)
	}
	mustRunTool(t, "env", "DIST="+dist, script, "v1.2.3", runtime.GOOS+"/"+runtime.GOARCH)
	name := "sluice-1.2.3-" + runtime.GOOS + "-" + runtime.GOARCH
	archive := name + ".tar.gz"
	want := fmt.Sprintf("%x  %s\n", sha256.Sum256(fileBytes(t, dist, archive)), archive)
	if sums := string(fileBytes(t, dist, "SHA256SUMS")); sums != want {
		t.Errorf("SHA256SUMS has %q, want %q", sums, want)
	}

	mustRunTool(t, "tar", "-xzf", filepath.Join(dist, archive), "-C", dist)
	binary := filepath.Join(dist, name, "sluice")
	if version := mustRunTool(t, binary, "version"); !strings.Contains(version, "1.2.3") {
		t.Errorf("the binary's version is %q", version)
	}
	runsUpElsewhere(t, binary)
}

func TestGoInstallFromACloneRuns(t *testing.T) {
	git, root := testkit.NeedTool(t, "git"), testkit.ModuleRoot(t)
	if _, err := os.Stat(filepath.Join(root, ".git")); err != nil {
		testkit.Missing(t, "a git checkout")
	}
	clone, bin := t.TempDir(), t.TempDir()
	mustRunTool(t, git, "clone", "--quiet", "--depth", "1", "file://"+root, clone)
	// These are the release's settings, so the two builds share their compiled packages.
	mustRunTool(t, "env", "CGO_ENABLED=0", "GOBIN="+bin, "go", "install", "-C", clone, "-trimpath", "./cmd/sluice")
	must(t, os.RemoveAll(clone))
	runsUpElsewhere(t, filepath.Join(bin, "sluice"))
}
