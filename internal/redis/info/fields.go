package info

import (
	"bytes"
	"fmt"
	"strconv"
	"time"
)

const lineEnd = "\r\n"

// Fields is lines of INFO as they are sent, each a name, a colon and a value.
type Fields []byte

// Get returns the value of the named field, or "".
func (f Fields) Get(name string) string {
	for line := range bytes.Lines(f) {
		if len(line) > len(name) && line[len(name)] == ':' && string(line[:len(name)]) == name {
			return string(line[len(name)+1 : len(line)-len(lineEnd)])
		}
	}
	return ""
}

// withName returns f and the start of a line. Characters that would break out of the name are replaced.
func (f Fields) withName(name, suffix string) []byte {
	text := append(f, name...)
	for i := range len(name) {
		if c := name[i]; c <= ':' && (c == '\r' || c == '\n' || c == ':' || c == '#') {
			text[len(f)+i] = '_'
		}
	}
	return append(append(text, suffix...), ':')
}

// endLine takes the result of withName, with a value that has no line break.
func (f *Fields) endLine(text []byte) { *f = append(text, lineEnd...) }

// endText is endLine for any value, which starts at valueAt.
func (f *Fields) endText(text []byte, valueAt int) {
	for i := valueAt; i < len(text); i++ {
		if text[i] == '\r' || text[i] == '\n' {
			text[i] = ' '
		}
	}
	f.endLine(text)
}

// Text adds a field. Characters that would break out of the name or the line are replaced.
func (f *Fields) Text(name, value string) {
	text := f.withName(name, "")
	f.endText(append(text, value...), len(text))
}

// Textf is Text with formatting.
func (f *Fields) Textf(name, format string, args ...any) {
	text := f.withName(name, "")
	f.endText(fmt.Appendf(text, format, args...), len(text))
}

// Int adds a whole number.
func (f *Fields) Int(name string, value int64) {
	f.endLine(strconv.AppendInt(f.withName(name, ""), value, 10))
}

// Float adds a number with two decimals.
func (f *Fields) Float(name string, value float64) {
	f.endLine(strconv.AppendFloat(f.withName(name, ""), value, 'f', 2, 64))
}

// Bool adds 1 or 0.
func (f *Fields) Bool(name string, value bool) {
	if value {
		f.Int(name, 1)
	} else {
		f.Int(name, 0)
	}
}

// SecondsSince adds the whole seconds since an event, or -1 if then is zero.
func (f *Fields) SecondsSince(name string, then time.Time) {
	if then.IsZero() {
		f.Int(name, -1)
	} else {
		f.Int(name, int64(time.Since(then)/time.Second))
	}
}

// Bytes adds a size, and beside it name_human, such as 1.50M.
func (f *Fields) Bytes(name string, size int64) {
	f.Int(name, size)
	f.endLine(appendHumanBytes(f.withName(name, "_human"), size))
}

// HumanBytes writes a size as Redis does.
func HumanBytes(size int64) string { return string(appendHumanBytes(nil, size)) }

func appendHumanBytes(dst []byte, size int64) []byte {
	if size < 1024 {
		return append(strconv.AppendInt(dst, size, 10), 'B')
	}
	scaled, units := float64(size)/1024, "KMGTP"
	for scaled >= 1024 && len(units) > 1 {
		scaled, units = scaled/1024, units[1:]
	}
	return append(strconv.AppendFloat(dst, scaled, 'f', 2, 64), units[0])
}
