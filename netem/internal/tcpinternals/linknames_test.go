package tcpinternals

import (
	"go/ast"
	"go/build"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const tcpPackage = "gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

// functionsOf parses the function declarations of a package.
func functionsOf(t *testing.T, importPath string) (functions []*ast.FuncDecl) {
	t.Helper()
	pkg, err := build.Import(importPath, ".", 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range pkg.GoFiles {
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(pkg.Dir, name), nil, parser.ParseComments|parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for _, declaration := range file.Decls {
			if f, ok := declaration.(*ast.FuncDecl); ok {
				functions = append(functions, f)
			}
		}
	}
	return functions
}

// typesIn spells the type of each parameter as package tcp would.
func typesIn(list *ast.FieldList) (spelled []string) {
	if list == nil {
		return nil
	}
	for _, f := range list.List {
		name := strings.ReplaceAll(types.ExprString(f.Type), "tcp.", "")
		spelled = append(spelled, slices.Repeat([]string{name}, max(len(f.Names), 1))...)
	}
	return spelled
}

// signatureOf counts a receiver as the first parameter.
func signatureOf(f *ast.FuncDecl) string {
	parameters := slices.Concat(typesIn(f.Recv), typesIn(f.Type.Params))
	return "func(" + strings.Join(parameters, ", ") + ") (" + strings.Join(typesIn(f.Type.Results), ", ") + ")"
}

// The linker matches a linkname by name alone, so a changed signature would corrupt memory without any error.
func TestLinknamesHaveNetstacksSignatures(t *testing.T) {
	upstream := map[string]string{}
	for _, f := range functionsOf(t, tcpPackage) {
		symbol := f.Name.Name
		if f.Recv != nil {
			symbol = "(" + typesIn(f.Recv)[0] + ")." + symbol
		}
		upstream[tcpPackage+"."+symbol] = signatureOf(f)
	}
	linked := slices.DeleteFunc(functionsOf(t, "."), func(f *ast.FuncDecl) bool { return f.Body != nil })
	if len(linked) == 0 {
		t.Fatal("found no linknames")
	}
	for _, f := range linked {
		directive := strings.Fields(f.Doc.List[len(f.Doc.List)-1].Text)
		symbol := directive[len(directive)-1]
		if ours := signatureOf(f); ours != upstream[symbol] {
			t.Errorf("%s is declared as %q, but %s is %q", f.Name, ours, symbol, upstream[symbol])
		}
	}
}
