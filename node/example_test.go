package node_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/node"
)

// A test can run a real node in its own process. On a Unix socket, it needs no free port.
func Example() {
	dir, err := os.MkdirTemp("", "sluice")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	server, err := node.Start(node.Config{
		Args:   []string{"--dir", dir, "--save", "", "--port", "0", "--unixsocket", filepath.Join(dir, "socket")},
		Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()

	client := redis.NewClient(&redis.Options{Network: "unix", Addr: server.Addr()})
	defer client.Close()
	ctx := context.Background()
	client.HSet(ctx, "river", "level", 3)
	fmt.Println(client.HIncrBy(ctx, "river", "level", 2).Result())
	// Output: 5 <nil>
}
