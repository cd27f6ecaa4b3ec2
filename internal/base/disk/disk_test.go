package disk_test

import (
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/base/disk/disktest"
)

func replace(fs disk.FS, path, text string) error {
	_, err := disk.Replace(fs, path, func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	})
	return err
}

func read(t *testing.T, fs disk.FS, path string) string {
	t.Helper()
	contents, err := disk.Read(fs, path)
	if err != nil {
		t.Fatal(err)
	}
	defer contents.Close()
	data, err := io.ReadAll(contents)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestReplaceSurvivesAFailureOrPowerCutAtEveryCall(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for failing := 1; ; failing++ {
		d := disktest.New()
		if err := replace(d, "/d/f", "old"); err != nil {
			t.Fatal(err)
		}
		calls := 0
		d.SetFault(func(op disktest.Op, _ string) error {
			for range 20 {
				if got := read(t, d.PowerCut(random), "/d/f"); got != "old" && got != "the new text" {
					t.Fatalf("a power cut before %s leaves %q", op, got)
				}
			}
			if calls++; calls == failing {
				return syscall.EIO
			}
			return nil
		})
		err := replace(d, "/d/f", "the new text")
		if names, _ := d.List("/d"); !slices.Equal(names, []string{"f"}) {
			t.Fatalf("call %d failed and left %v", failing, names)
		}
		if calls < failing {
			if got := read(t, d.PowerCut(nil), "/d/f"); err != nil || got != "the new text" {
				t.Fatalf("after success: %q, %v", got, err)
			}
			return
		}
		if !errors.Is(err, syscall.EIO) {
			t.Fatalf("call %d failed, but Replace returned %v", failing, err)
		}
	}
}

func TestRemoveTemporariesLeavesOtherFiles(t *testing.T) {
	dir := t.TempDir()
	if err := replace(disk.OS{}, filepath.Join(dir, "dump.rdb"), "data"); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, "temp-sluice-dump.rdb"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := disk.RemoveTemporaries(disk.OS{}, dir); err != nil {
		t.Fatal(err)
	}
	if names, _ := (disk.OS{}).List(dir); !slices.Equal(names, []string{"dump.rdb"}) {
		t.Fatalf("left %v", names)
	}
}

func TestADirectoryHasOneHolder(t *testing.T) {
	dir := t.TempDir()
	first, err := disk.OS{}.Lock(dir)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := (disk.OS{}).Lock(dir); !errors.Is(err, disk.ErrLocked) {
		t.Fatalf("second lock: %v", err)
	}
	first.Close()
	second, err := disk.OS{}.Lock(dir)
	if err != nil {
		t.Fatalf("after release: %v", err)
	}
	second.Close()
}
