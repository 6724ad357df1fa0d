package tables

import (
	"encoding/binary"
	"slices"
)

// The ids of the fixed tables (tables 9 and 10).
const (
	VersionID    = 0x0000
	ProtocolID   = 0x0100
	DeviceListID = 0x0101
	EventListID  = 0x0102
	InfoID       = 0x1000 // endpoint n of a device, and buffer n of a module, is InfoID + n
)

// The sizes of the fixed tables, or of the part before their list.
const (
	VersionSize        = 8
	ProtocolSize       = 16
	DeviceListHeadSize = 8
	EventListHeadSize  = 4
	EventSize          = 16
	ModuleInfoSize     = 0x22
	DeviceInfoHeadSize = 0x20
	DescriptorSize     = 4
)

// Version is the version table of a module or a device.
type Version struct{ Layout, Version uint32 }

// ModuleVersion returns what a module's version table must hold (7.2.1).
func ModuleVersion() Version { return Version{0xFF000001, 0xF0120100} }

// DeviceVersion returns what a device's version table must hold (7.3.1).
func DeviceVersion() Version { return Version{0xFD000001, 0xD0120100} }

var version = &Table{
	Name: "version", Section: "7.2.1",
	fields: []Field{
		{0x00, "LAYOUT", dword, read, plain},
		{0x04, "VERSION", dword, read, plain},
	},
}

// ParseVersion reads a version table.
func ParseVersion(image []byte) (Version, error) { return unpack[Version](version, image) }

// Bytes returns the table's image.
func (v Version) Bytes() []byte { return pack(v) }

// Protocol is what a module can do.
type Protocol struct {
	Version uint32
	SimOp   uint16
	MaxLen  uint16
	Timeout uint16 // SESSION_TIMEOUT in seconds
	MapCap  uint16
	MapSize uint16
	Atomic  uint16
}

var protocol = &Table{
	Name: "protocol", Section: "7.2.2",
	fields: []Field{
		{0x00, "P.VER", dword, read, plain},
		{0x04, "SIM.OP", word, read, plain.within(1, 65535)},
		{0x06, "MAX.LEN", word, read, in("B").within(32, 65535)},
		{0x08, "TIMEOUT", word, read, in("s").within(1, 65535)},
		{0x0A, "MAP.CAP", word, read, plain.within(1, 256)},
		{0x0C, "MAP.SIZE", word, read, in("B").within(32, 65535)},
		{0x0E, "ATOMIC", word, read, in("B")},
	},
}

// ParseProtocol reads a module's protocol table, and refuses limits that the standard forbids.
func ParseProtocol(image []byte) (Protocol, error) {
	p, err := unpack[Protocol](protocol, image)
	p.MapCap = min(p.MapCap, 255) // buffer ids end at 0x10FF (7.2.6)
	return p, err
}

// Bytes returns the table's image.
func (p Protocol) Bytes() []byte { return pack(p) }

// unpack checks image against t, and fills a struct that has t's fields in their order.
func unpack[S any](t *Table, image []byte) (s S, err error) {
	if _, err := t.layOut(image); err != nil {
		return s, err
	}
	for _, f := range t.fields {
		if n, ok := f.form.(number); ok {
			lo, hi, _ := n.limits(f.Size)
			if got := int64(getUint(f.in(image))); got < lo || got > hi {
				return s, malformed("%s is %d, but section %s allows %d to %d", f.Name, got, t.Section, lo, hi)
			}
		}
	}
	_, err = binary.Decode(image, binary.BigEndian, &s)
	return s, err
}

// pack is the inverse of unpack.
func pack[S any](s S) []byte {
	image, err := binary.Append(nil, binary.BigEndian, s)
	if err != nil {
		panic(err) // S is one of this package's structs of fixed size
	}
	return image
}

// Info is what a module (7.2.5) or a device (7.3.2) says of itself.
type Info struct {
	Model     string // cut to 16 bytes
	Type      string // the medium, from appendix A.1; cut to 4 bytes
	Address   Address
	Status    uint16
	Endpoints []Descriptor // from endpoint 1; a module has none
}

// A Descriptor describes an endpoint (figures 24 and 25).
type Descriptor struct {
	Cluster Cluster
	Flags   Flags
	Size    uint16
}

// Flags are the control flags of an endpoint.
type Flags uint8

// The flags of figure 25.
const (
	FlagDisabled Flags = 0x80
	FlagReports  Flags = 0x40
	FlagReadOnly Flags = 0x20
)

var infoHead = []Field{ // the head of tables 15 and 19
	{0x00, "MODEL", 16, read, text{}},
	{0x10, "TYPE", 4, read, text{}},
	{0x14, "ADDR", 8, layout, opaque{}},
	{0x1C, "STATUS", word, readWrite, status{}},
}

var moduleInfo = &Table{
	Name: "module information", Section: "7.2.5",
	fields: slices.Concat(infoHead, []Field{{0x1E, "RESERVE", dword, layout, plain}}),
}

var deviceInfo = &Table{
	Name: "device information", Section: "7.3.2",
	fields: slices.Concat(infoHead, []Field{{0x1E, "SIZE", word, layout, plain}}),
	sized:  true,
}

// ParseModuleInfo reads a module's information table.
func ParseModuleInfo(image []byte) (Info, error) { return moduleInfo.info(image) }

// ParseDeviceInfo reads a device's information table. It returns the
// descriptors that both SIZE and the image cover.
func ParseDeviceInfo(image []byte) (Info, error) {
	info, err := deviceInfo.info(image)
	if err != nil {
		return Info{}, err
	}
	list := image[DeviceInfoHeadSize:]
	list = list[:min(len(list), int(deviceInfo.get(image, "SIZE")))]
	info.Endpoints = make([]Descriptor, len(list)/DescriptorSize)
	_, err = binary.Decode(list, binary.BigEndian, info.Endpoints)
	return info, err
}

// ModuleBytes returns the image of a module's information table.
func (i Info) ModuleBytes() []byte { return moduleInfo.infoImage(i) }

// DeviceBytes returns the image of a device's information table.
func (i Info) DeviceBytes() []byte {
	image := deviceInfo.infoImage(i)
	deviceInfo.put(image, "SIZE", uint64(len(i.Endpoints)*DescriptorSize))
	return append(image, pack(i.Endpoints)...)
}

func (t *Table) info(image []byte) (Info, error) {
	if _, err := t.layOut(image); err != nil {
		return Info{}, err
	}
	return Info{
		Model:   t.text(image, "MODEL"),
		Type:    t.text(image, "TYPE"),
		Address: Address(t.get(image, "ADDR")),
		Status:  uint16(t.get(image, "STATUS")),
	}, nil
}

func (t *Table) infoImage(i Info) []byte {
	image := t.Blank()
	copy(t.bytes(image, "MODEL"), i.Model)
	copy(t.bytes(image, "TYPE"), i.Type)
	t.put(image, "ADDR", uint64(i.Address))
	t.put(image, "STATUS", uint64(i.Status))
	return image
}

func (t *Table) text(image []byte, name string) string {
	return text{}.decode(t.bytes(image, name)).text
}

// ForModule returns the declaration of one of a module's five fixed tables, or
// nil. Those of the two lists end before their entries.
func ForModule(id uint16) *Table {
	return map[uint16]*Table{
		VersionID:    version,
		ProtocolID:   protocol,
		DeviceListID: deviceListHead,
		EventListID:  eventListHead,
		InfoID:       moduleInfo,
	}[id]
}
