package bench

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/version"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/local"
)

const greetingTimeout = 10 * time.Second

// side is a column of the report.
type side int

const (
	serverSide side = iota
	peerSide
	tunedSide
)

// tunedArgs are the options with which Redis avoids some stalls.
var tunedArgs = []string{
	"--lazyfree-lazy-user-del", "yes", "--lazyfree-lazy-user-flush", "yes", "--lazyfree-lazy-expire", "yes",
	"--lazyfree-lazy-server-del", "yes", "--replica-lazy-flush", "yes", "--repl-diskless-load", "swapdb",
}

// subject is a server under test: a program to start, or an address.
type subject struct {
	side    side
	label   string
	program local.Program
	args    []string
	addr    string
	access  client.Access // open unless there is an addr
}

func (s subject) dialer() client.DialFunc { return s.access.Dialer(nil) }

func isAddress(name string) bool {
	_, _, err := net.SplitHostPort(name)
	return err == nil
}

func findSubjects(ctx context.Context, options Options) ([]subject, error) {
	server, err := findSubject(ctx, serverSide, options.Server, options.Access)
	server.args = options.ServerArgs
	if err != nil || options.Peer == "" {
		return []subject{server}, err
	}
	peer, err := findSubject(ctx, peerSide, options.Peer, options.Access)
	if err != nil || !options.Tuned || peer.addr != "" || peer.program.IsSluice {
		return []subject{server, peer}, err
	}
	return []subject{server, peer, {side: tunedSide, program: peer.program, args: tunedArgs}}, nil
}

var versionPattern = regexp.MustCompile(`v=(\S+)`)

func findSubject(ctx context.Context, side side, name string, access client.Access) (subject, error) {
	if isAddress(name) {
		s := subject{side: side, label: name, addr: name, access: access}
		return s, checkDisposable(ctx, s.dialer(), name)
	}
	program, err := local.FindProgram(name)
	if err != nil {
		return subject{}, err
	}
	s := subject{side: side, label: program.Name(), program: program}
	if name == "sluice" {
		s.label = "sluice " + version.Sluice()
	} else if !program.IsSluice {
		// The version only decorates the label.
		text, _ := exec.CommandContext(ctx, program.Path, "--version").Output()
		if match := versionPattern.FindSubmatch(text); match != nil {
			s.label += " " + string(match[1])
		}
	}
	return s, nil
}

// checkDisposable refuses a running server that the workloads, which flush it,
// could harm or could not use.
func checkDisposable(ctx context.Context, dialer client.DialFunc, addr string) error {
	conn, err := loadgen.Dial(ctx, dialer, addr, greetingTimeout)
	if err != nil {
		return err
	}
	defer conn.Close()
	reply, err := conn.Do("INFO")
	if err != nil {
		return fmt.Errorf("INFO on %s: %w", addr, err)
	}
	info := local.ParseInfo(reply.Text)
	if info["cluster_enabled"] == "1" {
		return fmt.Errorf("%s is a cluster node; name a standalone server", addr)
	}
	if reply, err = conn.Do("DBSIZE"); err != nil {
		return fmt.Errorf("DBSIZE on %s: %w", addr, err)
	}
	holdsKeys := reply.Int > 0
	for field, value := range info {
		holdsKeys = holdsKeys || strings.HasPrefix(field, "db") && strings.HasPrefix(value, "keys=") && !strings.HasPrefix(value, "keys=0,")
	}
	if holdsKeys {
		return fmt.Errorf("%s holds keys, and the benchmark would flush them; name an empty server", addr)
	}
	return nil
}
