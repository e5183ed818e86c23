package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"lmmd/internal/fault"
	"lmmd/internal/models"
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
	for _, option := range family.Options {
		fmt.Fprintf(w, "  --%-22s %s", strings.ReplaceAll(option.Name, "_", "-"), option.Description)
		if len(option.Choices) > 0 {
			fmt.Fprintf(w, " (%s)", strings.Join(option.Choices, ", "))
		}
		fmt.Fprintln(w)
	}
}
