package stdlib

import (
	"bytes"
	"math"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/engine/lua"
)

// directive is what follows a "%" in string.format, which has the rules of C's printf.
type directive struct {
	flags string
	width int
	// precision is negative if none is given.
	precision int
	verb      byte
}

func (d *directive) has(flag byte) bool { return strings.IndexByte(d.flags, flag) >= 0 }

func format(s *lua.State) int {
	template, argCount := s.StringArg(1), s.Count()
	out := s.NewBuffer()
	for arg := 1; ; {
		start := s.Find(template, "%")
		if start < 0 {
			out.String(template)
			return s.Return(out.Value())
		}
		out.String(template[:start])
		template = template[start+1:]
		if strings.HasPrefix(template, "%") {
			out.Byte('%')
			template = template[1:]
			continue
		}
		if arg++; arg > argCount {
			s.ArgError(arg, "no value")
		}
		var d directive
		template = d.parse(s, template)
		d.write(s, out, arg)
	}
}

func (d *directive) parse(s *lua.State, template string) (rest string) {
	const allFlags = "-+ #0"
	count := 0
	for count < len(template) && strings.IndexByte(allFlags, template[count]) >= 0 {
		if count++; count > len(allFlags) {
			s.Errorf("invalid format (repeated flags)")
		}
	}
	d.flags, d.precision = template[:count], -1
	d.width, rest = cutTwoDigits(template[count:])
	if strings.HasPrefix(rest, ".") {
		d.precision, rest = cutTwoDigits(rest[1:])
	}
	if rest == "" {
		return ""
	}
	if d.verb = rest[0]; isDigit(d.verb) {
		s.Errorf("invalid format (width or precision too long)")
	}
	return rest[1:]
}

func cutTwoDigits(text string) (number int, rest string) {
	for range 2 {
		if text != "" && isDigit(text[0]) {
			number, text = 10*number+int(text[0]-'0'), text[1:]
		}
	}
	return number, text
}

func (d *directive) write(s *lua.State, out lua.Buffer, arg int) {
	s.Spend(32)
	switch d.verb {
	case 'c':
		d.writeByte(out, s.NumberArg(arg))
	case 'd', 'i':
		n := lua.Truncate(s.NumberArg(arg))
		size := uint64(n)
		if n < 0 {
			size = -size
		}
		d.writeInteger(out, d.sign(n < 0), size, 10)
	case 'o':
		d.writeInteger(out, "", TruncateUnsigned(s.NumberArg(arg)), 8)
	case 'u':
		d.writeInteger(out, "", TruncateUnsigned(s.NumberArg(arg)), 10)
	case 'x', 'X':
		d.writeInteger(out, "", TruncateUnsigned(s.NumberArg(arg)), 16)
	case 'e', 'E', 'f', 'g', 'G':
		d.writeFloat(out, s.NumberArg(arg))
	case 'q':
		writeQuoted(s, out, s.StringArg(arg))
	case 's':
		d.writeString(s, out, s.StringArg(arg))
	default:
		s.Errorf("invalid option '%%%s' to 'format'", strings.TrimRight(string([]byte{d.verb}), "\x00"))
	}
}

// TruncateUnsigned converts a number to an unsigned integer as C does on x86.
func TruncateUnsigned(f float64) uint64 {
	if f >= 1<<63 {
		return uint64(lua.Truncate(f-1<<63)) ^ 1<<63
	}
	return uint64(lua.Truncate(f))
}

func (d *directive) sign(isNegative bool) string {
	switch {
	case isNegative:
		return "-"
	case d.has('+'):
		return "+"
	case d.has(' '):
		return " "
	}
	return ""
}

func fill(out lua.Buffer, c byte, count int) {
	for range count {
		out.Byte(c)
	}
}

