//go:build !linux

package server

// poller stands in for Linux's fast path, which other systems do without.
type poller struct{}

func (*Server) startPoller() error { return nil }

func (*poller) transport(*Conn) transport { return nil }

func (*poller) close() {}
