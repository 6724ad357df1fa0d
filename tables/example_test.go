package tables_test

import (
	"fmt"

	"lampgate/tables"
)

func ExampleTable_Decode() {
	image := []byte{0x03, 0xE8, 0x00, 0x3C, 0x97, 0x06, 0x01, 0x02, 0x00, 0xFD, 0x80, 0x00}
	attrs, err := tables.ForCluster(tables.Sensor).Decode(image)
	fmt.Println(attrs, err)
	// Output: map[FREQ:60 SAMP:1000 TEMP:[25.3,null]] <nil>
}

func ExampleTable_Encode() {
	dimmer := tables.ForCluster(tables.Dimmer)
	fmt.Println(dimmer.Encode(nil, tables.Attrs{"LEVEL": tables.Number(60)}))
	fmt.Println(dimmer.Encode(nil, tables.Attrs{"LEVEL": tables.Number(160)}))
	// Output:
	// [{2 [60] false}] <nil>
	// [] bad value: LEVEL is 160; expected a whole number from 0 to 100
}

// At 30 bytes a time, a meter needs two transfers. The second
// starts early, so that KVAH is not read in halves.
func ExampleTable_Split() {
	meter := tables.ForCluster(tables.SinglePhaseMeter)
	size, _ := meter.Size()
	fmt.Println(meter.Split(tables.Span{Size: size}, 30))
	// Output: [{0 28} {28 12}]
}

func ExampleParseAddress() {
	fmt.Println(tables.ParseAddress("00:12:4b:00:00:a1"))
	// Output: 000000124B0000A1 <nil>
}
