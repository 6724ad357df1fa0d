package mbwire

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

func TestExplain(t *testing.T) {
	for frames, want := range map[string]string{
		"01 04 0000 0002 71CB 01 04 04 4366 3334 1B38": "unit: 1, Modbus RTU|function: read input registers, request|address: 0x0000 (0)|count: 2 registers|CRC: right|" +
			"unit: 1, Modbus RTU|function: read input registers, reply|byte count: 4|" +
			"register 0x0000: 17254; with the next, high word first, the float 230.20001|register 0x0001: 13108|CRC: right",
		"01 03 1002 0004 4409": "unit: 1, Modbus RTU|function: read holding registers, request|address: 0x1002 (4098)|count: 4 registers|CRC: wrong|" +
			"the CRC is 44 09, but should be E1 09",
		"01 83 02 C0F1":    "unit: 1, Modbus RTU|function: read holding registers, refused|exception: exception 02: the unit has no such register|CRC: right",
		"00 06 0014 FC4A+": "unit: broadcast, Modbus RTU|function: write single register, request or reply|address: 0x0014 (20)|value: 64586, or -950 if signed|CRC: right",
		"11 10 0001 0002 04 000A 0102 C6F0 11 10 0001 0002 1298": "unit: 17, Modbus RTU|function: write multiple registers, request|address: 0x0001 (1)|count: 2 registers|" +
			"byte count: 4|register 0x0001: 10|register 0x0002: 258|CRC: right|" +
			"unit: 17, Modbus RTU|function: write multiple registers, reply|address: 0x0001 (1)|count: 2 registers|CRC: right",
		"0007 0000 0005 FF 03 02 0020": "transaction: 7, Modbus TCP|protocol: Modbus|length: 5 bytes follow|unit: 255|" +
			"function: read holding registers, reply|byte count: 2|register +0: 32",
		"01 03 04 0020+": "unit: 1, Modbus RTU|function: read holding registers|data: 3 bytes|CRC: right|" +
			"3 bytes of data are neither a request nor a reply of read holding registers",
		"01 11+": "unit: 1, Modbus RTU|function: function 17|data: 0 bytes|CRC: right",
		"01 03":  "a Modbus frame has at least 4 bytes, and this has 2",
	} {
		fields, err := Explain(unhex(frames))
		var lines []string
		for _, f := range fields {
			lines = append(lines, f.Name+": "+f.Meaning)
		}
		if err != nil {
			lines = append(lines, fmt.Sprint(err))
		}
		if got := strings.Join(lines, "|"); got != want {
			t.Errorf("%s:\n got %s\nwant %s", frames, got, want)
		}
	}
}

func FuzzExplainAccountsForEveryByte(f *testing.F) {
	f.Add(unhex("11 10 0001 0002 04 000A 0102 C6F0 11 10 0001 0002 1298"))
	f.Add(unhex("0007 0000 0006 01 03 0000 0001 0007 0000 0005 01 03 02 0020"))
	f.Fuzz(func(t *testing.T, b []byte) {
		fields, err := Explain(b)
		var joined []byte
		for _, f := range fields {
			joined = append(joined, f.Bytes...)
		}
		if !bytes.HasPrefix(b, joined) || err == nil && (len(joined) != len(b) || !Recognise(b)) {
			t.Errorf("% X is explained as % X, %v", b, joined, err)
		}
	})
}
