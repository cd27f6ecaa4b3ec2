package difftest

import (
	"strconv"
	"strings"
)

// vocabularies has what each <name> in a template stands for. A family may add
// its own in init.
var vocabularies = map[string]func(*generator) string{
	"key":    anyKey,
	"string": keyOf("s"),
	"hash":   keyOf("h"),
	"set":    keyOf("e"),
	"list":   keyOf("l"),
	"zset":   keyOf("z"),
	"stream": keyOf("x"),
	"db":     func(g *generator) string { return g.pick("0", "0", "0", "1", "1", "15", "16") },

	"member":  member,
	"text":    text,
	"small":   func(g *generator) string { return g.between(-6, 6) },
	"count":   count,
	"integer": integer,
	"float":   float,
	"pattern": func(g *generator) string { return g.pick("*", "?", "*1*", "[a-m]*", "[^0-4]*", "s?", "\\a", "") },

	// Times are far ahead, so that nothing expires during a test. Relative ones are
	// far apart too, so that the clock decides no comparison.
	"seconds":    func(g *generator) string { return g.between(1000, 999_999) + "000" },
	"millis":     func(g *generator) string { return g.between(1000, 999_999) + "000000" },
	"at-seconds": func(g *generator) string { return "900000000" + g.between(0, 3) },
	"at-millis":  func(g *generator) string { return "900000000" + g.between(0, 3) + g.pick("000", "499", "500") },
}

const keysPerType = 4

// keyPrefixes has a letter for each use of keys.
var keyPrefixes = []string{"s", "h", "e", "l", "z", "x"}

func anyKey(g *generator) string {
	if g.oneIn(30) {
		return g.pick("", "\x00\r\n", strings.Repeat("k", 300))
	}
	return g.pick(keyPrefixes...) + g.between(0, keysPerType-1)
}

// keyOf mostly picks from the keys that are meant for one type.
func keyOf(prefix string) func(*generator) string {
	return func(g *generator) string {
		if g.oneIn(25) {
			return anyKey(g)
		}
		return prefix + g.between(0, keysPerType-1)
	}
}

// member is a field of a hash, or an element of any other collection.
func member(g *generator) string {
	switch {
	case g.numeric:
		return numericWord(g)
	case g.oneIn(40):
		return g.pick("", "-1", "007", "1.5", "a\x01\xff", strings.Repeat("m", 65), strings.Repeat("n", 200))
	case g.wide:
		return g.pick("", "", "m") + g.between(0, 1500)
	case g.oneIn(3):
		return g.pick("a", "b", "c", "aa")
	}
	return g.between(0, 7)
}

// numericWord is an integer, often at the edge of some width. Rarely it only looks like one.
func numericWord(g *generator) string {
	switch {
	case g.oneIn(400):
		return g.pick("007", "00", "+1", "-0", " 1", "1 ", "-", "9223372036854775808", "-9223372036854775809")
	case g.oneIn(60):
		return g.pick("9223372036854775807", "-9223372036854775808", "9999", "10000", "99999999", "100000000")
	case g.oneIn(20):
		return g.pick("", "-") + strconv.Itoa(1<<(1+g.IntN(62))-g.IntN(2))
	case g.wide:
		return g.between(-100, 12_000)
	}
	return g.between(-2, 7)
}

// text is the value of a string or a field.
func text(g *generator) string {
	if g.numeric {
		return numericWord(g)
	}
	switch g.IntN(5) {
	case 0:
		return integer(g)
	case 1:
		return float(g)
	case 2:
		return member(g)
	}
	letters := make([]byte, g.IntN(12))
	if g.oneIn(10) {
		letters = make([]byte, g.IntN(300))
	}
	for i := range letters {
		letters[i] = "aaabbcd\xff"[g.IntN(8)]
	}
	return string(letters)
}

func count(g *generator) string {
	if g.wide && g.oneIn(2) {
		return g.between(0, 1500)
	}
	return g.between(0, 8)
}

func integer(g *generator) string {
	if g.oneIn(8) {
		return g.pick("9223372036854775807", "-9223372036854775808", "9223372036854775800", "-9223372036854775800")
	}
	return g.between(-20, 20)
}

func float(g *generator) string {
	switch g.IntN(8) {
	case 0:
		return g.pick("inf", "-Infinity", "-0", ".5", "5.", "0x1.8p3", "0xA", "1e-30", "1e30", "1.1e4932", "-1e4933", "1e-4940", "1e-5000", "1e", "1_0")
	case 1, 2:
		return strconv.FormatFloat(g.NormFloat64()*1000, 'g', -1, 64)
	}
	return g.between(-50, 50) + "." + g.between(0, 99)
}
