package blob

import (
	"context"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"
)

// abortTimeout bounds the clean-up after an upload, whose own context may have ended.
const abortTimeout = 10 * time.Second

// do is [s3.call] for a reply that has no body left.
func (s *s3) do(ctx context.Context, r s3Request) (http.Header, error) {
	reply, err := s.call(ctx, r)
	if err != nil {
		return nil, err
	}
	return reply.Header, reply.Body.Close()
}

func (s *s3) list(ctx context.Context, prefix string) (keys []string, err error) {
	query := url.Values{"list-type": {"2"}, "prefix": {prefix}, "max-keys": {strconv.Itoa(namesPerPage)}}
	for {
		var page struct {
			XMLName               xml.Name `xml:"ListBucketResult"`
			Keys                  []string `xml:"Contents>Key"`
			IsTruncated           bool
			NextContinuationToken string
		}
		if _, err := s.do(ctx, s3Request{method: http.MethodGet, query: query, result: &page}); err != nil {
			return nil, err
		}
		keys = append(keys, page.Keys...)
		if !page.IsTruncated {
			return keys, nil
		}
		if page.NextContinuationToken == "" {
			return nil, errors.New("the S3 server cut a list short, and did not say how to go on")
		}
		query.Set("continuation-token", page.NextContinuationToken)
	}
}

func (s *s3) get(ctx context.Context, key string) (io.ReadCloser, int64, error) {
	reply, err := s.call(ctx, s3Request{method: http.MethodGet, key: key})
	if err != nil {
		return nil, 0, err
	}
	if reply.ContentLength < 0 {
		return nil, 0, errors.Join(errNoSize, reply.Body.Close())
	}
	return reply.Body, reply.ContentLength, nil
}

func (s *s3) newObjectHeader(contentType string) http.Header {
	header := s.encryption.Clone()
	header.Set("Content-Type", contentType)
	return header
}

func (s *s3) add(ctx context.Context, key, contentType string, data []byte) error {
	header := s.newObjectHeader(contentType)
	header.Set("If-None-Match", "*")
	_, err := s.do(ctx, s3Request{method: http.MethodPut, key: key, header: header, body: data})
	if refusal, ok := errors.AsType[*s3Error](err); ok && refusal.status == http.StatusPreconditionFailed {
		return nil
	}
	return err
}

func readPart(content io.Reader) ([]byte, error) {
	return io.ReadAll(io.LimitReader(content, partSize))
}

func (s *s3) upload(ctx context.Context, key string, content io.Reader) error {
	first, err := readPart(content)
	if err != nil {
		return err
	}
	header := s.newObjectHeader(binaryType)
	if len(first) < partSize {
		_, err := s.do(ctx, s3Request{method: http.MethodPut, key: key, header: header, body: first})
		return err
	}
	var begun struct {
		ID string `xml:"UploadId"`
	}
	_, err = s.do(ctx, s3Request{method: http.MethodPost, key: key, query: url.Values{"uploads": {""}}, header: header, result: &begun})
	if err != nil {
		return err
	}
	err = s.uploadParts(ctx, key, begun.ID, first, content)
	if err != nil {
		// S3 keeps and bills the parts until it is told to drop them.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
		defer cancel()
		_, abortErr := s.do(ctx, s3Request{method: http.MethodDelete, key: key, query: url.Values{"uploadId": {begun.ID}}})
		return errors.Join(err, abortErr)
	}
	return nil
}

type s3Part struct {
	PartNumber int
	ETag       string
}

// uploadParts sends data and then the rest, and joins them into the object.
func (s *s3) uploadParts(ctx context.Context, key, id string, data []byte, rest io.Reader) error {
	var list struct {
		XMLName xml.Name  `xml:"http://s3.amazonaws.com/doc/2006-03-01/ CompleteMultipartUpload"`
		Parts   []*s3Part `xml:"Part"`
	}
	senders, sending := errgroup.WithContext(ctx)
	senders.SetLimit(partsAtOnce)
	var readErr error
	for len(data) > 0 && readErr == nil {
		part := &s3Part{PartNumber: len(list.Parts) + 1}
		list.Parts = append(list.Parts, part)
		query := url.Values{"uploadId": {id}, "partNumber": {strconv.Itoa(part.PartNumber)}}
		request := s3Request{method: http.MethodPut, key: key, query: query, body: data}
		senders.Go(func() error {
			header, err := s.do(sending, request)
			part.ETag = header.Get("ETag")
			return err
		})
		data, readErr = readPart(rest)
		if readErr == nil {
			readErr = sending.Err()
		}
	}
	if err := senders.Wait(); err != nil {
		return err
	}
	if readErr != nil {
		return readErr
	}
	body, err := xml.Marshal(list)
	if err != nil {
		return err
	}
	_, err = s.do(ctx, s3Request{
		method: http.MethodPost, key: key, query: url.Values{"uploadId": {id}},
		header: http.Header{"Content-Type": {"application/xml"}}, body: body, result: new(struct{}),
	})
	return err
}

func (s *s3) delete(ctx context.Context, key string) error {
	_, err := s.do(ctx, s3Request{method: http.MethodDelete, key: key})
	return err
}
