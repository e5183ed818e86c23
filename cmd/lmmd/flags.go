package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"lmmd/internal/dataset"
	"lmmd/internal/estimate"
	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/models"
)

// explainFlag suggests the nearest flag for one that is unknown.
func explainFlag(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	var known []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { known = append(known, "--"+f.Name) })
	return fmt.Errorf("%w%s", err, fault.Suggest("--"+unknown.GetSpecifiedName(), known))
}

// fromEnvironment gives each flag that is not on the command line the value of its variable:
// LMMD_MAX_ROWS for --max-rows.
func fromEnvironment(cmd *cobra.Command, _ []string) (err error) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		name := "LMMD_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := os.Getenv(name); value != "" && !f.Changed && f.Value.Set(value) != nil {
			err = errors.Join(err, fmt.Errorf("%s is not a valid %s", name, f.Value.Type()))
		}
	})
	return err
}

// size is a flag of bytes, such as 64MiB.
type size int64

func (s *size) String() string {
	return strings.NewReplacer(".0 ", "", " ", "").Replace(humanize.IBytes(uint64(*s)))
}
func (s *size) Type() string { return "size" }

func (s *size) Set(text string) error {
	n, err := humanize.ParseBytes(text)
	if err != nil || n == 0 || n > math.MaxInt64/8 {
		return errors.New("write a positive size, such as 64MiB")
	}
	*s = size(n)
	return nil
}

// sizeOrOff is a size that may also be "off", which is 0.
type sizeOrOff size

func (s *sizeOrOff) Type() string { return "size" }

func (s *sizeOrOff) String() string {
	if *s == 0 {
		return "off"
	}
	return (*size)(s).String()
}

func (s *sizeOrOff) Set(text string) error {
	if text == "off" || text == "0" {
		*s = 0
		return nil
	}
	return (*size)(s).Set(text)
}

// limits holds the flags that bound one computation.
type limits struct {
	data    dataset.Limits
	model   estimate.Limits
	runTime time.Duration
}

func (l *limits) register(flags *pflag.FlagSet) {
	l.data, l.model.Memory = dataset.Limits{}.OrDefault(), 2<<30
	flags.Var((*size)(&l.data.Unpacked), "max-unpacked", "limit on the contents of a compressed file or a workbook")
	flags.IntVar(&l.data.Rows, "max-rows", l.data.Rows, "limit on the rows of a table")
	flags.IntVar(&l.data.Columns, "max-columns", l.data.Columns, "limit on the columns of a table")
	flags.Int64Var(&l.data.Cells, "max-cells", l.data.Cells, "limit on rows times columns")
	flags.IntVar(&l.model.FreeParameters, "max-parameters", estimate.DefaultFreeParameters, "limit on free parameters")
	flags.IntVar(&l.model.States, "max-states", models.DefaultStates, "limit on latent states; a grid holds at most 3")
	flags.IntVar(&l.model.Regimes, "max-regimes", models.DefaultRegimes, "limit on regimes")
	flags.IntVar(&l.model.FormulaNodes, "max-formula-nodes", formula.DefaultNodes, "limit on the nodes of a formula")
	flags.IntVar(&l.model.FormulaDepth, "max-formula-depth", formula.DefaultDepth, "limit on the nesting of a formula")
	flags.Var((*size)(&l.model.Memory), "max-job-memory", "limit on the estimated memory of a job")
	flags.DurationVar(&l.runTime, "max-job-time", time.Hour, "limit on the run time of a job")
}

// settle checks the flags once they have been parsed.
func (l *limits) settle() error {
	l.model.Seconds = l.runTime.Seconds()
	if min(l.data.Rows, l.data.Columns, l.model.FreeParameters, l.model.States, l.model.Regimes, l.model.FormulaNodes, l.model.FormulaDepth) < 1 ||
		l.data.Cells < 1 || l.runTime <= 0 {
		return errors.New("every --max-… limit must be positive")
	}
	return nil
}
