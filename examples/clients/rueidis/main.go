// Command rueidis is an application for `sluice lab --client`, with the settings
// that let rueidis find a new primary quickly. With -defaults it has none of them.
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

	"github.com/redis/rueidis"
)

// requestTimeout bounds a request. Without one, rueidis waits for a silent node until a PING times out.
var requestTimeout = 500 * time.Millisecond

func advise(options *rueidis.ClientOption) {
	// A request that reaches its deadline does not make rueidis reload its slot map.
	options.ClusterOption.ShardsRefreshInterval = 500 * time.Millisecond
	// In spite of its name, ConnWriteTimeout also bounds the wait for that PING.
	options.Dialer.Timeout, options.ConnWriteTimeout = 500*time.Millisecond, 500*time.Millisecond
}

func main() {
	defaults := flag.Bool("defaults", false, "leave the library's settings as they are")
	flag.Parse()
	addrs := os.Getenv("SLUICE_ADDRS")
	if addrs == "" {
		log.Fatal("set SLUICE_ADDRS to the nodes' addresses, with commas between them")
	}
	options := rueidis.ClientOption{InitAddress: strings.Split(addrs, ","), Password: os.Getenv("REDISCLI_AUTH")}
	if *defaults {
		requestTimeout = 0
	} else {
		advise(&options)
	}
	// NewClient connects at once, and with short timeouts a busy moment can fail it.
	client, err := rueidis.NewClient(options)
	for tries := 1; err != nil && tries < 20; tries++ {
		time.Sleep(500 * time.Millisecond)
		client, err = rueidis.NewClient(options)
	}
	if err != nil {
		log.Fatal(err)
	}
	// With three shards, these tags are in the first, the second and the third.
	for _, tag := range []string{"b", "c", "a"} {
		go count(client, tag)
	}
	select {} // until SIGTERM
}

func count(client rueidis.Client, tag string) {
	var last int64
	for range time.Tick(10 * time.Millisecond) {
		n, err := increment(client, "example:{"+tag+"}")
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

func increment(client rueidis.Client, key string) (int64, error) {
	ctx := context.Background()
	if requestTimeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, requestTimeout)
		defer cancel()
	}
	return client.Do(ctx, client.B().Incr().Key(key).Build()).AsInt64()
}
