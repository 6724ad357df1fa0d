package gateway

type faultsPart struct{}

func (g *Gateway) addFaults() error { return nil }
