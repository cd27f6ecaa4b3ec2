package driver

import (
	"strconv"

	"github.com/sluice/sluice/slots"
)

// TagIn returns a hash tag, braces included, whose slot is in a range.
func TagIn(first, last int) (tag string, slot int) {
	// Decimal numbers reach every slot before 110,000.
	for i := range 1 << 20 {
		tag = "{" + strconv.Itoa(i) + "}"
		if slot = int(slots.ForKey([]byte(tag))); first <= slot && slot <= last {
			return tag, slot
		}
	}
	panic("no hash tag for slots " + strconv.Itoa(first) + "-" + strconv.Itoa(last))
}
