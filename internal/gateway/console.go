package gateway

type consolePart struct{}

func (g *Gateway) addConsole() error { return nil }
