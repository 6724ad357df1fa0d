package fieldproto_test

import (
	"context"
	"fmt"
	"net"

	"lampgate/fieldproto"
)

// versionOnly is a module that has no tables.
type versionOnly struct{ fieldproto.Handler }

func (versionOnly) Version() uint32 { return fieldproto.ProtocolVersion }

func (versionOnly) ReadTable(_, _, _ uint16) ([]byte, fieldproto.Code) {
	return nil, fieldproto.CodeNoTable
}

// Both ends of a link. The gateway finds out which CRC the module uses.
func Example() {
	ctx := context.Background()
	gateway, module := net.Pipe()
	go func() {
		_ = fieldproto.Serve(ctx, module, fieldproto.Config{CRC: fieldproto.CRCFFFF}, fieldproto.Limits{}, versionOnly{})
	}()

	client := fieldproto.NewClient(gateway, fieldproto.Config{})
	defer client.Close()
	version, err := client.GetVersion(ctx)
	fmt.Printf("version 0x%X, CRC from %v, error %v\n", version, client.CRC(), err)

	_, err = client.ReadTable(ctx, 0x0100, 0, 16)
	fmt.Println(err)
	// Output:
	// version 0xA0120100, CRC from 0xFFFF, error <nil>
	// read table: module has no such table or buffer; check its firmware version and MAP.CAP (0x04)
}

func ExampleExplain() {
	e, _ := fieldproto.Explain([]byte{0xAA, 0xAA, 0x00, 0x06, 0x06, 0x22, 0x10, 0x01, 0x58, 0xAD})
	fmt.Println(e)
	// Output:
	// map status request SEQ=6 BUF=0x1001
	//   SFD      AA AA                    0xAAAA
	//   LEN      00 06                    6
	//   SEQ      06                       6
	//   FCF      22                       0x22 (map status request)
	//   BUF      10 01                    0x1001
	//   CRC      58 AD                    0x58AD (right, from 0xFFFF)
}
