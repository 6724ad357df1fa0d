package config

import (
	"crypto/tls"
	"reflect"
)

// SameLinks reports whether other differs from c in no more than names,
// groups, lighting, faults and the log level: what a running gateway can take
// in place, without dropping a connection.
func (c *Config) SameLinks(other *Config) bool {
	a, b := c.links(), other.links()
	if a.MQTT != nil && b.MQTT != nil && sameTLS(a.MQTT.TLS, b.MQTT.TLS) {
		same := *b.MQTT
		same.TLS, b.MQTT = a.MQTT.TLS, &same
	}
	return c.Gateway.Location.String() == other.Gateway.Location.String() && reflect.DeepEqual(a, b)
}

// links is c without what SameLinks ignores. A section that is added later
// is thus compared, which errs on the side of a restart.
func (c *Config) links() Config {
	l := *c
	l.Devices, l.Groups, l.Lighting, l.Faults = nil, nil, Lighting{}, Faults{}
	l.Gateway.Location, l.Gateway.LogLevel, l.Gateway.PoleList = nil, 0, ""
	return l
}

// sameTLS is needed because a pool of authorities holds functions, which are never deeply equal.
func sameTLS(a, b *tls.Config) bool {
	return a != nil && b != nil && a.RootCAs.Equal(b.RootCAs) && reflect.DeepEqual(a.Certificates, b.Certificates)
}
