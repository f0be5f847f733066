// Package fileformat reads configuration files into flat keys with JSON values,
// and writes them back. The CLI and the server share it, so a file means the
// same to both. Files hold passwords, so its errors, all [api.Error] values,
// name the line or the key and never quote a value.
package fileformat
