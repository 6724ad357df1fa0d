package config

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"
)

func TestSecretsAreNeverPrinted(t *testing.T) {
	c := mustParse(t, ".", baseWiring+`
[mqtt]
brokers = ["wss://h/mqtt"]
username = "u"
password = "qzqz"
[console]
password_hash = "`+someHash+`"`)
	wantEqual(t, c.MQTT.Password.Reveal(), "qzqz")

	var out strings.Builder
	for _, v := range []any{c.MQTT.Password, *c.MQTT, c.Console, struct{ hidden Secret }{c.MQTT.Password}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
			fmt.Fprintf(&out, verb, v)
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", v)
		if err := json.NewEncoder(&out).Encode(v); err != nil {
			t.Fatal(err)
		}
	}
	out.WriteString(describe(t, c))
	if strings.Contains(out.String(), "qzqz") || !strings.Contains(out.String(), "********") {
		t.Errorf("want stars and no secret in:\n%s", &out)
	}
}

func TestASecretInTheWrongPlaceIsNotEchoed(t *testing.T) {
	for _, keys := range []string{
		"[mqtt]\nbrokers = ['tcp://u:qzqz@h']",
		"[mqtt]\nbrokers = ['tcp://u:qzqz%@h']",
		"[mqtt]\nbrokers = ['ssl://h']\ncert_file = 'c'\nkey_file = '-----BEGIN PRIVATE KEY-----qzqz'",
		"[console]\npassword = 'qzqz'",
		"[console]\npassword_hash = 'qzqz'",
	} {
		if _, err := Parse([]byte(baseWiring+keys), t.TempDir()); err == nil || strings.Contains(err.Error(), "qzqz") {
			t.Errorf("%s: got %v, want a fault without the secret", keys, err)
		}
	}
}

func TestAPasswordFileIsOneLineHoweverItWasSaved(t *testing.T) {
	const wiring = baseWiring + "[mqtt]\nbrokers = ['tcp://h']\nusername = 'u'\npassword_file = 'p' #!"
	dir := t.TempDir()
	writeFile(t, dir, "p", "\uFEFF two words \r\n")
	wantEqual(t, mustParse(t, dir, wiring).MQTT.Password.Reveal(), " two words ")
	for _, text := range []string{"\n", "user\npassword\n"} {
		writeFile(t, dir, "p", text)
		wantFault(t, dir, wiring, "one line")
	}
}
