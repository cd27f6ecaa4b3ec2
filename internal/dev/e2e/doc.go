// Package e2e tests the sluice binary as users run it: real processes, real
// sockets and stock clients. It holds only tests, one file for each area.
//
// The tests build the binary once. Set SLUICE_TEST_BINARY to test another build,
// such as one made with -race or -tags invariants.
package e2e
