package faultfs

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// mounted is a disk that the test uses through a shell, since it must not touch its own mount.
type mounted struct {
	*Disk
	t  *testing.T
	at string
}

func mount(t *testing.T) mounted {
	dir := t.TempDir()
	disk, err := New(filepath.Join(dir, "disk"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { disk.Close() })
	m := mounted{disk, t, filepath.Join(dir, "mount")}
	if err := disk.Mount(m.at); errors.Is(err, ErrUnavailable) {
		testkit.Missing(t, "FUSE: "+err.Error())
	} else if err != nil {
		t.Fatal(err)
	}
	return m
}

func (m mounted) try(script string) (string, error) {
	cmd := exec.Command("sh", "-ec", `cd "$0"; `+script, m.at)
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func (m mounted) run(script string) {
	m.t.Helper()
	if output, err := m.try(script); err != nil {
		m.t.Fatalf("%s: %v: %s", script, err, output)
	}
}

func (m mounted) refuses(script, cause string) {
	m.t.Helper()
	if output, err := m.try(script); err == nil || !strings.Contains(output, cause) {
		m.t.Errorf("%s: %v: %q, want %q", script, err, output, cause)
	}
}

// afterPowerCut lists the files that are left, with their contents.
func (m mounted) afterPowerCut() string {
	m.t.Helper()
	if err := m.CutPower(); err != nil {
		m.t.Fatal(err)
	}
	entries, _ := os.ReadDir(m.dir)
	var files []string
	for _, entry := range entries {
		text, _ := os.ReadFile(filepath.Join(m.dir, entry.Name()))
		files = append(files, entry.Name()+"="+string(text))
	}
	return strings.Join(files, " ")
}

func TestAPowerCutKeepsOnlyWhatWasSynced(t *testing.T) {
	const synced = "printf old >a; sync a; "
	for script, want := range map[string]string{
		"printf new >a":                                        "",
		"printf new >a; sync .":                                "a=",
		synced + "printf more >>a":                             "a=old",
		synced + "printf more >>a; sync a; printf most >>a":    "a=oldmore",
		synced + "printf X | dd of=a conv=notrunc; printf Y>a": "a=old",
		synced + "rm a":                                        "a=old",
		synced + "rm a; sync .":                                "",
		synced + "printf new >b; sync b; mv b a":               "a=old b=new",
		synced + "printf new >b; sync b; mv b a; sync .":       "a=new",
		synced + "printf new >b; mv b a; sync .":               "a=",
		synced + "mkdir d; mv a d/a; ls d; rm -r d":            "a=old",
	} {
		disk := mount(t)
		disk.run(script)
		if got := disk.afterPowerCut(); got != want {
			t.Errorf("%s: left %q, want %q", script, got, want)
		}
	}
}

func TestUnsyncedBytesOutliveAMount(t *testing.T) {
	disk := mount(t)
	disk.run("printf old >a; sync a; printf more >>a")
	if err := disk.Mount(disk.at); err != nil {
		t.Fatal(err)
	}
	disk.run(`test "$(cat a)" = oldmore`)
	if got := disk.afterPowerCut(); got != "a=old" {
		t.Errorf("left %q", got)
	}
}

func TestNoLaterSyncSavesWhatAFailedOneDropped(t *testing.T) {
	const appendAndSync = " | dd of=a oflag=append conv=notrunc,fsync"
	disk := mount(t)
	disk.run("printf old" + appendAndSync)
	disk.SetFault(Fault{FailSyncs: true})
	disk.refuses("printf XX"+appendAndSync, "Input/output error")
	disk.SetFault(Fault{})
	disk.run("printf new" + appendAndSync + `; test "$(cat a)" = oldXXnew`)
	if got := disk.afterPowerCut(); got != "a=old\x00\x00new" {
		t.Errorf("left %q", got)
	}
}

func TestFullFailingAndSlowDisks(t *testing.T) {
	disk := mount(t)
	disk.run("printf old >a; printf old >b")
	disk.SetFault(Fault{Full: true})
	disk.refuses("touch c", "No space")
	disk.refuses("head -c 5000 /dev/zero >>a", "No space")
	disk.run(`test "$(wc -c <a)" = 4096; rm a`)

	disk.SetFault(Fault{FailWrites: true})
	disk.refuses("printf x | dd of=b", "Input/output error")
	disk.run(`test "$(cat b)" = old`)

	const delay = 100 * time.Millisecond
	disk.SetFault(Fault{SyncDelay: delay})
	began := time.Now()
	disk.run("sync b .")
	if took := time.Since(began); took < 2*delay {
		t.Errorf("two syncs took %v", took)
	}
}
