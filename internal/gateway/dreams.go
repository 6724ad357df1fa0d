package gateway

type dreamsPart struct{}

func (g *Gateway) addDreams() error { return nil }
