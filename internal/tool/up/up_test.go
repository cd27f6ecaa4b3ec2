package up

import (
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestRefusalsNameTheCause(t *testing.T) {
	port := testkit.Ports(t, 2)
	listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port+1))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	const formed = `{"version":1,"shards":3,"replicas":1,"port":7001,"formed":true}`
	pair := Options{Shape: Shape{Shards: 1, Replicas: 1, Port: port}, ShardsGiven: true}

	for name, test := range map[string]struct {
		options    Options
		file, text string
		want       string
	}{
		"no shards":             {options: Options{Shape: Shape{0, 1, port}}, want: "--shards is 0"},
		"negative":              {options: Options{Shape: Shape{1, -1, port}}, want: "--replicas is -1"},
		"too many":              {options: Options{Shape: Shape{150, 1, port}}, want: "200 nodes"},
		"no room for bus":       {options: Options{Shape: Shape{3, 1, 55531}}, want: "between 1 and 55530"},
		"port in use":           {options: pair, want: "port " + strconv.Itoa(port+1) + " is in use"},
		"HTTP port in use":      {options: Options{Shape: Shape{1, 0, port}, HTTPPort: port + 1, HTTPPortGiven: true}, want: "in use; choose another --http-port"},
		"HTTP port on a node's": {options: Options{Shape: Shape{1, 0, port}, HTTPPort: port, HTTPPortGiven: true}, want: "overlap"},
		"other shape":           {pair, recordName, formed, "made with --shards 3 --replicas 1 --port 7001"},
		"newer record":          {pair, recordName, `{"version":2}`, "has version 2"},
		"damaged record":        {pair, recordName, formed[:20], "is damaged"},
		"stranger's data":       {pair, strconv.Itoa(port), "", "no cluster.json beside it"},
	} {
		t.Run(name, func(t *testing.T) {
			test.options.Dir = t.TempDir()
			files := 0
			if test.file != "" {
				files++
				if err := os.WriteFile(filepath.Join(test.options.Dir, test.file), []byte(test.text), 0o644); err != nil {
					t.Fatal(err)
				}
			}
			if err := Run(t.Context(), test.options, io.Discard); err == nil || !strings.Contains(err.Error(), test.want) {
				t.Errorf("got %v, want %q", err, test.want)
			}
			if entries, _ := os.ReadDir(test.options.Dir); len(entries) != files {
				t.Errorf("a refused run left %v", entries)
			}
		})
	}
}

func TestDirectoryServesOneRunAtATime(t *testing.T) {
	dir, err := openDirectory(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer dir.Close()
	if _, err := openDirectory(dir.Name()); err == nil || !strings.Contains(err.Error(), "another `sluice up`") {
		t.Fatalf("got %v", err)
	}
}

func TestPrintedCommandSurvivesTheShell(t *testing.T) {
	got, err := exec.Command("sh", "-c", shellCommand([]string{"printf", "[%s]", "", "it's", "a b", "$HOME", "*"})).Output()
	if want := "[][it's][a b][$HOME][*]"; string(got) != want {
		t.Fatalf("got %q, %v, want %q", got, err, want)
	}
}
