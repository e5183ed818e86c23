package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"lmmd/internal/request"
)

// requestFlags offers the fields of a request as flags.
type requestFlags struct {
	fields request.Fields
	values url.Values
	spec   string
	json   bool
	limits limits
}

// fieldFlag collects the values of one field.
type fieldFlag struct {
	request.Field
	values url.Values
}

func (f fieldFlag) String() string        { return "" }
func (f fieldFlag) Set(text string) error { f.values.Add(f.Name, text); return nil }

func (f fieldFlag) Type() string {
	if f.Form == request.Switch {
		return "bool"
	}
	return string(f.Form)
}

func newRequestFlags(cmd *cobra.Command, fields request.Fields) *requestFlags {
	r := &requestFlags{fields: fields, values: url.Values{}}
	flags := cmd.Flags()
	flags.SortFlags = false
	// An option is spelt date_order in messages and JSON, and either way as a flag.
	flags.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		return pflag.NormalizedName(strings.ReplaceAll(name, "_", "-"))
	})
	flags.StringVar(&r.spec, "spec", "", "a file that holds the request as JSON; other flags add to it")
	flags.BoolVar(&r.json, "json", false, "print the result as JSON")
	model := request.Field{Name: "model", Form: request.Text, Help: "a family, as 'lmmd models' lists them, or the model as JSON"}
	for _, field := range append(request.Fields{model}, fields...) {
		flag := flags.VarPF(fieldFlag{field, r.values}, field.Name, "", strings.ReplaceAll(field.Help, "`", ""))
		if field.Form == request.Switch {
			flag.NoOptDefVal = "true"
		}
	}
	return r
}

// decode fills a request from the flags.
func (r *requestFlags) decode(cmd *cobra.Command, target any) error {
	if r.spec == "" && !r.values.Has("model") {
		return fmt.Errorf("give --model or --spec; see '%s --help'", cmd.CommandPath())
	}
	if r.spec != "" {
		text, err := readFile(cmd, r.spec)
		if err != nil {
			return err
		}
		r.values.Set("spec", string(text))
	}
	if err := r.limits.settle(); err != nil {
		return err
	}
	return r.fields.Decode(r.values, target)
}

// readFile reads a file, or standard input for "-".
func readFile(cmd *cobra.Command, path string) ([]byte, error) {
	if path == "-" {
		return io.ReadAll(cmd.InOrStdin())
	}
	return os.ReadFile(path)
}

func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
