package config

// Dreams is the section [dreams].
type Dreams struct{}

func (r *reader) readDreams() {}

func (*Dreams) describe(*printer) {}
