package up

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	recordName    = "cluster.json"
	recordVersion = 1
	maxPort       = 65535
	// maxNodes keeps a slip of the finger from starting thousands of processes.
	maxNodes = 200
)

// Shape is the layout of a local cluster.
type Shape struct {
	Shards   int `json:"shards"`
	Replicas int `json:"replicas"`
	Port     int `json:"port"`
}

func (s Shape) String() string {
	return fmt.Sprintf("--shards %d --replicas %d --port %d", s.Shards, s.Replicas, s.Port)
}

func (s Shape) size() int { return s.Shards * (1 + s.Replicas) }

func (s Shape) check() error {
	switch {
	case s.Shards < 1:
		return fmt.Errorf("--shards is %d; a cluster needs at least one", s.Shards)
	case s.Replicas < 0:
		return fmt.Errorf("--replicas is %d; it cannot be negative", s.Replicas)
	case s.Shards > maxNodes || s.Replicas > maxNodes || s.size() > maxNodes:
		return fmt.Errorf("--shards %d --replicas %d is more than the %d nodes that one machine may run", s.Shards, s.Replicas, maxNodes)
	}
	if highest := maxPort - local.BusPortOffset - s.size() + 1; s.Port < 1 || s.Port > highest {
		return fmt.Errorf("--port is %d; it must be between 1 and %d, to leave room for each node and its bus at port + %d", s.Port, highest, local.BusPortOffset)
	}
	return nil
}

// record is what a directory remembers of its cluster.
type record struct {
	Version int `json:"version"`
	Shape
	Formed bool `json:"formed"` // false until the nodes have been joined
	// Password and TLS say how the cluster was last protected. The secrets are not kept.
	Password bool `json:"password,omitempty"`
	TLS      bool `json:"tls,omitempty"`
}

// keepProtection keeps a forgotten flag from opening a protected cluster.
func (r *record) keepProtection(access client.Access, d directory) error {
	const refusal = "the cluster in %s last ran with %s; give %s again, or remove %q from %s to run it without"
	switch {
	case r.Formed && r.Password && access.Password == "":
		return fmt.Errorf(refusal, d.Name(), "a password", "--password", "password", recordName)
	case r.Formed && r.TLS && access.TLS == nil:
		return fmt.Errorf(refusal, d.Name(), "TLS", "--cacert, --cert and --key", "tls", recordName)
	}
	r.Password, r.TLS = access.Password != "", access.TLS != nil
	return nil
}

// directory is a cluster's directory, locked against a second `sluice up`.
type directory struct {
	*os.File
}

func openDirectory(path string) (directory, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return directory{}, err
	}
	if err := os.MkdirAll(path, 0o755); err != nil {
		return directory{}, err
	}
	file, err := os.Open(path)
	if err != nil {
		return directory{}, err
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		file.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return directory{}, fmt.Errorf("another `sluice up` is running in %s; stop it, or choose another --dir and --port", path)
		}
		return directory{}, fmt.Errorf("lock %s: %w", path, err)
	}
	return directory{file}, nil
}

func (d directory) recordPath() string { return filepath.Join(d.Name(), recordName) }

// resolve returns the record of the cluster that options ask for: the
// directory's own if it has one, which the options must not contradict.
func (d directory) resolve(options Options) (record, error) {
	text, err := os.ReadFile(d.recordPath())
	if errors.Is(err, fs.ErrNotExist) {
		return record{Version: recordVersion, Shape: options.Shape}, d.checkUnused(options.Shape)
	}
	if err != nil {
		return record{}, err
	}
	var saved record
	if err := json.Unmarshal(text, &saved); err != nil {
		return record{}, fmt.Errorf("%s is damaged: %w", d.recordPath(), err)
	}
	if saved.Version != recordVersion {
		return record{}, fmt.Errorf("%s has version %d, and this sluice reads version %d", d.recordPath(), saved.Version, recordVersion)
	}
	if err := saved.check(); err != nil {
		return record{}, fmt.Errorf("%s is damaged: %w", d.recordPath(), err)
	}
	if options.ShardsGiven && options.Shards != saved.Shards ||
		options.ReplicasGiven && options.Replicas != saved.Replicas ||
		options.PortGiven && options.Port != saved.Port {
		return record{}, fmt.Errorf("%s holds a cluster made with %v; leave those options out to bring it back, or choose another --dir", d.Name(), saved.Shape)
	}
	return saved, nil
}

// checkUnused keeps a new cluster from adopting the data of some other node.
func (d directory) checkUnused(shape Shape) error {
	for port := shape.Port; port < shape.Port+shape.size(); port++ {
		path := filepath.Join(d.Name(), strconv.Itoa(port))
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s exists, but there is no %s beside it; choose another --dir", path, recordName)
		}
	}
	return nil
}

// save replaces the record atomically.
func (d directory) save(r record) error {
	file, err := os.Create(d.recordPath() + ".tmp")
	if err != nil {
		return err
	}
	if err := errors.Join(json.NewEncoder(file).Encode(r), file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), d.recordPath()); err != nil {
		return err
	}
	return d.Sync()
}
