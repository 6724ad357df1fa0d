package gateway

type lightingPart struct{}

func (g *Gateway) addLighting() error { return nil }
