package info

import (
	"strings"
	"testing"
)

func TestRenderOrdersAndSelectsSections(t *testing.T) {
	var r Registry
	r.Add("Migration", func(f *Fields) { f.Bool("moving", true) })
	r.Add(Memory, func(f *Fields) { f.Bytes("used", 1536<<10) })
	r.Add(Memory, func(f *Fields) { f.Text("a:b\n", "c\r\nrole:master") })

	want := "# Memory\r\nused:1572864\r\nused_human:1.50M\r\na_b_:c  role:master\r\n\r\n# Migration\r\nmoving:1\r\n"
	var reused Fields
	render := func(names ...string) string {
		r.Render(&reused, names...)
		return string(reused)
	}
	if got := render("migration", "MEMORY", "memory", "nothing"); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	for names, wantStats := range map[string]bool{"": false, "default": false, "all": true, "default commandstats": true} {
		text := render(strings.Fields(names)...)
		if strings.Contains(text, "# Commandstats") != wantStats || !strings.Contains(text, "# Keyspace") {
			t.Errorf("INFO %s = %q", names, text)
		}
	}
}

func TestGetFindsWholeNames(t *testing.T) {
	var f Fields
	f.Bytes("used", 2048)
	f.Textf("address", "%s:%d", "host\nrole", 1)
	f.Text("empty", "")
	for name, want := range map[string]string{"used": "2048", "used_human": "2.00K", "address": "host role:1", "empty": "", "use": "", "role": ""} {
		if got := f.Get(name); got != want {
			t.Errorf("%s = %q, want %q", name, got, want)
		}
	}
}
