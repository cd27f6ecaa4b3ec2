package node

import (
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/config/tlsconf"
	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/handler/system/aclcmd"
	"github.com/sluice/sluice/internal/handler/system/conncmd"
	"github.com/sluice/sluice/internal/handler/system/servercmd"
	"github.com/sluice/sluice/internal/redis/info"
)

// adminPart is the side of a node that clients connect to.
type adminPart struct {
	server      *server.Server
	connections *conncmd.Connections
	access      *aclcmd.Access
	tls         tlsconf.Source
	addr        atomic.Pointer[string] // of the first listener
}

func (n *Node) wireAdmin() error {
	a := &n.admin
	reloadTLS := func() error { return a.tls.Load(n.config.Get()) }
	err := reloadTLS()
	if err != nil {
		return err
	}
	if a.server, err = server.New(server.Options{Handler: n.commands, Logger: n.log, Protected: n.isProtected}); err != nil {
		return err
	}
	a.server.SetLimits(serverLimits(n.config.Get()))
	n.config.OnChange(func(old, next *config.Config) error {
		if next.TLS != old.TLS {
			if err := a.tls.Load(next); err != nil {
				return err
			}
		}
		a.server.SetLimits(serverLimits(next))
		return nil
	})

	a.access = aclcmd.Install(n.commands, n.config)
	a.connections = conncmd.Install(n.commands, a.server, a.access)
	sample := servercmd.Install(servercmd.Parts{
		Dispatcher: n.commands, Server: a.server, Connections: a.connections, Keys: n.keys, Free: n.free,
		Config: n.config, Info: n.info, Log: n.log, BeforeRewrite: a.access.StoreUsers, ReloadTLS: reloadTLS,
	})
	n.info.Add(info.Stats, a.access.Report)

	var sampling sync.WaitGroup
	n.at(startListening, n.startAccess)
	n.wireStatus()
	n.at(startListening, func() error {
		sampling.Go(func() { sample(n.ctx.Done()) })
		return n.listen(n.config.Get())
	})
	n.at(closeClients, func() error {
		a.server.Close()
		a.connections.Close()
		sampling.Wait()
		return nil
	})
	return nil
}

// isProtected reports whether only peers on this machine may connect.
func (n *Node) isProtected() bool { return n.config.Get().ProtectedMode && n.admin.access.IsOpen() }

func serverLimits(c *config.Config) server.Limits {
	output := func(l config.OutputLimit) server.OutputLimit {
		return server.OutputLimit{HardBytes: l.HardBytes, SoftBytes: l.SoftBytes, SoftFor: l.SoftTime}
	}
	return server.Limits{
		MaxClients: c.MaxClients, MaxBulkBytes: c.ProtoMaxBulkLen, QueryBufferBytes: c.ClientQueryBufferLimit,
		NormalOutput: output(c.OutputLimits.Normal), PubSubOutput: output(c.OutputLimits.PubSub),
		IdleTimeout: c.Timeout, KeepAlive: c.TCPKeepAlive, ReplyStallTimeout: c.ReplyStallTimeout,
	}
}

func (n *Node) listen(c *config.Config) error {
	if err := n.listenTCP(c.Bind, c.Port, nil); err != nil {
		return err
	}
	if err := n.listenTCP(c.Bind, c.TLSPort, n.admin.tls.Server()); err != nil {
		return err
	}
	if c.UnixSocket != "" {
		listener, err := server.ListenUnix(c.Path(c.UnixSocket), c.UnixSocketPerm)
		if err != nil {
			return err
		}
		n.serveClients(listener, nil)
	}
	if n.Addr() == "" {
		return errors.New("nothing to listen on: set port, tls-port or unixsocket")
	}
	if allowed := n.admin.server.MaxClients(); allowed < c.MaxClients {
		n.log.Warn("the limit on open files lowers maxclients; raise it with ulimit -n", "maxclients", allowed)
	}
	return nil
}

// secondPortTLS returns the TLS of a port that has no option of its own for it: that
// of tls-port on a TLS-only node, so that no port is a way around it, and else none.
func (n *Node) secondPortTLS() *tls.Config {
	if n.config.Get().IsTLSOnly() {
		return n.admin.tls.Server()
	}
	return nil
}

func (n *Node) listenTCP(bind []string, port int, secure *tls.Config) error {
	if port == 0 || len(bind) == 0 {
		return nil
	}
	listeners, err := server.ListenTCP(bind, port)
	for _, listener := range listeners {
		n.serveClients(listener, secure)
	}
	return err
}

func (n *Node) serveClients(listener net.Listener, secure *tls.Config) {
	n.admin.addr.CompareAndSwap(nil, new(listener.Addr().String()))
	n.admin.server.Serve(listener, secure)
}

// Addr returns the address at which the node serves clients: that of its first
// plain TCP listener, or else its TLS listener, or else its Unix socket's path.
func (n *Node) Addr() string {
	if addr := n.admin.addr.Load(); addr != nil {
		return *addr
	}
	return ""
}
