package gateway

type modbusPart struct{}

func (g *Gateway) addModbus() error { return nil }
