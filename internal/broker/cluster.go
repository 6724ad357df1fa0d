package broker

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats-server/v2/server"
)

const (
	clusterSize = 3
	// apiTimeout outlasts an election. With the default of 5 s, a subscription
	// is refused when the node that is first asked to lead its consumer is down.
	apiTimeout = 25 * time.Second
	// messageStream is where NATS keeps QoS 1 messages.
	messageStream = "$MQTT_msgs"
)

// A Cluster is three brokers that act as one, and go on without any one of them.
type Cluster []*Broker

// StartCluster returns a cluster on loopback whose every node takes MQTT clients.
func StartCluster() (c Cluster, err error) {
	for range 3 { // another program may take a port between our choosing and using it
		if c, err = startNodes(); err == nil {
			break
		}
		c.Close()
	}
	if err != nil {
		return nil, err
	}
	deadline := time.Now().Add(startTimeout)
	for _, b := range c {
		for !c.hasLeader() || b.probe() != nil {
			if time.Now().After(deadline) {
				c.Close()
				return nil, errors.New("broker: the cluster did not form")
			}
			time.Sleep(50 * time.Millisecond)
		}
	}
	return c, nil
}

func startNodes() (c Cluster, err error) {
	var routes []*url.URL
	var ports []int
	for range clusterSize {
		l, err := net.Listen("tcp", loopback+":0")
		if err != nil {
			return nil, fmt.Errorf("broker: %w", err)
		}
		routes = append(routes, &url.URL{Scheme: "nats", Host: l.Addr().String()})
		ports = append(ports, l.Addr().(*net.TCPAddr).Port)
		_ = l.Close()
	}
	for i, port := range ports {
		b, err := start(&server.Options{
			ServerName: fmt.Sprint("node-", i+1), Host: loopback, Port: server.RANDOM_PORT,
			Cluster: server.ClusterOpts{Name: "lampsim", Host: loopback, Port: port}, Routes: routes,
			MQTT: server.MQTTOpts{Host: loopback, Port: server.RANDOM_PORT, StreamReplicas: clusterSize, JSAPITimeout: apiTimeout},
		})
		if err != nil {
			return c, err
		}
		c = append(c, b)
	}
	return c, nil
}

func (c Cluster) hasLeader() bool {
	return slices.ContainsFunc(c, func(b *Broker) bool { return len(b.server.JetStreamClusterPeers()) == clusterSize })
}

// probe connects once. The first client makes NATS set up its streams.
func (b *Broker) probe() error {
	client := paho.NewClient(paho.NewClientOptions().AddBroker(b.URL()).SetProtocolVersion(4).
		SetAutoReconnect(false).SetConnectTimeout(10 * time.Second))
	token := client.Connect()
	token.Wait()
	client.Disconnect(1000)
	return token.Error()
}

// Leader returns the index of the node that stores each message first, which
// is the worst one to lose, or -1 during an election.
func (c Cluster) Leader() int {
	return slices.IndexFunc(c, func(b *Broker) bool {
		return b.server.JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, messageStream)
	})
}

// URLs returns those of all nodes.
func (c Cluster) URLs() []string {
	urls := make([]string, len(c))
	for i, b := range c {
		urls[i] = b.URL()
	}
	return urls
}

// Close stops every node.
func (c Cluster) Close() {
	for _, b := range c {
		b.Close()
	}
}
