// Package compose finds the containers of a running Compose project, and acts
// on them with the docker program.
//
// Compose itself is asked only which project is meant, so its own rules apply:
// the working directory, .env, COMPOSE_FILE and COMPOSE_PROJECT_NAME.
package compose

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
)

const (
	projectLabel = "com.docker.compose.project"
	serviceLabel = "com.docker.compose.service"
	// notOneOff leaves out the containers of `compose run`.
	notOneOff = "com.docker.compose.oneoff=False"
)

// Command returns the words that run Compose: v2 if it is there, or else docker-compose.
func Command(ctx context.Context) ([]string, error) {
	if _, err := run(ctx, "docker", "compose", "version"); err == nil {
		return []string{"docker", "compose"}, nil
	}
	if _, err := exec.LookPath("docker-compose"); err != nil {
		return nil, errors.New("neither `docker compose` nor docker-compose is installed")
	}
	return []string{"docker-compose"}, nil
}

// Find returns the project's containers, running or not, in the order of their services' names.
func Find(ctx context.Context) ([]Container, error) {
	command, err := Command(ctx)
	if err != nil {
		return nil, err
	}
	ids, err := run(ctx, append(command, "ps", "-q")...)
	if err != nil {
		return nil, err
	}
	if ids == "" {
		return nil, fmt.Errorf("the Compose project is not running; start it with `%s up -d`", strings.Join(command, " "))
	}
	// The versions of Compose differ on whether ps shows stopped containers and other profiles.
	some, err := Inspect(ctx, strings.Fields(ids)[0])
	if err != nil {
		return nil, err
	}
	project := projectLabel + "=" + some[0].Config.Labels[projectLabel]
	if ids, err = run(ctx, "docker", "ps", "-aq", "--filter", "label="+project, "--filter", "label="+notOneOff); err != nil {
		return nil, err
	}
	containers, err := Inspect(ctx, strings.Fields(ids)...)
	slices.SortFunc(containers, func(a, b Container) int { return strings.Compare(a.Service(), b.Service()) })
	return containers, err
}

// Docker runs the docker program.
func Docker(ctx context.Context, args ...string) error {
	_, err := run(ctx, append([]string{"docker"}, args...)...)
	return err
}

func run(ctx context.Context, argv ...string) (string, error) {
	var complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Stderr = &complaint
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w: %s", argv[0], argv[1], err, strings.Join(strings.Fields(complaint.String()), " "))
	}
	return strings.TrimSpace(string(output)), nil
}
