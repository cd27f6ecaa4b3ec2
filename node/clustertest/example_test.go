package clustertest_test

import (
	"context"
	"fmt"
	"log"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/node/clustertest"
)

// A write that was acknowledged survives the crash of its primary. In a test,
// clustertest.Start(t) takes the place of New and Close.
func Example() {
	ctx := context.Background()
	cluster, err := clustertest.New(ctx, clustertest.Shards(1), clustertest.Replicas(2))
	if err != nil {
		log.Fatal(err)
	}
	defer cluster.Close()
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: cluster.Addrs()})
	defer client.Close()
	fmt.Println(client.Set(ctx, "order:1", "paid", 0).Result())

	crashed, err := cluster.Primary(ctx, "order:1")
	if err != nil {
		log.Fatal(err)
	}
	if err := crashed.Kill(); err != nil {
		log.Fatal(err)
	}
	heir, err := cluster.Primary(ctx, "order:1") // waits for the failover
	if err != nil {
		log.Fatal(err)
	}
	direct := redis.NewClient(&redis.Options{Addr: heir.Addr()})
	defer direct.Close()
	fmt.Println(heir != crashed, direct.Get(ctx, "order:1").Val())
	// Output:
	// OK <nil>
	// true paid
}

func ExampleCluster_MoveSlots() {
	ctx := context.Background()
	cluster, err := clustertest.New(ctx, clustertest.Shards(2), clustertest.Replicas(0))
	if err != nil {
		log.Fatal(err)
	}
	defer cluster.Close()
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: cluster.Addrs()})
	defer client.Close()
	client.RPush(ctx, "{b}queue", "one", "two")

	slot, target := clustertest.Slot("{b}queue"), cluster.Nodes()[1]
	if err := cluster.MoveSlots(ctx, slot, slot, target); err != nil {
		log.Fatal(err)
	}
	primary, err := cluster.Primary(ctx, "{b}queue")
	fmt.Println(slot, primary == target, err)
	fmt.Println(client.LRange(ctx, "{b}queue", 0, -1).Result())
	// Output:
	// 3300 true <nil>
	// [one two] <nil>
}
