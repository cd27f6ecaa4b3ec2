package config

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"time"
)

const maxPort = 65535

// Network says where a node listens.
type Network struct {
	// Bind holds addresses as written: "*" and "::*" are the wildcards, and a
	// leading "-" marks an address that may be unavailable.
	Bind           []string
	Port           int // 0: no TCP listener
	UnixSocket     string
	UnixSocketPerm fs.FileMode // 0: as the umask leaves it
	TCPKeepAlive   time.Duration
	HTTPPort       int // 0: no HTTP listener
}

func (n *Network) options() []option {
	return []option{
		list(&n.Bind, "bind", "127.0.0.1 -::1", "address ...", "Addresses to listen on. `*` and `::*` mean all; a leading `-` skips an address that is unavailable.").check(n.checkBind).fixed(),
		integer(&n.Port, "port", 6379, 0, maxPort, "TCP port for clients; 0 for none.").fixed(),
		text(&n.UnixSocket, "unixsocket", "", "Path of a Unix socket for clients.").fixed(),
		scalar(&n.UnixSocketPerm, "unixsocketperm", "0", "octal", "Permissions of the Unix socket; 0 leaves them to the umask.", parsePermissions, formatPermissions).fixed(),
		duration(&n.TCPKeepAlive, "tcp-keepalive", 300, 0, time.Second, "Interval of TCP keepalive probes; 0 for none."),
		integer(&n.HTTPPort, "http-port", 0, 0, maxPort, "Port for health checks, metrics and the dashboard; 0 for none.").fixed(),
	}
}

func (n *Network) checkBind() error {
	for _, address := range n.Bind {
		if err := checkHost(address, ":%_*"); err != nil {
			return err
		}
	}
	return nil
}

func parsePermissions(word string) (fs.FileMode, error) {
	bits, err := strconv.ParseUint(word, 8, 9)
	if err != nil {
		return 0, errors.New("argument must be an octal number between 0 and 777")
	}
	return fs.FileMode(bits), nil
}

func formatPermissions(mode fs.FileMode) string { return fmt.Sprintf("%o", uint32(mode)) }
