package config

// Faults is the section [faults].
type Faults struct{}

func (r *reader) readFaults() {}

func (Faults) describe(*printer) {}
