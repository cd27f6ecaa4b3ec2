// Package lua is an interpreter of Lua 5.1: a one-pass compiler and a register machine.
// It knows nothing of Redis. The standard library is in the subpackage stdlib.
//
// Where the reference manual leaves something open that a program can observe, this
// interpreter does as the reference implementation does: the order of a table's keys,
// the length of a table with holes, the texts of errors and the lines that they name.
//
// # Runs
//
// [Compile] makes an immutable [Chunk], which any number of goroutines may share. So
// may they share a sealed [Table]. A [State] belongs to one goroutine, and does its
// work inside [State.Run]. Three things hold for every run:
//
//   - It is polled. Loops, calls and library functions count their work with
//     [State.Spend], which asks the [Host] every few microseconds whether to go on.
//   - Its memory is limited. Allocations are announced with [State.Charge], and when
//     they add up to the limit, a census measures what the run can still reach.
//   - Nothing that it makes outlives it. Small objects and strings come from blocks
//     that the next run overwrites, so copy a string that must last. [Kept] is the
//     exception, for functions that are loaded once and called in many runs.
//
// # Errors
//
// A Lua error is a Go panic, which [State.Try] catches. A [Halt] is one that only Run
// catches, so a program cannot ignore its limits.
//
// # What is left out
//
// There are no function environments, binary chunks or debug hooks. Go's collector frees
// memory, so weak tables hold their contents like any other. [Null] is the only userdata.
package lua
