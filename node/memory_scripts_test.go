package node_test

import (
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
)

func TestAScriptCannotWritePastWhatAReplicaCanHold(t *testing.T) {
	c := nodetest.Start(t, smallLimit...).Dial()
	c.Want(`EVAL "for i = 1, 10000 do redis.call('RPUSH', KEYS[1], ARGV[1]) end" 1 list `+randomText(), "-OOM the script has written...")
	if used := c.Info("used_memory_dataset"); used <= smallPlan.MaxDataBytes || used > smallPlan.ReplicaDataBytes {
		t.Errorf("the script stopped at %d bytes", used)
	}
	c.Want(`EVAL "return redis.call('DEL', KEYS[1])" 1 list`, "1")
}

func TestAScriptsEffectsAreBounded(t *testing.T) {
	c := nodetest.Start(t, append(smallLimit, "--appendonly", "yes")...).Dial()
	c.Want(`EVAL "for i = 1, 10000 do redis.call('SET', KEYS[1], ARGV[1]) end" 1 key `+randomText(), "-OOM the script has written...")
	c.Want(`EVAL "for i = 1, 100 do redis.call('SET', KEYS[1], ARGV[1]) end" 1 key `+randomText(), "nil")
}
