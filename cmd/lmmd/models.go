package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"lmmd/internal/fault"
	"lmmd/internal/models"
	"lmmd/internal/request"
)

func modelsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "models [FAMILY]",
		Short: "List the model families, or describe one",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var names []string
			for _, family := range models.Families() {
				if names = append(names, family.Name); len(args) == 0 {
					fmt.Fprintf(cmd.OutOrStdout(), "%-18s %s\n", family.Name, family.Summary)
				} else if family.Name == args[0] {
					printFamily(cmd.OutOrStdout(), family)
					return nil
				}
			}
			if len(args) > 0 {
				return fmt.Errorf("there is no family %q%s", args[0], fault.Suggest(args[0], names))
			}
			return nil
		},
	}
}

func printFamily(w io.Writer, family models.Info) {
	fmt.Fprintf(w, "%s\n\n  %s\n\nParameters: %s\n\nOptions:\n", family.Summary, strings.Join(family.Equations, "\n  "), strings.Join(family.Parameters, ", "))
	fields := request.ModelFields(family.Name)
	for i, option := range family.Options {
		flag := strings.ReplaceAll(option.Name, "_", "-")
		if form := fields[i].Form; form != request.Switch {
			flag += " " + string(form)
		}
		fmt.Fprintf(w, "  --%-28s %s", flag, option.Description)
		if len(option.Choices) > 0 {
			fmt.Fprintf(w, " (%s)", strings.Join(option.Choices, ", "))
		}
		if fields[i].Form == request.Lines {
			fmt.Fprint(w, " Repeat the flag for each.")
		}
		fmt.Fprintln(w)
	}
}
