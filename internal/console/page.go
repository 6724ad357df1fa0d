package console

import (
	"bytes"
	"cmp"
	"embed"
	"fmt"
	"hash/crc32"
	"net/http"
	"path"
	"strings"
	"time"

	"lampgate/internal/console/api"
)

//go:embed web
var web embed.FS

// contentTypes spares the system's list, which is large, and on Windows often wrong for scripts.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// servePage serves the page's files. They need no password, since they say nothing of this cabinet.
func servePage(w http.ResponseWriter, r *http.Request) {
	name := cmp.Or(strings.TrimPrefix(r.URL.Path, "/"), "index.html")
	content, err := web.ReadFile("web/" + name)
	if err != nil || (r.Method != http.MethodGet && r.Method != http.MethodHead) {
		api.Fail(w, http.StatusNotFound, "there is no route %.10s %.80q", r.Method, r.URL.Path)
		return
	}
	h := w.Header()
	h.Set("Content-Type", contentTypes[path.Ext(name)])
	h.Set("Cache-Control", "no-cache") // kept, but asked after, so that an upgrade shows at once
	h.Set("ETag", fmt.Sprintf(`"%08x"`, crc32.ChecksumIEEE(content)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}
