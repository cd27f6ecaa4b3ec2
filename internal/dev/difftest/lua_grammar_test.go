package difftest

import "strings"

// luaSubjects are the rules of luaGrammar that a program can be about.
var luaSubjects = []string{"expressions", "block", "block", "tables", "patterns", "formats", "json", "binary", "calls"}

// luaGrammar holds the alternatives of each rule, in which $name stands for another rule.
// The first alternative must lead to an end. A space may become a line break, so a string
// writes one as \32.
//
// Programs never show an address, use a table as a key, or let a string grow without bound.
var luaGrammar = map[string][]string{
	"whole": strings.Fields(`1 1 2 2 3 4 5 0 -1 -2 7 8 9 16 17 33`),
	"numeral": strings.Fields(`1 0 2 3 10 255 0.5 0.1 1.5 1e15 1e14 123456789012345 1e100 1e308 1e-7 0xff 0x7fffffff 4294967296
		9007199254740993 .25 3. 1e999 010 2.5e3 1000000007 16777619`),
	"numeric": strings.Fields(`'10' '000123' '0x1F' '\32\t5\r' '1e2' '-3' '+.5' '5.' '1e' '0x' '' '1\0x' 'inf' '-nan' '0b11' '1_0' '0x1p4'
		'1e999' '-0' '.' '1\0322' '0x.8' '12345678901234567890'`),
	"word": strings.Fields(`'a' 'b' 'c' 'id' 'name' 'key' 'x1' 'ab' 'A' '' 'z\0z' '\255\n' "q\"\\" [[long]] [==[a]]b]==] 'status' 'created_at'
		'a_rather_long_key_of_more_than_thirty_two_bytes' 'n' '1'`),
	"exponent":   strings.Fields(`2 3 9 0 -1 -2 0.5`),
	"field":      strings.Fields(`a b c id name n next`),
	"arithmetic": strings.Fields(`+ - * / % + - *`),
	"order":      strings.Fields(`< <= > >=`),
	"equality":   strings.Fields(`== ~=`),
	"logic":      strings.Fields(`and or`),
	"anyName":    strings.Fields(`x y n1 n2 s1 s2 t1 t2 x y o1 o2 f1 nil true false`),
	"tableName":  strings.Fields(`t1 t2`),
	"numberName": strings.Fields(`n1 n2`),
	"stringName": strings.Fields(`s1 s2`),
	"looseName":  strings.Fields(`x y`),

	"number": {
		"$numeral", "$numeral", "$whole", "$numberName", "$numberName", "$number $arithmetic $number", "$number $arithmetic $number",
		"($number $arithmetic $number)", "- $number", "#$stringName", "#$tableName", "($numeric $arithmetic $number)", "($whole) ^ $exponent", "2 ^ $whole",
		"math.floor($number)", "math.ceil($number)", "math.abs($number)", "math.max($number, $number)", "math.min($number, $numeric, $number)",
		"math.fmod($number, $numeral)", "math.sqrt($number)", "(math.modf($number))", "($test and $number or $number)", "select('#', $values)",
		"(tonumber($numeric) or 0)", "tick()",
	},
	"string": {
		"$word", "$word", "$numeric", "$stringName", "$stringName", "($string .. $string)", "($string .. ($number) .. $string)", "tostring($number)",
		"($string):sub($whole, $whole)", "($string):upper()", "string.lower($string)", "string.rep($word, $whole)", "($string):reverse()",
		"type($any)", "($test and $string or $string)", "string.char($whole + 64, 97)", "string.sub($number, $whole)",
	},
	"test": {
		"$anyName", "$number $order $number", "$string $order $string", "$any $equality $any", "$numberName $equality $numeral", "not ($test)", "not $anyName",
		"$test $logic $test", "($test $logic $test)", "$numberName $order $whole", "$stringName $equality $word", "(o1 $order o2)", "(o1 $equality o2)",
	},
	"any": {
		"$anyName", "$anyName", "$number", "$string", "($test)", "$table", "$tableName[$key]", "$tableName.$field", "$any $logic $any", "($any $logic $any)",
		"$call", "($call)", "(...)", "out($any)",
	},
	"risky": {
		"$operand $arithmetic $operand", "$operand $order $operand", "$operand .. $operand .. $operand", "- $operand", "#$operand", "($any).$field.$field",
		"$looseName.$field", "$looseName[$key]", "$looseName()", "$tableName.$field()", "$tableName[$key]()", "$stringName:$field()", "$looseName:$field()", "unknown",
		"$operand ^ 2", "math.$field.$field", "o1.$field", "o1($values)", "(function() return x.a, y + 1 end)()",
	},
	"operand": {"$anyName", "$anyName", "$numeric", "($numeral)", "$tableName.$field", "$tableName[$key]", "($any)"},
	"key":     {"$whole", "$whole", "$word", "$word", "($numeral)", "#t1 + 1", "#t2", "true", "false", "tick()", "n1", "s1", "'k' .. tick()"},
	"values":  {"$any", "$any, $values", "$any, $any", "...", "$call", "unpack($tableName)", "nil"},
	"call":    {"list()", "list($values)", "f1($values)", "f2($values)", "select(2, 1, $values)", "list $word", "list $table"},
	"table":   {"{}", "{$entries}", "{$entries, $entries;}", "{$entries, $values}", "{$values}"},
	"entries": {"$whole", "$any", "nil", "$field = $any", "[ $key ] = $any", "$entries, $entries", "$entries, $entries, $entries, $entries"},

	"expressions": {"out($any)", "out($number, $number, $string)", "out($test, $any, $any)", "out($risky)", "out($risky)", "return $values", "out($library)", "out($library)"},
	"library": {
		"tonumber($numeric)", "tonumber($string, $whole)", "tonumber($operand)", "tonumber($numeric, 16)", "tostring($number)", "($number) .. ''",
		"string.byte($string, $whole, $whole)", "string.char($operand)", "string.len($operand)", "string.sub($operand, $operand)", "select($whole, $values)",
		"unpack($tableName, $whole, $whole)", "math.modf($number)", "math.frexp($number)", "math.ldexp($number, $whole)", "math.deg($number), math.rad($number)",
		"math.floor($operand)", "rawequal($any, $any)", "rawget($operand, $key)", "assert($values)", "getmetatable($operand) == meta", "next($operand)",
		"math.randomseed($number), math.random(), math.random($whole), math.random($whole, 1000)", "redis.sha1hex($operand)", "redis.error_reply($operand)",
		"redis.status_reply($operand)", "table.concat($operand, $operand)", "setmetatable($table, $operand)", "ipairs($operand)", "redis.pcall('echo', $string)",
		// C's last bit is not always the closest, so these are compared as Lua prints them.
		"tostring(math.log($number))", "tostring(math.log10($number))", "tostring(math.exp($number))", "tostring(($numeral) ^ ($number))",
		"math.floor(math.log(2 ^ $whole) / math.log(2)), math.log10(10 ^ $whole)",
	},

	"block": {"$statement", "$statement $block", "$statement $statement $block", "$statement $statement $last"},
	"last":  {"return $values", "return", "return $call", "if $test then return $any end"},
	"statement": {
		"out(n1, x);", "out($values);", "out($values);", "$numberName = $number;", "$stringName = ($string):sub(1, 40);", "$looseName = $any;", "$looseName = $test;",
		"local $numberName = $number;", "local x, y = $values;", "local y;", "x, y = y, x;", "x, y, t1.$field = $values;", "n1, t1[n1], n2 = $whole, $any, n1;",
		"t2[n2], n2 = $any, $whole;", "t1, t1.a, t2 = t2, $any, t1;", "$tableName[ $key ] = $any;", "$tableName.$field = $any;", "o1.$field = $any;", "local t1 = $table;",
		"if $test then $block end", "if $test then $block else $block end", "if $test then $block elseif $test then $block else $block end", "do $block end",
		"for n1 = $whole, $whole do tick() $loopBody end", "for n2 = $number, $number, $number do tick() out(n2) $loopBody end",
		"for n1 = $operand, $operand do tick() $loopBody end", "for x, y in ipairs($tableName) do tick() $loopBody end",
		"for x, y in pairs($table) do tick() out(x, y) $loopBody end", "for x in $iterator, $operand do tick() out(x) break end",
		"for x, y, z in function(_, i) if i < 3 then return i + 1, i, tick() end end, nil, 0 do out(z) $loopBody end",
		"while tick() % 4 > 0 and ($test) do $loopBody end", "repeat local x = tick() $statement until x == true or ($test) or tick() % 3 == 0;",
		"$functionName = $function;", "local function f1(x, ...) tick() $block end", "function t2.c(y, ...) tick() $block end", "function t1:id(...) return self == t1, ... end out(t1:id($values));",
		"try($function, $values);", "try(function(...) out($risky) end);", "f1($values);",
		"local saved = {} for i = 1, 3 do local n1 = i saved[i] = function() n1 = n1 + i return n1 end $loopBody end for _, f in ipairs(saved) do out(f(), f()) end",
	},
	"loopBody": {"$statement", "$block", "$statement if $test then break end $statement", "local n2 = tick() f2 = function() n2 = n2 + 1 return n2 end if $test then break end"},
	// Of an iterator that cannot be called, Redis names some other variable.
	"iterator":     {"next", "o1", "list", "(ipairs(t1))"},
	"functionName": {"f1", "f2"},
	"function":     {"function(...) return n1, ... end", "function(x, ...) tick() $block end", "function(x, y, ...) tick() $block end", "function(x, ...) return arg end"},

	"calls": {
		"out(pcall(error, $operand, $whole))", "out(xpcall(function(...) $block end, function(e) return {e} end))", "out(xpcall(function(...) return $risky end, $function))",
		"local function fail(level) error('failed', level) end local function via(level) fail(level) end local function tail(level) return fail(level) end try(via, $whole) try(tail, $whole)",
		"local co = coroutine.create(function(...) $yielding end) for i = 1, 4 do out(coroutine.resume(co, $values)) out(coroutine.status(co)) end",
		"local step = coroutine.wrap(function(...) $yielding end) for i = 1, 4 do try(step, $values) end",
		"local chain = setmetatable($table, {__index = setmetatable($table, {__index = $operand}), __newindex = $tableName}) chain.$field = $any out(chain.$field, chain[ $key ], chain)",
		"local only = {__le = event('le'), __lt = meta.__lt} out(setmetatable({}, only) $order setmetatable({}, only), o1 < setmetatable({}, only), o1 <= setmetatable({}, only))",
		"out(tostring(setmetatable({}, {__tostring = function(...) return $any end})), getmetatable(setmetatable({}, {__metatable = $any})))",
		"out(loadstring('return\\32' .. ($number))())",
	},
	"yielding": {
		"out(coroutine.yield($values))", "$statement out(coroutine.yield($values)) $yielding", "return coroutine.yield($values)", "for i = 1, 2 do x = coroutine.yield(i) $statement end",
		"try(coroutine.yield, 1) $yielding", "out(coroutine.resume(coroutine.running())) $yielding", "out($risky)",
	},

	"tables": {"$changes out(t1, t2)", "t1 = $table $changes $changes out(t1, t2) $changes $changes"},
	"changes": {
		"$change", "$change $changes", "$change $change $change $changes", "for i = 1, $whole do $change end $changes",
	},
	"change": {
		"$tableName[ $key ] = $whole;", "$tableName[ $key ] = nil;", "$tableName[ $word .. $whole ] = 1;", "$tableName[ $whole * $whole ] = true;", "$tableName[ $whole / 4 ] = 0;",
		"for i = $whole, $whole do t1[i] = i end", "for i = $whole, 1, -1 do t2[i] = i end", "for i = 1, $whole do t2['key' .. i] = i end", "for i = $whole, 20, 2 do t1[i] = nil end",
		"table.insert($tableName, $any);", "table.insert($tableName, $whole, $word);", "out(table.remove($tableName));", "out(table.remove($tableName, $whole));",
		"out(#t1, #t2, table.maxn(t1), (next(t2)));", "for key in pairs(t1) do if #tostring(key) % 2 == 0 then t1[key] = nil end end", "try(table.concat, t1, ',');",
		"try(table.sort, $tableName);", "try(next, t1, $key);", "out(unpack(t1));", "rawset($tableName, $key, $whole);", "table.foreach(t2, function(k) out(k) end);",
		"t1 = {} for i = 1, $whole do t1[i] = {i * 7 % ($whole + 3), i} end try(table.sort, t1, function(a, b) out(a[2]) return a[1] $order b[1] end);",
		"t1 = {$whole, nil, $entries, nil, nil, $entries, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, nil, $entries};",
	},

	"patterns": {
		"out(string.find($subject, $pattern))", "out(string.find($subject, $pattern, $whole, $anyName))", "out(string.match($subject, $pattern, $whole))",
		"out(($subject):match($pattern))", "for a, b in string.gmatch($subject, $pattern) do out(a, b) end",
		"out(string.gsub($subject, $pattern, $replacement))", "out(string.gsub($subject, $pattern, $replacement, $whole))",
	},
	"subject": {"'$letters'", "'$letters$letters$letters'", "'$letters$letters$letters$letters$letters$letters'"},
	"letters": strings.Fields(`a a b ab aa A 1 42 \32 ( ) (a) - . ] % \0 \n _ \200 key=1, ^`),
	"pattern": {"'$item'", "'$items'", "'$items'", "'^$items'", "'$items\\36'"},
	"items":   {"$item", "$item$items", "($items)", "($items)$items", "$item$item"},
	"item": {
		"$class", "$class", "$class*", "$class+", "$class-", "$class?", "$class*", "$class+", "()", "%b()", "%f[%w]", "%1", "$oddItem",
	},
	"class":       strings.Fields(`a . . b %a %d %s %w %p %l %u %c %x %z %A %S %W %. %% [ab] [^a] [a-c1] [%d%s] []] [^]] [a-] [%]] [%a-z] [+-%]] 1`),
	"oddItem":     strings.Fields(`% [ [a ( ) %b %f %0 %2 \0 ^ * - ] %g [^ %bab`),
	"replacement": {"'x'", "'%0%0'", "'<%1>'", "'%2'", "'%%%a%'", "''", "7", "{a = 'A', b = false, ab = 1.5, A = {}}", "out", "string.upper", "function() end", "o1", "true"},

	"formats": {
		"out(string.format('%$flags$width$wholeVerb|%$flags$width$floatVerb', $number, $number))", "out(string.format('%$flags$width$floatVerb', $number))",
		"out(string.format('[%$flags$width$textVerb]%%', $string))", "out(string.format('%$flags$width$oddVerb', $whole + 2))", "out(('%d:%s'):format($operand, $operand))",
	},
	"flags":     {"", "", "", "-", "+", "\\032", "#", "0", "-0", "+0", "#0", "-+#", "------"},
	"width":     {"", "", "5", "12", ".0", ".3", "8.2", ".14", "25.20", ".", "100"},
	"wholeVerb": strings.Fields(`d i u x X o`),
	"floatVerb": strings.Fields(`f e E g G`),
	"textVerb":  strings.Fields(`s s q`),
	"oddVerb":   {"c", "c", "", "a", "ld", "*d"},

	"json": {
		"out(cjson.encode($data))", "out(cjson.encode($data))", "out(cjson.decode('$jsonText'))", "out(cjson.encode(cjson.decode('$jsonText')))", "out(cjson.encode($any))",
		"$changes out(cjson.encode(t1), cjson.encode(t2))", "local job = cjson.decode('{$jsonFields}') job.$field = $data job.$field = nil out(cjson.encode(job))",
		"local json = cjson.new() try(json.$jsonSetting) try(json.encode, $data) try(json.decode, '$jsonText')",
	},
	"data":       {"$number", "$string", "true", "cjson.null", "{$dataFields}", "{$dataFields}", "{$data, $data, $data}", "{}"},
	"dataFields": {"$field = $number", "[ $word ] = $data", "[ $whole ] = $data", "[ $numeral ] = 1", "$dataFields, $dataFields", "$dataFields, $dataFields, $dataFields"},
	"jsonText":   {"$jsonAtom", "$jsonAtom", "{$jsonFields}", "{$jsonFields}", "[$jsonText,$jsonText]", "[$jsonText,\\32$jsonText,$jsonText]", "[]", "{}", "$jsonText$oddJSON"},
	"jsonFields": {`"$field":$jsonAtom`, `"$field$whole":$jsonText`, "$jsonFields,$jsonFields", "$jsonFields,\\n$jsonFields,$jsonFields"},
	"jsonAtom": append(strings.Fields(`1 0 -1.5 1e3 12345678901234567890 true false null "a" "" "\\n\\/\\"" "\\u00e9\\u0000" "\\ud83d\\ude00" "\200\t" 0.1 -0 "text" 2E-2`),
		"$oddJSON"),
	"oddJSON": append(strings.Fields(`, ] } : " \0 NaN -inf Infinity 0x1F 01 +1 - 1. .5 tru nil "\\x" "\\ud83d" "\\ude00" "\\u12" "\\ud83d\\u0041" [ {`), ""),
	"jsonSetting": {
		"encode_sparse_array, true", "encode_sparse_array, $operand, $whole, $whole", "encode_max_depth, $whole", "decode_max_depth, $whole", "encode_number_precision, $whole",
		"encode_invalid_numbers, true", "encode_invalid_numbers, 'null'", "decode_invalid_numbers, false", "encode_keep_buffer, $operand", "decode_invalid_numbers, 'off', 1",
	},

	"binary": {
		"out(cmsgpack.pack($data, $any))", "out(cmsgpack.unpack(cmsgpack.pack($data, $data)))", "out(cmsgpack.unpack('$packed$packed$packed$packed'))",
		"out(cmsgpack.unpack_limit(cmsgpack.pack($data, 1, 2), $whole, $whole))", "out(cmsgpack.unpack_one('$packed$packed', $whole))",
		"out(struct.pack('$layout', $number, $whole, $operand))", "out(struct.size('$layout'))", "out(struct.unpack('$layout', '\\2\\255abc\\0\\128defghijklmnopqrstuvwxyz\\0', $whole))",
		"out(bit.$bitwise($number, $number))", "out(bit.$bitwise($operand, $whole))", "out(bit.tohex($number, $whole))",
	},
	"packed":  strings.Fields(`\1 \255 \146 \129 \161a \192 \195 \204\200 \209\255\0 \202\63\192\0\0 \207\255\0\0\0\0\0\0\1 \217\1z \220\0\1 \222\0\1 \193 \196`),
	"layout":  {"$option", "$option$layout", "$option$option$layout"},
	"option":  strings.Fields(`b B h H l L T i I i3 I2 i8 f d x c c2 c0 s > < ! !4 \032 !3 z`),
	"bitwise": strings.Fields(`band bor bxor lshift rshift arshift rol ror bnot bswap tobit`),

	"result": {
		"return $data", "return $any", "return $risky", "$block", "error($string)", "return {$tag = $data}", "return {1, {$tag = $string}, $data}", "return {map = {$dataFields}}",
		"redis.setresp(3) return {$test, {set = {$dataFields}}}", "return redis.call('echo', $string)", "return redis.call('nothing')", "error({err = 'CODE\\32' .. $word})",
	},
	"tag":       strings.Fields(`ok err big_number`),
	"chunkName": {"=name", "@file.lua", "first line\nsecond", strings.Repeat("long ", 30), "@" + strings.Repeat("path/", 30)},
	"damage": {
		"", "", "", " end ", "(", ")", "'", `"`, "[[", "]]", "--[[", "--[=", "[=", "...", "..", "=", " goto ", "::", "\\", "\n", "\r\n", "1e", "0x", " break ", " return ", "\x01", "~",
		"{", "}", ",", " local ", "'\\300'", ";", "\n(",
	},
}
