package command

import "bytes"

// maxPatternTailBytes bounds what follows a pattern's first star. That part may be
// tried once for each byte of a name, so its length is the cost of matching a byte.
const maxPatternTailBytes = 1024

// CheckPatterns is CheckPattern for every argument from first on.
func (c *Call) CheckPatterns(first int) bool {
	for i := first; i < len(c.Args); i++ {
		if !c.CheckPattern(i) {
			return false
		}
	}
	return true
}

// CheckPattern reports whether argument i is a glob pattern that is cheap enough
// to match against stored names. If not, it replies with the error.
func (c *Call) CheckPattern(i int) bool {
	_, tail, _ := bytes.Cut(c.Args[i], []byte{'*'})
	if len(tail) > maxPatternTailBytes {
		c.Out.Errorf("ERR pattern is too complex: more than %d bytes follow its first '*'", maxPatternTailBytes)
	}
	return len(tail) <= maxPatternTailBytes
}
