// Package base is the area of small tools that know nothing of keys or nodes: pacing of
// long jobs, timers, socket calls, files, random ids and the build's version.
//
// It imports nothing else of Sluice.
package base
