package lualib

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// directive matches what follows a %: flags, width, precision and a letter.
var directive = regexp.MustCompile(`^([-+ #0]{0,5})(\d{0,2})(\.\d{0,2})?([a-zA-Z%])`)

var quoter = strings.NewReplacer(`"`, `\"`, `\`, `\\`, "\n", "\\\n", "\r", `\r`, "\x00", `\000`)

// format is string.format, with C's conversions rather than Go's.
func (s *State) format(L *lua.LState) int {
	var out strings.Builder
	rest, arg := checkText(L, 1), 1
	for {
		literal, after, found := strings.Cut(rest, "%")
		if out.WriteString(literal); !found {
			return result(L, lua.LString(out.String()))
		}
		parts := directive.FindStringSubmatch(after)
		if parts == nil {
			L.RaiseError("invalid option to 'format'")
		}
		if rest = after[len(parts[0]):]; parts[4] == "%" {
			out.WriteByte('%')
			continue
		}
		arg++
		piece := convert(L, arg, parts[1], parts[2], parts[3], parts[4])
		s.Charge(L, len(piece))
		out.WriteString(piece)
	}
}

func convert(L *lua.LState, arg int, flags, width, precision, letter string) string {
	verb := "%" + flags + width + precision
	switch letter {
	case "d", "i":
		return fmt.Sprintf(verb+"d", int64(checkNumber(L, arg)))
	case "u":
		return fmt.Sprintf(verb+"d", uint64(int64(checkNumber(L, arg))))
	case "o", "x", "X":
		return fmt.Sprintf(verb+letter, uint64(int64(checkNumber(L, arg))))
	case "e", "E", "f", "g", "G":
		f := checkNumber(L, arg)
		if math.IsInf(f, 0) || math.IsNaN(f) {
			return pad(formatNumber(f, 1), flags, width)
		} else if precision == "" {
			verb += ".6"
		}
		return fmt.Sprintf(verb+letter, f)
	case "c":
		return pad(string([]byte{byte(int64(checkNumber(L, arg)))}), flags, width)
	case "q":
		return `"` + quoter.Replace(checkText(L, arg)) + `"`
	case "s":
		piece := checkText(L, arg)
		if precision != "" {
			limit, _ := strconv.Atoi(precision[1:])
			piece = piece[:min(len(piece), limit)]
		}
		return pad(piece, flags, width)
	}
	L.RaiseError("invalid option '%%%s' to 'format'", letter)
	return ""
}

// pad counts bytes, where package fmt would count characters.
func pad(piece, flags, width string) string {
	wanted, _ := strconv.Atoi(width)
	spaces := strings.Repeat(" ", max(0, wanted-len(piece)))
	if strings.Contains(flags, "-") {
		return piece + spaces
	}
	return spaces + piece
}
