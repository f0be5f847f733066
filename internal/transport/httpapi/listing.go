package httpapi

import "strings"

// Routes returns the URL parameters of each route, by its method and path.
// Tests compare them with the OpenAPI file.
func Routes() map[string][]string {
	all := map[string][]string{}
	for _, rt := range (Services{}).routes() {
		all[rt.method+" "+rt.path] = strings.Fields(rt.params)
	}
	return all
}
