// Package version names this build, and the Redis release that it answers as.
package version

import (
	"runtime/debug"
	"strings"
)

// Redis is the redis_version that clients see. They choose commands by it.
const Redis = "7.2.4"

// release is set for release archives, with
// -ldflags "-X github.com/sluice/sluice/internal/base/version.release=1.2.3".
var release string

// Sluice returns the version of this build: the release if it is one, else the
// module version that the Go tool recorded, else "devel".
func Sluice() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range append([]*debug.Module{&info.Main}, info.Deps...) {
			number, tagged := strings.CutPrefix(module.Version, "v")
			if tagged && module.Path == "github.com/sluice/sluice" {
				return number
			}
		}
	}
	return "devel"
}
