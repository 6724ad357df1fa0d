package gateway

import (
	"lampgate/internal/console/api"
	"lampgate/wan/dreams"
)

// dreamsStatus returns nil if the wiring has no DREAMS.
func (v view) dreamsStatus() *api.Dreams {
	if v.Dreams() == nil {
		return nil
	}
	s := v.Dreams().Status()
	d := &api.Dreams{
		Connected: s.Link.Connected, Remote: s.Link.Remote, BadFrames: s.Link.BadFrames,
		Since: v.shown(s.Link.Since), LastHeard: v.shown(s.Link.LastHeard),
	}
	for _, site := range s.Sites {
		d.Sites = append(d.Sites, siteSummary(site))
	}
	return d
}

func siteSummary(s dreams.SiteStatus) api.Site {
	return api.Site{
		Address: s.Address, Profile: string(s.Profile), Live: s.Live, Error: errorText(s.Err),
		Backlog: s.Snapshots.Waiting + s.Events.Waiting + s.Held, Dropped: s.Snapshots.Dropped + s.Events.Dropped,
	}
}

func (v view) Sites() (sites []api.Site) {
	if v.Dreams() == nil {
		return nil
	}
	for _, s := range v.Dreams().Status().Sites {
		site := siteSummary(s)
		for _, row := range s.Points {
			p := api.Point{Point: row.Point.String(), Name: row.Name, Value: row.Value, Unit: row.Unit, Stale: row.Stale}
			if !row.Unbound {
				p.Source = row.Source
			}
			site.Points = append(site.Points, p)
		}
		sites = append(sites, site)
	}
	return sites
}
