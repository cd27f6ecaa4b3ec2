package netns

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
)

// DropFrom makes the namespace at path, such as a container's, lose every packet
// from these IPv4 addresses and no others. The change is atomic, and with no
// addresses it leaves no trace.
func DropFrom(path string, sources []string) error {
	rules := "add table ip lab\ndelete table ip lab\n"
	if len(sources) > 0 {
		rules += "add table ip lab\nadd chain ip lab inbound { type filter hook input priority 0; }\n" +
			"add rule ip lab inbound ip saddr { " + strings.Join(sources, ", ") + " } drop\n"
	}
	namespace, err := os.Open(path)
	if err == nil {
		defer namespace.Close()
		err = runIn(namespace, rules, "nft", "-f", "-")
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w: entering a container's network needs root", ErrUnavailable)
	case namespace == nil:
		return fmt.Errorf("%w: the containers must run on this machine's own Linux kernel: %w", ErrUnavailable, err)
	}
	return err
}