// pad writes a prefix, some zeros and a body, and fills the width.
func (d *directive) pad(out lua.Buffer, prefix string, zeros int, body []byte, mayPadWithZeros bool) {
	spaces := max(0, d.width-len(prefix)-zeros-len(body))
	if !d.has('-') {
		if mayPadWithZeros && d.has('0') {
			zeros += spaces
		} else {
			fill(out, ' ', spaces)
		}
		spaces = 0
	}
	out.String(prefix)
	fill(out, '0', zeros)
	out.Bytes(body)
	fill(out, ' ', spaces)
}

func (d *directive) writeByte(out lua.Buffer, code float64) {
	if c := byte(lua.Truncate(code)); c != 0 && math.Abs(code) < 1<<31 {
		d.pad(out, "", 0, []byte{c}, false)
	} else if !d.has('-') {
		fill(out, ' ', d.width-1) // C's string ends at the NUL
	}
}

func (d *directive) writeString(s *lua.State, out lua.Buffer, text string) {
	// Lua copies a string as it is if no width could matter, and otherwise hands it to C.
	const widerThanAnyField = 100
	if d.precision < 0 && len(text) >= widerThanAnyField {
		out.String(text)
		return
	}
	if d.precision >= 0 {
		text = text[:min(len(text), d.precision)]
	}
	d.pad(out, "", 0, lua.String(UpToNUL(s, text)).Bytes(), false)
}

func (d *directive) writeInteger(out lua.Buffer, prefix string, n uint64, base int) {
	var room [24]byte
	digits := room[:0]
	if n != 0 || d.precision != 0 {
		digits = strconv.AppendUint(digits, n, base)
	}
	zeros := max(0, d.precision-len(digits))
	switch {
	case !d.has('#'):
	case base == 16 && n != 0:
		prefix = "0" + string(rune(d.verb))
	case base == 8 && (n != 0 || len(digits) == 0):
		zeros = max(1, zeros)
	}
	d.pad(out, prefix, zeros, d.inCase(digits), d.precision < 0)
}

// inCase makes the letters of a numeral capitals if the verb is one.
func (d *directive) inCase(numeral []byte) []byte {
	if isUpper(d.verb) {
		for i, c := range numeral {
			numeral[i] = toUpper(c)
		}
	}
	return numeral
}

func (d *directive) writeFloat(out lua.Buffer, f float64) {
	var room [64]byte
	sign, size := d.sign(math.Signbit(f)), math.Abs(f)
	if math.IsNaN(f) || math.IsInf(f, 0) {
		d.pad(out, sign, 0, d.inCase(lua.AppendNumber(room[:0], size, 1)), false)
		return
	}
	style, precision := toLower(d.verb), d.precision
	if precision < 0 {
		precision = 6
	}
	if style == 'g' {
		precision = max(1, precision)
		if d.has('#') {
			style, precision = styleWithTrailingZeros(size, precision)
		}
	}
	numeral := strconv.AppendFloat(room[:0], size, style, precision, 64)
	if d.has('#') && bytes.IndexByte(numeral, '.') < 0 {
		mantissa, _, _ := bytes.Cut(numeral, []byte("e"))
		numeral = []byte(string(mantissa) + "." + string(numeral[len(mantissa):]))
	}
	d.pad(out, sign, 0, d.inCase(numeral), true)
}

// styleWithTrailingZeros returns the %e or %f that shows so many significant digits as %g would.
func styleWithTrailingZeros(size float64, digits int) (style byte, precision int) {
	_, exponentText, _ := strings.Cut(strconv.FormatFloat(size, 'e', digits-1, 64), "e")
	if exponent, _ := strconv.Atoi(exponentText); exponent >= -4 && exponent < digits {
		return 'f', digits - 1 - exponent
	}
	return 'e', digits - 1
}

func writeQuoted(s *lua.State, out lua.Buffer, text string) {
	out.Byte('"')
	for i := range len(text) {
		s.Spend(1)
		switch c := text[i]; c {
		case '"', '\\', '\n':
			out.Byte('\\')
			out.Byte(c)
		case '\r':
			out.String(`\r`)
		case 0:
			out.String(`\000`)
		default:
			out.Byte(c)
		}
	}
	out.Byte('"')
}
