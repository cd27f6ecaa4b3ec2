package resp

import (
	"bytes"
	"math"
	"strconv"

	"github.com/sluice/sluice/internal/base/pace"
)

func appendHeader(dst []byte, kind byte, n int64) []byte {
	switch {
	case uint64(n) < 10:
		return append(dst, kind, byte('0'+n), '\r', '\n')
	case uint64(n) < 100:
		return append(dst, kind, byte('0'+n/10), byte('0'+n%10), '\r', '\n')
	}
	return append(strconv.AppendInt(append(dst, kind), n, 10), '\r', '\n')
}

// AppendArray opens a command of n arguments, each to be added by AppendBulk.
func AppendArray(dst []byte, n int) []byte { return appendHeader(dst, '*', int64(n)) }

// AppendBulkHeader opens an argument of n bytes; the caller adds them and a CRLF.
func AppendBulkHeader(dst []byte, n int) []byte { return appendHeader(dst, '$', int64(n)) }

// AppendBulk appends one argument.
func AppendBulk(dst, arg []byte) []byte {
	return append(pace.Append(AppendBulkHeader(dst, len(arg)), arg), '\r', '\n')
}

// AppendBulkString appends one argument.
func AppendBulkString(dst []byte, arg string) []byte {
	return append(append(AppendBulkHeader(dst, len(arg)), arg...), '\r', '\n')
}

// AppendBulkInt appends n as one argument.
func AppendBulkInt(dst []byte, n int64) []byte {
	var digits [20]byte
	return AppendBulk(dst, strconv.AppendInt(digits[:0], n, 10))
}

// AppendCommand appends a whole command.
func AppendCommand(dst []byte, args ...[]byte) []byte {
	dst = AppendArray(dst, len(args))
	for _, arg := range args {
		dst = AppendBulk(dst, arg)
	}
	return dst
}

// AppendCommandStrings appends a whole command.
func AppendCommandStrings(dst []byte, args ...string) []byte {
	dst = AppendArray(dst, len(args))
	for _, arg := range args {
		dst = AppendBulkString(dst, arg)
	}
	return dst
}

// AppendDouble appends f as Redis 7.2 prints it: whole numbers up to 2^62 in
// full, anything else with the fewest digits that read back as f.
func AppendDouble(dst []byte, f float64) []byte {
	switch {
	case math.IsNaN(f):
		return append(dst, "nan"...)
	case math.IsInf(f, 1):
		return append(dst, "inf"...)
	case math.IsInf(f, -1):
		return append(dst, "-inf"...)
	case f == 0 && math.Signbit(f):
		return append(dst, "-0"...)
	case math.Abs(f) <= 1<<62 && f == math.Trunc(f):
		return strconv.AppendInt(dst, int64(f), 10)
	}
	var scratch [32]byte
	scientific := strconv.AppendFloat(scratch[:0], f, 'e', -1, 64)
	e := bytes.IndexByte(scientific, 'e')
	magnitude, digits := 0, 0
	for _, c := range scientific[e+2:] {
		magnitude = magnitude*10 + int(c-'0')
	}
	for _, c := range scientific[:e] {
		if c >= '0' {
			digits++
		}
	}
	decimals := digits - 1 - magnitude
	if scientific[e+1] == '-' {
		decimals = digits - 1 + magnitude
	}
	if (decimals <= 0 && magnitude < digits+7) || (decimals > 0 && (decimals < 7 || magnitude < 4)) {
		return strconv.AppendFloat(dst, f, 'f', -1, 64)
	}
	return strconv.AppendInt(append(dst, scientific[:e+2]...), int64(magnitude), 10)
}
