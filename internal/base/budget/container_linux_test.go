package budget_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// rootVariable has the test binary read the limit inside a made-up file system, and print it.
const rootVariable = "SLUICE_TEST_CGROUP_ROOT"

func TestMain(m *testing.M) {
	root := os.Getenv(rootVariable)
	if root == "" {
		os.Exit(m.Run())
	}
	if err := syscall.Chroot(root); err != nil {
		fmt.Print(err)
	} else if limit, err := budget.ContainerLimit(); err != nil {
		fmt.Print("unreadable")
	} else {
		fmt.Print(limit)
	}
}

func TestTheLimitOfEachKindOfCgroup(t *testing.T) {
	if os.Geteuid() != 0 {
		testkit.Missing(t, "root")
	}
	const (
		version2 = "30 25 0:26 / /cg rw,nosuid - cgroup2 cgroup2 rw,nsdelegate"
		version1 = "31 25 0:27 / /cg/memory rw,nosuid - cgroup cgroup rw,memory"
	)
	type files map[string]string
	for _, c := range []struct {
		name, mounts, cgroups string
		files                 files
		want                  string
	}{
		{"a container with its own namespace", version2, "0::/", files{"memory.max": "268435456"}, "268435456"},
		{"no limit", version2, "0::/", files{"memory.max": "max"}, "0"},
		{"no memory controller", version2, "0::/a", files{"a/cgroup.procs": "1"}, "0"},
		{"a limit on the parent", version2, "0::/pod/app", files{"pod/memory.max": "1000", "pod/app/memory.max": "max"}, "1000"},
		{"a lower limit on the parent", version2, "0::/pod/app", files{"pod/memory.max": "1000", "pod/app/memory.max": "2000"}, "1000"},
		{"a lower limit on the child", version2, "0::/pod/app", files{"pod/memory.max": "3000", "pod/app/memory.max": "2000", "pod/other/memory.max": "1"}, "2000"},
		{"a mount of the container's part only", strings.Replace(version2, " / ", " /docker/id ", 1), "0::/docker/id", files{"memory.max": "4000"}, "4000"},
		{"a damaged limit", version2, "0::/", files{"memory.max": "much"}, "unreadable"},
		{"version 1 beside version 2", version2 + "\n" + version1, "4:memory:/a\n0::/", files{
			"memory/a/memory.limit_in_bytes": "9223372036854771712", "memory/a/memory.stat": "hierarchical_memory_limit 5000"}, "5000"},
		{"version 1 with no limit", version1, "4:memory:/", files{"memory/memory.limit_in_bytes": "9223372036854771712"}, "0"},
	} {
		root := t.TempDir()
		c.files["../proc/self/mountinfo"], c.files["../proc/self/cgroup"] = c.mounts, c.cgroups
		for name, text := range c.files {
			path := filepath.Join(root, "cg", name)
			if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
				t.Fatal(err)
			}
			if err := os.WriteFile(path, []byte(text+"\n"), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		child := exec.CommandContext(t.Context(), os.Args[0])
		child.Env = append(os.Environ(), rootVariable+"="+root)
		if got, err := child.Output(); err != nil || string(got) != c.want {
			t.Errorf("%s: got %s (%v), want %s", c.name, got, err, c.want)
		}
	}
}
