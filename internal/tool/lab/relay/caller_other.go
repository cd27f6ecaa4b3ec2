//go:build !linux

package relay

import (
	"errors"
	"net"
)

func checkSupport() error { return errors.New("that needs Linux") }

func callerAmong(*net.TCPConn, map[int]int) (node int, found bool) { return 0, false }
