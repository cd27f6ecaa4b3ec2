package e2e

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// openTerminal returns the two ends of a pseudo-terminal.
func openTerminal(t *testing.T) (screen, terminal *os.File) {
	t.Helper()
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skip("no pseudo-terminals:", err)
	}
	t.Cleanup(func() { screen.Close() })
	fd := int(screen.Fd())
	must(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	must(t, unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: 200}))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	must(t, err)
	terminal, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	return screen, terminal
}

func TestAMoveDrawsABarOnATerminal(t *testing.T) {
	t.Parallel()
	screen, terminal := openTerminal(t)
	c := startCluster(t, 2, 0)
	source, _, err := c.Shard(testkit.Context(t), movingSlot)
	must(t, err)
	target := c.Nodes[1-slices.Index(c.Nodes, source)]
	says(t, source, "set {moving}key value", "OK")

	tool := exec.CommandContext(testkit.Context(t), sluice.Path, "migrate", "--addr", source.Addr(), "--slots", fmt.Sprint(movingSlot), "--to", target.Addr())
	tool.Stderr = terminal
	must(t, tool.Start())
	must(t, terminal.Close())
	shown, _ := io.ReadAll(screen) // Linux ends it with an error when the tool exits
	if err := tool.Wait(); err != nil || !strings.Contains(string(shown), "[====") {
		t.Errorf("%v; the terminal shows %q", err, shown)
	}
}
