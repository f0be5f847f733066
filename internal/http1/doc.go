// Package http1 serves small, plain HTTP/1.1 requests to an [net/http.Handler] for less
// than net/http spends on them.
//
// It refuses nothing and interprets nothing doubtful. At the first request that is not
// plain, net/http gets the connection for good, with every byte that has not been
// served. So HTTP/2, large and chunked bodies, and all that is malformed are its business.
// The time in which that request must arrive starts again.
//
// Its replies have no trailers and no status below 200. A handler must not keep a
// request's Header or Body past its return, for they are used again.
package http1
