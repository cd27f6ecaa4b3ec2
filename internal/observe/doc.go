// Package observe is the area that tells people how a cluster is doing: the status report,
// the dashboard and the metrics.
//
// It may read every part of a node but the handlers, and decides nothing.
package observe
