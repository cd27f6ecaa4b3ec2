package client

import (
	"strconv"

	"github.com/sluice/sluice/slots"
)

// TagIn returns a hash tag, braces included, whose slot is in a range.
func TagIn(first, last int) (tag string, slot int) {
	// Decimal numbers reach every slot before 110,000.
	name := []byte("{")
	for i := range int64(1 << 20) {
		name = append(strconv.AppendInt(name[:1], i, 10), '}')
		if slot = int(slots.ForKey(name)); first <= slot && slot <= last {
			return string(name), slot
		}
	}
	panic("no hash tag for slots " + strconv.Itoa(first) + "-" + strconv.Itoa(last))
}
