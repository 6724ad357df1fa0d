package tables

import "fmt"

// A Quantity is what a sensor or a threshold alarm measures (tables 35 and 39).
type Quantity uint8

// The quantities of the standard.
const (
	Temperature Quantity = iota + 1
	Humidity
	Illuminance
	Irradiance
	Insolation
	CarbonDioxide
	CarbonMonoxide
)

var quantities = map[Quantity]struct {
	name string
	form number
}{
	Temperature:    {"TEMP", signed(1, "°C").within(-450, 1500)},
	Humidity:       {"RH", signed(1, "%").within(0, 1000)},
	Illuminance:    {"LUX", signed(0, "lx").within(0, 20000)},
	Irradiance:     {"IRRADIANCE", signed(0, "W/m²").within(0, 6000)},
	Insolation:     {"INSOLATION", signed(1, "MJ/m²").within(0, 32767)},
	CarbonDioxide:  {"CO2", signed(0, "ppm").within(0, 2000)},
	CarbonMonoxide: {"CO", signed(0, "ppm").within(0, 2000)},
}

// String returns the name of the quantity's attribute.
func (q Quantity) String() string {
	if known, ok := quantities[q]; ok {
		return known.name
	}
	return fmt.Sprintf("QUANTITY.%d", uint8(q))
}

// form leaves a quantity that the standard lacks as bare counts.
func (q Quantity) form() number {
	if known, ok := quantities[q]; ok {
		return known.form
	}
	return signed(0, "")
}

var sensor = &Table{
	Name: "sensor", Section: "8.2.4",
	fields: []Field{
		{0x00, "SAMP", word, readWrite, in("ms")},
		{0x02, "FREQ", word, readWrite, in("s")},
		{0x04, "CLUSTER", octet, layout, always(0x97)},
		{sensorSize, "SIZE", octet, layout, plain},
	},
	sized: true,
	more:  sensorBlocks,
}

const sensorSize, sensorData = 0x05, 0x06

// sensorBlocks lays out DATA: a quantity, a count, that many words; and again (figures 26 and 27).
func sensorBlocks(image []byte) ([]Field, error) {
	end := sensorData + int(image[sensorSize])
	if end > len(image) {
		return nil, malformed("the sensor's SIZE is %d, but only %d bytes follow", image[sensorSize], len(image)-sensorData)
	}
	var fields []Field
	for at := sensorData; at < end; {
		if at+2 > end || image[at+1] == 0 || at+2+word*int(image[at+1]) > end {
			return nil, malformed("the sensor's block at offset %d is empty or runs past SIZE", at)
		}
		q := Quantity(image[at])
		f := Field{at + 2, q.String(), word * int(image[at+1]), read, samples(q.form())}
		fields = append(fields, f)
		at = f.end()
	}
	return fields, nil
}

// A Block is one quantity of a sensor, and the number of its probes.
type Block struct {
	Quantity Quantity
	Count    uint8
}

// BlankSensor returns the image of a sensor that has no values yet.
// The blocks must fit in 255 bytes.
func BlankSensor(blocks ...Block) []byte {
	image := sensor.Blank()
	for _, b := range blocks {
		image = append(image, byte(b.Quantity), b.Count)
		for range b.Count {
			image = append(image, 0x80, 0x00)
		}
	}
	image[sensorSize] = byte(len(image) - sensorData)
	return image
}

// samples is the form of a block's words.
type samples number

func (s samples) decode(b []byte) Value {
	items := make([]Value, len(b)/word)
	for i := range items {
		items[i] = number(s).decode(b[i*word:][:word])
	}
	return List(items...)
}

func (s samples) encode(b []byte, v Value) error {
	if v.kind != kindList || len(v.list) != len(b)/word {
		return fmt.Errorf("expected a list of %d", len(b)/word)
	}
	for i, item := range v.list {
		if err := number(s).store(b[i*word:][:word], item); err != nil {
			return err
		}
	}
	return nil
}
