package node

import (
	"crypto/tls"
	"fmt"
	"sync"

	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/observe/observer"
	"github.com/sluice/sluice/internal/observe/web"
)

// wireStatus adds the status commands and the HTTP port. They look at every other
// part, so they are attached only when the node starts to listen.
func (n *Node) wireStatus() {
	watcher := new(observer.Observer)
	n.commands.Register(watcher.Specs()...)
	n.at(startListening, func() error {
		watcher.Attach(n.ctx, observer.Parts{
			Config: n.config, Info: n.info, Table: &n.commands.Table, Keys: n.keys, Workers: n.free,
			Replication: n.replication.node, Mover: n.migration.mover, Agent: n.cluster.agent, Addr: n.Addr,
			Globals: n.cluster.globals, IsOpen: n.admin.access.IsOpen, Users: n.admin.access.Definitions, Libraries: n.libraries.Sources, SlotLoad: n.commands.SlotLoad,
		})
		return n.listenHTTP(watcher)
	})
	var noting sync.WaitGroup
	n.at(startTasks, func() error {
		watcher.MarkStarted()
		noting.Go(watcher.NoteEvents)
		return nil
	})
	n.at(closeTasks, func() error {
		noting.Wait()
		return nil
	})
}

func (n *Node) listenHTTP(watcher *observer.Observer) error {
	c := n.config.Get()
	if c.HTTPPort == 0 {
		return nil
	}
	listeners, err := server.ListenTCP(c.Bind, c.HTTPPort)
	if err != nil {
		return fmt.Errorf("http-port: %w", err)
	}
	site := web.New(web.Options{
		Observer: watcher, Protected: n.isProtected, Permits: n.admin.access.Permits, Log: n.log,
		Metrics: web.Metrics(web.MetricSources{
			Info: n.info, Table: &n.commands.Table, Keys: n.keys, Workers: n.free, Replication: n.replication.node, Ready: watcher.Ready, Agent: n.cluster.agent,
		}),
	})
	n.at(closeTasks, func() error {
		site.Close()
		return nil
	})
	scheme, secure := "http", n.secondPortTLS()
	if c.TLSHTTP {
		secure = n.admin.tls.WebServer()
	}
	for _, listener := range listeners {
		if secure != nil {
			scheme, listener = "https", tls.NewListener(listener, secure)
		}
		site.Serve(listener)
	}
	n.log.Info("the dashboard is at " + scheme + "://" + listeners[0].Addr().String() + "/")
	return nil
}
