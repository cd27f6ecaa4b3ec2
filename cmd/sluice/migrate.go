package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/tool/reshard"
	"github.com/sluice/sluice/slots"
)

// addSlotFlags adds the flags that name slots. --key is taken, by the key of a certificate.
func addSlotFlags(cmd *cobra.Command, set *slots.Set, purpose string) {
	cmd.Flags().Func("slots", purpose+" `slots`, as in 0-999,1200", func(text string) error {
		given, err := slots.ParseSet(text)
		if err == nil && given.IsEmpty() {
			return errors.New("no slots")
		}
		*set = set.Union(given)
		return err
	})
	cmd.Flags().Func("key-name", "as --slots, for the slot of this `key`; may be repeated", func(key string) error {
		set.Add(slots.ForKey([]byte(key)))
		return nil
	})
}

func init() {
	var set slots.Set
	var to string
	cmd := &cobra.Command{
		Use:   "migrate --addr HOST:PORT (--slots 0-999 | --key-name KEY) --to HOST:PORT",
		Short: "Move slots to a shard while the cluster keeps serving",
		Long: `Move slots to a shard, from whichever shards own them. Big keys are found,
named and sent in pieces. Slots that are there already are left alone.`,
	}
	addSlotFlags(cmd, &set, "move these")
	cmd.MarkFlagsOneRequired("slots", "key-name")
	cmd.Flags().StringVar(&to, "to", "", "any node of the shard that takes them, by address or id")
	addMovingTool(cmd, []string{"to"}, func(ctx context.Context, cluster *reshard.Cluster) (reshard.Plan, error) {
		return cluster.PlanMigration(ctx, set, to)
	})
}
