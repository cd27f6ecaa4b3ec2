package migration_test

import (
	"strconv"
	"testing"
)

func TestASparseStringCountsInFullAndStaysSparse(t *testing.T) {
	t.Parallel()
	const length = 16 << 20
	source, target := startPair(t, "--big-key-bytes", "65536")
	source.Want("SETRANGE sparse 8388608 middle", "8388614")
	source.Want("SETBIT sparse "+strconv.Itoa(8*length-1)+" 0", "0")
	source.begin(slotRange("sparse"), target)
	if job := source.awaitEnd("success"); job["bytes_done"] != job["bytes_total"] || job["bytes_total"].(int64) < length {
		t.Errorf("the status is %v", job)
	}
	target.awaitEnd("success")
	target.Want("STRLEN sparse", strconv.Itoa(length))
	target.Want("GETRANGE sparse 8388608 8388613", "middle")
	target.Want("BITCOUNT sparse", "23")
	if used, err := strconv.Atoi(target.Do("MEMORY USAGE sparse")); err != nil || used > length/16 {
		t.Errorf("on the target it takes %d bytes (%v)", used, err)
	}
}
