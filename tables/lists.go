package tables

import (
	"bytes"
	"encoding/binary"
	"math"
)

// DeviceListHead is the part of a module's device list before DATA.
type DeviceListHead struct {
	Version uint32
	Size    uint16
	Count   uint16
}

var deviceListHead = &Table{
	Name: "device list", Section: "7.2.3",
	fields: []Field{
		{0x00, "VERSION", dword, read, plain},
		{0x04, "SIZE", word, read, in("B")},
		{0x06, "COUNT", word, read, plain},
	},
	sized: true,
}

// ParseDeviceListHead reads the start of a device list.
func ParseDeviceListHead(image []byte) (DeviceListHead, error) {
	return unpack[DeviceListHead](deviceListHead, image)
}

// A Listing is one device of a device list (figures 19 and 20).
type Listing struct {
	Address  Address
	Clusters []Cluster // from endpoint 1
}

const addressSize = 8

// ParseDeviceList reads a whole device list, head and DATA.
func ParseDeviceList(image []byte) ([]Listing, error) {
	head, err := ParseDeviceListHead(image)
	if err != nil {
		return nil, err
	}
	data := image[DeviceListHeadSize:]
	if len(data) < int(head.Size) {
		return nil, malformed("the device list's SIZE is %d, but only %d bytes follow", head.Size, len(data))
	}
	var list []Listing
	for data = data[:head.Size]; len(data) > 0; {
		clusters, rest, ended := bytes.Cut(data[min(addressSize, len(data)):], []byte{0})
		if !ended || len(clusters) > math.MaxUint8 {
			return nil, malformed("entry %d of the device list has no EOF within SIZE and 255 endpoints", len(list)+1)
		}
		entry := Listing{Address(binary.BigEndian.Uint64(data)), make([]Cluster, len(clusters))}
		for i, c := range clusters {
			entry.Clusters[i] = Cluster(c)
		}
		list, data = append(list, entry), rest
	}
	if len(list) != int(head.Count) {
		return nil, malformed("the device list's COUNT is %d, but it holds %d devices", head.Count, len(list))
	}
	return list, nil
}

// DeviceListBytes returns the image of a device list, unless 16-bit offsets cannot reach it all.
func DeviceListBytes(version uint32, list []Listing) ([]byte, error) {
	var data []byte
	for _, entry := range list {
		data = binary.BigEndian.AppendUint64(data, uint64(entry.Address))
		for _, c := range entry.Clusters {
			data = append(data, byte(c))
		}
		data = append(data, 0)
	}
	if DeviceListHeadSize+len(data) > math.MaxUint16 {
		return nil, malformed("%d devices need %d bytes, more than a device list holds", len(list), len(data))
	}
	return append(pack(DeviceListHead{version, uint16(len(data)), uint16(len(list))}), data...), nil
}

// EventListHead is the part of a module's event list before the events, which
// follow newest first.
type EventListHead struct {
	Cap    uint16
	Latest uint16
}

var eventListHead = &Table{
	Name: "event list", Section: "7.2.4",
	fields: []Field{
		{0x00, "CAP", word, read, plain},
		{0x02, "LATEST", word, read, plain},
	},
	sized: true,
}

// ParseEventListHead reads the start of an event list.
func ParseEventListHead(image []byte) (EventListHead, error) {
	return unpack[EventListHead](eventListHead, image)
}

// Bytes returns the head's image.
func (h EventListHead) Bytes() []byte { return pack(h) }

// An Event is one entry of an event list. [Table.DecodeEvent] reads its Data.
// With Address, Endpoint and Cluster all 0, it announces a new device list (7.2.3.5).
type Event struct {
	Seq      uint16
	Address  Address
	Endpoint uint8
	Cluster  Cluster
	Data     [4]byte
}

var eventEntry = &Table{
	Name: "event", Section: "7.2.4.2",
	fields: []Field{ // figure 22
		{0x00, "SEQ", word, read, plain},
		{0x02, "ADDR", addressSize, read, opaque{}},
		{0x0A, "ENDPOINT", octet, read, plain},
		{0x0B, "CLUSTER", octet, read, plain},
		{0x0C, "DATA", 4, read, opaque{}},
	},
}

// ParseEvent reads one entry of an event list.
func ParseEvent(image []byte) (Event, error) { return unpack[Event](eventEntry, image) }

// Bytes returns the entry's image.
func (e Event) Bytes() []byte { return pack(e) }
