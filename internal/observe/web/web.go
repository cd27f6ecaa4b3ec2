// Package web serves a node's HTTP port: health checks, Prometheus metrics and
// a dashboard. Nothing here changes the node.
package web

import (
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/observe/status"
)

const (
	maxConnections = 128
	maxHeaderBytes = 16 << 10
	readTimeout    = 10 * time.Second
	// writeTimeout leaves room for a search for big keys.
	writeTimeout = 2 * time.Minute
	idleTimeout  = time.Minute
)

//go:embed page
var embedded embed.FS

// Observer knows the state of the node and its cluster.
type Observer interface {
	Ready() error
	Report() *status.Report
	BigKeys() (largest []status.BigKey, missing []string)
	SlotMap() status.SlotMap
}

// Options configure a Server.
type Options struct {
	Observer Observer
	Metrics  http.Handler
	// Protected reports whether only this machine may connect.
	Protected func() bool
	// Permits reports whether a user with this password may run a command. Both
	// are empty for a request without credentials.
	Permits func(user, password, command, peer string) bool
	Log     *slog.Logger
}

// Server serves any number of listeners.
type Server struct {
	options Options
	routes  *http.ServeMux
	http    http.Server

	connections atomic.Int64
	// running counts listeners and connections, whose handlers look into the node.
	running sync.WaitGroup
}

// New returns a server with no listeners. Close it after use.
func New(options Options) *Server {
	s := &Server{options: options, routes: http.NewServeMux()}
	s.http = http.Server{
		Handler: http.HandlerFunc(s.screen), ConnState: s.count, MaxHeaderBytes: maxHeaderBytes,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(options.Log.Handler(), slog.LevelWarn),
	}
	page, _ := fs.Sub(embedded, "page") // it fails only on a malformed name
	s.routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	s.routes.HandleFunc("GET /readyz", s.ready)
	s.routes.Handle("GET /metrics", s.needs("info", options.Metrics.ServeHTTP))
	s.routes.Handle("GET /api/status", s.needs("sluice|status", s.report))
	s.routes.Handle("GET /api/slots", s.needs("sluice|status", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, options.Observer.SlotMap()) }))
	s.routes.Handle("POST /api/bigkeys", http.NewCrossOriginProtection().Handler(s.needs("memory|bigkeys", s.bigKeys)))
	s.routes.Handle("GET /", s.needs("sluice|status", http.FileServerFS(page).ServeHTTP))
	return s
}

// Serve starts to serve a listener, which the server now owns.
func (s *Server) Serve(listener net.Listener) {
	s.running.Go(func() { _ = s.http.Serve(listener) })
}

// Close ends all connections and waits for their handlers.
func (s *Server) Close() {
	s.http.Close()
	s.running.Wait()
}

func (s *Server) count(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.running.Add(1)
		if s.connections.Add(1) > maxConnections {
			conn.Close()
		}
	case http.StateClosed:
		s.connections.Add(-1)
		s.running.Done()
	default:
	}
}

// screen applies protected mode. That includes the Host header, since a web page
// can point its own name at 127.0.0.1 and read what comes back.
func (s *Server) screen(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	// The page asks other nodes whether they are alive, before it moves to one.
	header.Set("Content-Security-Policy", "default-src 'self'; connect-src http: https:; frame-ancestors 'none'")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	if peer, _ := netip.ParseAddrPort(r.RemoteAddr); s.options.Protected() && (!peer.Addr().IsLoopback() || !namesThisMachine(r.Host)) {
		http.Error(w, "Sluice is in protected mode, and answers only this machine, addressed as localhost or by IP. "+
			"Set a password, or start it with --protected-mode no.", http.StatusForbidden)
		return
	}
	s.routes.ServeHTTP(w, r)
}

func namesThisMachine(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return host == "" || strings.EqualFold(host, "localhost") || net.ParseIP(strings.Trim(host, "[]")) != nil
}

// needs lets in those who could get the same from a command.
func (s *Server) needs(command string, serve http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); !s.options.Permits(user, password, command, r.RemoteAddr) {
			w.Header().Set("WWW-Authenticate", `Basic realm="Sluice", charset="UTF-8"`)
			http.Error(w, "This needs the password of a user who may run "+command+".", http.StatusUnauthorized)
			return
		}
		serve(w, r)
	}
}

func (s *Server) ready(w http.ResponseWriter, _ *http.Request) {
	if err := s.options.Observer.Ready(); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (s *Server) report(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, s.options.Observer.Report())
}

func (s *Server) bigKeys(w http.ResponseWriter, _ *http.Request) {
	var found struct {
		Keys    []status.BigKey `json:"keys"`
		Missing []string        `json:"missing"`
	}
	found.Keys, found.Missing = s.options.Observer.BigKeys()
	writeJSON(w, found)
}

func writeJSON[T any](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value) // it fails only if the client has gone
}
