package gateway

import "lampgate/internal/console/api"

func (v view) Power() api.Day { return v.console.power.Day(v.now()) }
