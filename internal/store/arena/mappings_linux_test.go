package arena

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// describeMappings returns the kernel's flags for the mapping of each block, and how many mappings that is.
func describeMappings(t *testing.T, blocks []Ref) (flags []string, count int) {
	text, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Fatal(err)
	}
	var start, end Ref
	for line := range strings.Lines(string(text)) {
		if name, _, _ := strings.Cut(line, " "); !strings.HasSuffix(name, ":") {
			if _, err := fmt.Sscanf(name, "%x-%x", &start, &end); err != nil {
				t.Fatal(err)
			}
		} else if name == "VmFlags:" {
			before := len(flags)
			for _, block := range blocks {
				if start <= block && block < end {
					flags = append(flags, line)
				}
			}
			count += min(1, len(flags)-before)
		}
	}
	if len(flags) != len(blocks) {
		t.Fatalf("%d of %d blocks are mapped", len(flags), len(blocks))
	}
	return flags, count
}

func TestLargeBlocksShareMappings(t *testing.T) {
	a := newArena(t)
	var blocks []Ref
	for range 160 {
		blocks = append(blocks, a.Alloc(maxClassBytes+1))
	}
	if _, count := describeMappings(t, blocks); count > 10 {
		t.Errorf("%d blocks take %d mappings", len(blocks), count)
	}
}

func TestHugePagesAreForbiddenUnlessAllowed(t *testing.T) {
	if _, err := os.Stat("/sys/kernel/mm/transparent_hugepage"); err != nil {
		t.Skip("this kernel has no huge pages")
	}
	for _, allowed := range []bool{false, true} {
		a := newArena(t)
		a.AllowHugePages(allowed)
		flags, _ := describeMappings(t, []Ref{a.Alloc(64), a.Alloc(100 << 10), a.Alloc(chunkBytes + 1)})
		for _, line := range flags {
			if strings.Contains(line, " nh") == allowed {
				t.Errorf("allowed = %v: %s", allowed, line)
			}
		}
	}
}
