package migration_test

import (
	"strconv"
	"strings"
	"testing"
)

func TestASparseStringMovesWithoutItsZeros(t *testing.T) {
	t.Parallel()
	const length = 16 << 20
	source, target := startPair(t, "--big-key-bytes", "65536", "--appendonly", "yes")
	source.Want("SETRANGE sparse 8388608 middle", "8388614")
	source.Want("SETBIT sparse "+strconv.Itoa(8*length-1)+" 0", "0")
	source.Want("SETRANGE sparse 100000 "+strings.Repeat("@", 600_000), strconv.Itoa(length))
	source.Want("PEXPIREAT sparse 99999999999999", "1")
	source.begin(slotRange("sparse"), target)
	if job := source.awaitEnd("success"); job["bytes_done"] != job["bytes_total"] || job["bytes_total"].(int64) > length/16 {
		t.Errorf("the status is %v", job)
	}
	target.awaitEnd("success")
	target.Want("STRLEN sparse", strconv.Itoa(length))
	target.Want("GETRANGE sparse 8388608 8388613", "middle")
	target.Want("BITCOUNT sparse", "600023")
	target.Want("PEXPIRETIME sparse", "99999999999999")
	if logged := target.Info("aof_current_size"); logged > length/16 {
		t.Errorf("the target has logged %d bytes", logged)
	}
	if used, err := strconv.Atoi(target.Do("MEMORY USAGE sparse")); err != nil || used > length/16 {
		t.Errorf("on the target it takes %d bytes (%v)", used, err)
	}
}
