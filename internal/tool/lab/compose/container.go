package compose

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"time"
)

// maxLogLines bounds what Log reads.
const maxLogLines = "20000"

// Container is the part of `docker inspect` that matters here.
type Container struct {
	ID    string
	State struct {
		Running, Paused bool
		ExitCode        int
		StartedAt       time.Time
	}
	Config struct {
		Env    []string
		Labels map[string]string
	}
	NetworkSettings struct {
		// SandboxKey is the file of the network namespace, on the daemon's machine.
		SandboxKey string
		Networks   map[string]struct{ IPAddress string }
	}
}

// Inspect returns the present state of containers, in the order given.
func Inspect(ctx context.Context, ids ...string) ([]Container, error) {
	text, err := run(ctx, append([]string{"docker", "inspect", "--type", "container"}, ids...)...)
	if err != nil {
		return nil, err
	}
	var containers []Container
	if err := json.Unmarshal([]byte(text), &containers); err != nil {
		return nil, fmt.Errorf("docker inspect: %w", err)
	}
	if len(containers) != len(ids) {
		return nil, fmt.Errorf("docker inspect described %d containers of %d", len(containers), len(ids))
	}
	return containers, nil
}

// Service is the name that the Compose file gives the container.
func (c *Container) Service() string { return c.Config.Labels[serviceLabel] }

// Getenv returns a variable of the container's environment, or "".
func (c *Container) Getenv(name string) string {
	for _, variable := range c.Config.Env {
		if value, found := strings.CutPrefix(variable, name+"="); found {
			return value
		}
	}
	return ""
}

// IPs lists the container's own addresses. It has none while it is stopped, or
// if it shares the network of the host or of another container.
func (c *Container) IPs() (ips []string) {
	for _, network := range c.NetworkSettings.Networks {
		if network.IPAddress != "" {
			ips = append(ips, network.IPAddress)
		}
	}
	return ips
}

// Log returns the end of what the container has printed since a time.
func (c *Container) Log(ctx context.Context, since time.Time) (string, error) {
	output, err := exec.CommandContext(ctx, "docker", "logs", "--tail", maxLogLines, "--since", since.Format(time.RFC3339Nano), c.ID).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("docker logs: %w: %.200s", err, output)
	}
	return string(output), nil
}
