package config

import (
	"crypto/tls"
	"crypto/x509"
	"strings"
	"time"

	"lampgate/internal/allow"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
	"lampgate/wan/dnp3"
	"lampgate/wan/dreams"
)

// Dreams is the section [dreams], with its sites.
type Dreams struct {
	dreams.Config
	Listen string
	Allow  allow.List

	// These are not a [tls.Config], whose pool a reload could not compare.
	certificates []tls.Certificate
	authorities  string // in PEM

	profiled profiledDevices
}

// TLS returns nil for plain TCP. With a ca_file, the master must show a certificate.
func (d *Dreams) TLS() *tls.Config {
	if d.certificates == nil {
		return nil
	}
	c := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: d.certificates}
	if d.authorities != "" {
		c.ClientAuth, c.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
		c.ClientCAs.AppendCertsFromPEM([]byte(d.authorities))
	}
	return c
}

const (
	defaultMaster   = 3
	fewestSnapshots = 1024 // that the document allows
	mostRecords     = 1_000_000
)

func (r *reader) readDreams() {
	t := r.root.Table("dreams")
	if !t.Exists() {
		return
	}
	d := &Dreams{Listen: r.listen(t, "127.0.0.1:20000"), certificates: r.keyPair(t), profiled: r.profiledDevices()}
	d.Allow = r.allow(t, d.Listen)
	onlyWith(t, "cert_file", "ca_file")
	if r.authorities(t) != nil {
		d.authorities, _ = r.pemFile(t.Value("ca_file"))
	}
	d.ReportEvery = t.Duration("report_every", dreams.DefaultReportEvery, time.Second, dreams.DefaultReportEvery)
	if d.ReportEvery%time.Second != 0 {
		t.Faultf("report_every", "expected whole seconds, since a timestamp has no fraction")
	}
	d.ConfirmTimeout = t.Duration("confirm_timeout", 5*time.Second, 10*time.Millisecond, 10*time.Minute)
	d.KeepSnapshots = t.Int("keep_snapshots", dreams.DefaultKeepSnapshots, fewestSnapshots, mostRecords)
	d.KeepEvents = t.Int("keep_events", dreams.DefaultKeepEvents, 16, mostRecords)

	lines := map[uint16]int{}
	for _, st := range t.Tables("site") {
		site := siteReader{r, d.profiled, map[string]tomlfile.Value{}}.read(st)
		if line, taken := lines[site.Address]; taken {
			st.Faultf("address", "%d is already the address of the site on line %d", site.Address, line)
		} else if site.Address == site.Master {
			st.Faultf("address", "%d is the address of the master; an outstation needs another, usually from 4", site.Master)
		}
		lines[site.Address] = st.Line()
		d.Sites = append(d.Sites, site)
	}
	if len(d.Sites) == 0 {
		t.Faultf("site", "expected at least one [[dreams.site]] section")
	}
	r.cfg.Dreams = d
}

// A siteReader remembers where each key of a site was, for the faults that
// only the whole site can tell.
type siteReader struct {
	*reader
	profiled profiledDevices
	values   map[string]tomlfile.Value // by [dreams.Fault.Key]
}

func (r siteReader) read(t *tomlfile.Table) dreams.Site {
	t.Require("address", "profile")
	site := dreams.Site{
		Address:       uint16(t.Int("address", dnp3.MaxAddress, 0, dnp3.MaxAddress)),
		Master:        uint16(t.Int("master", defaultMaster, 0, dnp3.MaxAddress)),
		Profile:       dreams.Profile(t.Enum("profile", "", string(dreams.Renewable), string(dreams.Storage), string(dreams.Microgrid))),
		LineVoltages:  t.Enum("voltages", "phase", "phase", "line") == "line",
		Reversed:      t.Bool("reversed", false),
		CounterEvents: t.Bool("counter_events", false),
	}
	onlyWith(t, "meter", "voltages", "reversed")
	site.Meter, _ = r.endpoint(t.Value("meter"), 0)
	if d, ok := r.profiled[site.Meter.Device]; ok && (d.named != 2 || site.Meter.Endpoint > 1) {
		t.Faultf("meter", "that is not a meter; a Modbus device whose profile is a meter's has one at endpoint 1")
	} else if err := r.profiled.checkOmit(site); err != nil {
		t.Faultf("meter", "%v", err)
	}
	for _, v := range t.List("inverters") {
		ref, ok := r.endpoint(v, 1)
		if d, profiled := r.profiled[ref.Device]; profiled && ref.Endpoint != d.named {
			v.Faultf("the settings of this Modbus device are at endpoint %d", d.named)
		}
		if ok {
			site.Inverters = append(site.Inverters, ref)
		}
	}
	site.Points = byPoint(r, t, "points", r.binding)
	site.Scale = byPoint(r, t, "scale", func(v tomlfile.Value) float64 { return factor(v, 1) })
	site.Controls = byPoint(r, t, "controls", func(v tomlfile.Value) dreams.Control { return r.control(v, site.Inverters) })
	site.Plant = r.plant(t.Table("plant"), site.Profile)

	r.check(t, site)
	return site
}

func (r siteReader) check(t *tomlfile.Table, site dreams.Site) {
	for _, f := range site.Faults() {
		if v, ok := r.values[f.Key]; ok {
			v.Faultf("%s", f.Reason)
		} else {
			t.Faultf(f.Key, "%s", f.Reason)
		}
	}
	for _, row := range site.Table(siteDirectory{tables.Address.String, r.profiled, site.Meter}) {
		for section, attributes := range map[string][]dreams.Attribute{
			"points.": site.Points[row.Point].Sum, "controls.": site.Controls[row.Point].To,
		} {
			for _, a := range attributes {
				if err := r.profiled.checkUnit(a, row); err != nil {
					r.values[section+row.Point.String()].Faultf("%v", err)
				}
			}
		}
	}
}

func (d *Dreams) describe(p *printer) {
	if d == nil {
		return
	}
	p.section("DREAMS")
	p.listener(d.Listen, d.Allow)
	p.certificate(d.TLS())
	if d.authorities != "" {
		p.row("master", "must show a certificate from ca_file")
	}
	if d.ReportEvery < dreams.DefaultReportEvery {
		p.field("snapshots", "every %s, for commissioning only; DREAMS expects 15m", d.ReportEvery)
	} else {
		p.field("snapshots", "every %s", d.ReportEvery)
	}
	p.field("confirm time-out", "%s", d.ConfirmTimeout)
	p.field("kept for each site", "%d snapshots and %d dead band records", d.KeepSnapshots, d.KeepEvents)
	for _, site := range d.Sites {
		describeSite(p, site, siteDirectory{p.device, d.profiled, site.Meter})
	}
}

func describeSite(p *printer, site dreams.Site, d siteDirectory) {
	p.section("DREAMS site %d (%s, master %d)", site.Address, site.Profile, site.Master)
	p.row("point", "name", "unit", "dead band or range", "source or target")
	var zeros, refused []string
	for _, row := range site.Table(d) {
		p.row(row.Point.String(), row.Name, row.WireUnit(), row.Trigger, row.Source)
		switch output := row.Point.Kind >= dreams.DO; {
		case row.Unbound && output:
			refused = append(refused, row.Point.String())
		case row.Unbound:
			zeros = append(zeros, row.Point.String())
		}
	}
	if len(zeros) > 0 {
		p.row("Sent as 0, for want of a source: " + strings.Join(zeros, ", "))
	}
	if len(refused) > 0 {
		p.row("Refused, for want of a target: " + strings.Join(refused, ", "))
	}
}
