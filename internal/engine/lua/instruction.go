package lua

// registerCount is what a byte can address. The stack always has this much room above a
// function's base, so that reading a register needs no check.
const registerCount = 256

// allValues is the count of a list that ends with a call or "...", and so runs to the
// top of the stack.
const allValues = -1

// instruction is one step of the machine. In the comments below, A, B and C are the
// registers a, b and c, and K is the constant k. A jump goes k instructions from the next one.
type instruction struct {
	op      opcode
	a, b, c uint8
	k       int32
}

type opcode uint8

const (
	opMove       opcode = iota // A = B
	opConstant                 // A = K
	opBool                     // A = b != 0, and jump
	opNil                      // k registers from A on = nil
	opGetUpvalue               // A = upvalue k
	opSetUpvalue               // upvalue k = C
	opGetGlobal                // A = the global K
	opSetGlobal                // the global K = C
	opGetField                 // A = B[K], for a string K
	opSetField                 // B[K] = C
	opGetItem                  // A = B[k], for k of 1 or more
	opSetItem                  // B[k] = C
	opGetIndex                 // A = B[C]
	opSetIndex                 // B[A] = C
	opMethod                   // A+1 = B, and A = B[K]
	opNewTable                 // A = a table with room for k items, and 2^b/2 fields
	opSetList                  // the b registers after A go into it after index k; if b is 0, all values

	opAdd // A = B + C
	opSubtract
	opMultiply
	opDivide
	opModulo
	opPower
	opAddConstant // A = B + K, for a number K
	opSubtractConstant
	opMultiplyConstant
	opDivideConstant
	opModuloConstant
	opPowerConstant
	opNegate // A = -B
	opLength // A = #B
	opConcat // A = B .. and so on up to C

	// These jump if their test is true and c is 1, or false and c is 0.
	opIf              // B
	opIfThenMove      // B, and A = B if it jumps
	opIfEqual         // A == B
	opIfLess          // A < B
	opIfAtMost        // A <= B
	opIfEqualConstant // A == constant b
	opIfLessNumber    // A < constant b
	opIfAtMostNumber  // A <= constant b
	opIfGreaterNumber // A > constant b
	opIfAtLeastNumber // A >= constant b

	opJump     // forwards
	opLoop     // backwards
	opForStart // check A, A+1 and A+2 as the start, limit and step, and jump to opForStep
	opForStep  // A += step; within the limit, A+3 = A and jump back
	opForCall  // c registers from A+3 on = A(A+1, A+2)
	opForCheck // if A+3 is not nil, A+2 = A+3 and jump back

	opCall     // c-1 registers from A on = A(the k registers after it); either count may be allValues
	opTailCall // return A(the k registers after it); an opReturn follows
	opReturn   // return k registers from A on
	opVarargs  // c-1 registers from A on = ...
	opClosure  // A = a closure of child k
	opClose    // close the upvalues from A on
)

// Chunk is compiled source. It is immutable.
type Chunk struct {
	main *prototype
	// name is as given to Compile.
	name      string
	sizeBytes int
	// belongsToRun says that a program made the chunk, and is charged for it.
	belongsToRun bool
}

// prototype is a compiled function.
type prototype struct {
	code      []instruction
	constants []Value
	children  []*prototype
	captures  []capture

	parameters int
	registers  int
	isVariadic bool
	// needsArgTable is for a variadic function that never says "...", and so gets the
	// extra arguments in a table named arg, as in Lua 5.0.
	needsArgTable bool

	// The rest is for error messages. lines has one for each instruction.
	chunk    *Chunk
	lines    []int32
	operands []operand
}

// capture says where a closure finds an upvalue: in a register or in an upvalue of the
// function that makes it.
type capture struct {
	isLocal bool
	index   int
}

// operand records which variable an instruction has in a register.
type operand struct {
	pc       int32
	register uint8
	origin   origin
	name     string
}

// origin is a kind of variable.
type origin uint8

const (
	noOrigin origin = iota
	fromLocal
	fromGlobal
	fromUpvalue
	fromField
	fromMethod
)

var originNames = [...]string{"", "local", "global", "upvalue", "field", "method"}
