package syntax

import "strings"

// ETags returns the tags in an If-Match or If-None-Match header. It takes them
// with or without quotes, and weak ones as they come from a compressing proxy.
func ETags(header string) []string {
	if header == "" {
		return nil
	}
	tags := strings.Split(header, ",")
	for i, tag := range tags {
		tags[i] = strings.Trim(strings.TrimPrefix(strings.TrimSpace(tag), "W/"), `"`)
	}
	return tags
}
