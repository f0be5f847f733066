package expression

import (
	"bytes"
	"encoding/json"
	"slices"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
)

// Inputs is what a condition can tell apart.
type Inputs struct {
	// Names are the variables that it reads, and Texts its string literals.
	Names, Texts []string
	// Computed are those of Names that it does more with than compare them to
	// literals. For any other, all the strings outside Texts are alike.
	Computed []string
}

func inputsOf(tree *ast.AST) (in Inputs) {
	for _, e := range ast.MatchDescendants(ast.NavigateAST(tree), ast.AllMatcher()) {
		switch e.Kind() {
		case ast.LiteralKind:
			if text, ok := e.AsLiteral().Value().(string); ok {
				in.Texts = append(in.Texts, text)
			}
		case ast.IdentKind:
			in.Names = append(in.Names, e.AsIdent())
			if !comparedToLiteral(e) {
				in.Computed = append(in.Computed, e.AsIdent())
			}
		}
	}
	slices.Sort(in.Texts)
	in.Texts = slices.Compact(in.Texts)
	return in
}

func comparedToLiteral(e ast.NavigableExpr) bool {
	parent, found := e.Parent()
	if !found || parent.Kind() != ast.CallKind {
		return false
	}
	call := parent.AsCall()
	return slices.Contains([]string{operators.Equals, operators.NotEquals, operators.In}, call.FunctionName()) &&
		slices.ContainsFunc(call.Args(), isLiteral)
}

func isLiteral(e ast.Expr) bool {
	if e.Kind() == ast.ListKind {
		return !slices.ContainsFunc(e.AsList().Elements(), func(element ast.Expr) bool { return !isLiteral(element) })
	}
	return e.Kind() == ast.LiteralKind
}

// FromJSON returns a JSON value as the value of a variable. A whole number is
// an int if it fits one.
func FromJSON(text []byte) (value any) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	_ = decoder.Decode(&value) // stored values are valid
	return withNumbers(value)
}

func withNumbers(value any) any {
	switch v := value.(type) {
	case json.Number:
		if whole, err := v.Int64(); err == nil {
			return whole
		}
		nearest, _ := v.Float64() // infinite past the range
		return nearest
	case []any:
		for i := range v {
			v[i] = withNumbers(v[i])
		}
	case map[string]any:
		for name := range v {
			v[name] = withNumbers(v[name])
		}
	}
	return value
}
