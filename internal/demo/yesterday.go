package demo

import (
	"time"

	"lampgate/internal/gateway"
)

const lampWatts = 100 // as the simulator rates them

// simulateYesterday gives the console's chart what the programs would have had
// the cabinet draw over the last day, since nobody watches a demo for that long.
func simulateYesterday(g *gateway.Gateway, cab *cabinet) {
	lights, now := g.Lighting(), time.Now()
	for at := now.Add(-24 * time.Hour); at.Before(now); at = at.Add(5 * time.Minute) {
		watts := 0
		for _, plan := range lights.Plan(lights.Site().NightOf(at)).Groups {
			watts += len(cab.Groups[plan.Group]) * lampWatts * plan.LevelAt(at) / 100
		}
		g.PowerHistory().Add(at, float64(watts))
	}
}
