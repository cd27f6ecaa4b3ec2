// Command go-redis is an application for `sluice lab --client`, with the settings
// that let go-redis find a new primary quickly. With -defaults it has none of them.
//
// A worker for each shard increments a counter, and prints how each request went.
// The program fails if a counter goes back, which would be a lost write.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

// requestTimeout bounds a request with all its retries, which after a timeout go to the same node.
var requestTimeout = 500 * time.Millisecond

func advise(options *redis.ClusterOptions) {
	options.ContextTimeoutEnabled = true // or else a read ignores requestTimeout
	// A timeout does not make go-redis reload its slot map, so only this ends an outage.
	options.ClusterStateReloadInterval = 500 * time.Millisecond
	// These bound a reload that happens to ask the failed node.
	options.DialTimeout, options.DialerRetries = 500*time.Millisecond, 1
	options.ReadTimeout, options.WriteTimeout = 500*time.Millisecond, 500*time.Millisecond
}

func main() {
	defaults := flag.Bool("defaults", false, "leave the library's settings as they are")
	flag.Parse()
	logging.Disable() // it logs the errors that it returns
	addrs := os.Getenv("SLUICE_ADDRS")
	if addrs == "" {
		log.Fatal("set SLUICE_ADDRS to the nodes' addresses, with commas between them")
	}
	options := &redis.ClusterOptions{Addrs: strings.Split(addrs, ","), Password: os.Getenv("REDISCLI_AUTH")}
	if *defaults {
		requestTimeout = time.Hour // as good as none
	} else {
		advise(options)
	}
	client := redis.NewClusterClient(options)
	// With three shards, these tags are in the first, the second and the third.
	for _, tag := range []string{"b", "c", "a"} {
		go count(client, tag)
	}
	select {} // until SIGTERM
}

func count(client *redis.ClusterClient, tag string) {
	var last int64
	for range time.Tick(10 * time.Millisecond) {
		ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
		n, err := client.Incr(ctx, "example:{"+tag+"}").Result()
		cancel()
		switch {
		case err != nil:
			fmt.Printf("fail:%s %v\n", tag, err)
		case n <= last:
			log.Fatalf("the counter %s went from %d back to %d", tag, last, n)
		default:
			last = n
			fmt.Printf("ok:%s\n", tag)
		}
	}
}
