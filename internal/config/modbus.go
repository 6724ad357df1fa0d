package config

// A Modbus is a [[modbus]] section.
type Modbus struct{}

func (r *reader) readModbus() {}

func (Modbus) describe(*printer) {}
