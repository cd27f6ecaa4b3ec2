package globalcmd

import (
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
)

func TestConfirmationsKeepTheirFormat(t *testing.T) {
	golden.JSON(t, "question.json", question{Revision: 3})
	golden.JSON(t, "answer.json", answer{Failures: []string{"why"}})
}

func TestASealedOptionOpensOnlyUnderItsNameAndSecret(t *testing.T) {
	own := newSecrets("secret")
	sealed, err := own.seal("masterauth", "password")
	if err != nil {
		t.Fatal(err)
	}
	if value, err := own.open("masterauth", sealed); value != "password" {
		t.Errorf("got %q (%v)", value, err)
	}
	if _, err := own.open("masteruser", sealed); err == nil {
		t.Error("it opened under another name")
	}
	if _, err := newSecrets("other").open("masterauth", sealed); err == nil {
		t.Error("it opened under another secret")
	}
}
