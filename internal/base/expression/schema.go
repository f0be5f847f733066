package expression

import (
	"bytes"
	"errors"
	"strings"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/keywell-project/keywell/api"
)

const (
	maxSchemaSize = 64 << 10
	// maxSteps bounds the subschemas that one validation visits. A few lines of
	// $ref can otherwise ask for 2^64.
	maxSteps  = 50_000
	schemaURL = "keywell:///schema"
)

// Schema is a JSON Schema. It is safe for concurrent use.
type Schema struct {
	mu       sync.Mutex
	compiled *jsonschema.Schema
	steps    stepCounter
}

var errTooManySteps = errors.New("checking it is over the cost limit")

// stepCounter is attached to every subschema. The library has no way to end a
// validation but a panic.
type stepCounter int

func (c *stepCounter) Validate(*jsonschema.ValidatorContext, any) {
	*c++
	if *c > maxSteps {
		panic(errTooManySteps)
	}
}

// CompileSchema reads the schema in a field of a request. It loads no URL and no file.
func CompileSchema(field string, text []byte) (*Schema, error) {
	if len(text) > maxSchemaSize {
		return nil, api.Errorf(api.CodeInvalid, "%s is over the limit of 64 KiB", field)
	}
	s := &Schema{}
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(jsonschema.SchemeURLLoader{})
	compiler.DefaultDraft(jsonschema.Draft2020)
	compiler.AssertFormat()
	compiler.AssertVocabs()
	compiler.RegisterVocabulary(&jsonschema.Vocabulary{
		URL:     "keywell:///steps",
		Compile: func(*jsonschema.CompilerContext, map[string]any) (jsonschema.SchemaExt, error) { return &s.steps, nil },
	})
	doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err == nil {
		err = compiler.AddResource(schemaURL, doc)
	}
	if err == nil {
		s.compiled, err = compiler.Compile(schemaURL)
	}
	if outside, ok := errors.AsType[*jsonschema.LoadURLError](err); ok {
		return nil, api.Errorf(api.CodeInvalid, "%s refers to %.200s, and Keywell fetches no schema: put that one under $defs", field,
			strings.TrimPrefix(outside.URL, "keywell:///"))
	}
	if invalid, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		err = firstCause(invalid.Err)
	}
	if err != nil {
		return nil, api.Errorf(api.CodeInvalid, "%s is not a JSON Schema: %.500s", field, strings.ReplaceAll(err.Error(), schemaURL, ""))
	}
	return s, nil
}

func firstCause(err error) error {
	failure, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return err
	}
	for len(failure.Causes) > 0 {
		failure = failure.Causes[0]
	}
	return failure
}

// Check returns why a JSON value does not fit. The reason is in the schema's
// terms, and quotes nothing of the value.
func (s *Schema) Check(value []byte) (err error) {
	instance, err := jsonschema.UnmarshalJSON(bytes.NewReader(value))
	if err != nil {
		return errors.New("it is not JSON")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	defer func() {
		// The library also panics on a number with an enormous exponent.
		if recover() != nil {
			err = errTooManySteps
		}
	}()
	s.steps = 0
	failure, failed := errors.AsType[*jsonschema.ValidationError](s.compiled.Validate(instance))
	if !failed {
		return nil
	}
	return errors.New(describe(failure))
}
