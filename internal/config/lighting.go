package config

// Lighting is the [[program]] sections, and what goes with them.
type Lighting struct{}

func (r *reader) readLighting() {}

func (Lighting) describe(*printer) {}
