// Package rawio reads and writes sockets without telling Go's scheduler.
//
// A call on a non-blocking socket never waits, but the runtime prepares for it to.
// That wakes its monitor thread, which then polls every 20 µs and may hand the
// processor to another thread. For small messages this costs more than the call.
// Only Linux takes the short way.
package rawio
