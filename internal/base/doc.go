// Package base is the area of small tools that know nothing of keys or nodes: pacing of
// long jobs, timers, socket calls, files, random ids, the build's version, the switch for
// costly checks, the names reserved for drafts, and the arithmetic of what may be acknowledged.
//
// It imports nothing else of Sluice.
package base
