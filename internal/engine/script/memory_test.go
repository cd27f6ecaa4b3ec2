package script_test

import (
	"strconv"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
)

func TestGsubIsChargedForItsResult(t *testing.T) {
	c := nodetest.Start(t, "--script-memory-limit", "16mb").Dial()
	const greedy = "-ERR the script needs more than script-memory-limit..."
	for source, want := range map[string]string{
		`return #(('x'):rep(2^20) .. '{p}'):gsub('{p}', ('y'):rep(2048))`:                      "1050624",
		`return #('x'):rep(2^20):gsub('x', ('y'):rep(2048))`:                                   greedy,
		`return #('x'):rep(2^20):gsub('.+', ('%0'):rep(2048))`:                                 greedy,
		`return #('x'):rep(2048):gsub('x', {x = ('y'):rep(2^20)})`:                             greedy,
		`local y = ('y'):rep(2^20) return #('x'):rep(2048):gsub('x', function() return y end)`: greedy,
	} {
		c.Want("EVAL "+strconv.Quote(source)+" 0", want)
	}
}
