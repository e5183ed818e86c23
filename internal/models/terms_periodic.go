package models

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/law"
)

// constants reads the arguments of season or fourier, each a number or a formula of numbers such as
// 365.25/7. It returns nil unless there are n of them.
func constants(arguments string, n int) []float64 {
	var values []float64
	for text := range strings.SplitSeq(arguments, ",") {
		e, err := formula.Parse(text, formula.Scope{
			Graph:   formula.NewGraph(),
			Names:   func() []string { return nil },
			Resolve: func(string) (*formula.Expr, bool) { return nil, false },
		})
		if err != nil {
			return nil
		}
		value, _ := e.Constant()
		values = append(values, value)
	}
	if len(values) != n {
		return nil
	}
	return values
}

// position returns the t of a periodic term. Only a column of just that spelling hides it, since the
// user has not written the name, and a T is more likely a temperature.
func (t terms) position() *column {
	if own, _ := t.frame.Resolve(positionName); own != positionName {
		return t.unhiddenClock(positionName, 0)
	}
	t.spread = nil
	return t.part(positionName, 0)
}

// season returns an indicator of each place in the period but the first, which is that of t = 1.
func (t terms) season(text, argument string) []*column {
	arguments := constants(argument, 1)
	if arguments == nil || !law.IsCount(arguments[0]) || arguments[0] < 2 || arguments[0] > mostTermColumns {
		t.fail(fault.At(t.pointer, "write %q as season(period), with a whole number from 2 to %d; fourier(period, pairs) takes any period", text, mostTermColumns))
		return nil
	}
	period := arguments[0]
	if t.Purpose == Fitting && period > float64(t.frame.Rows) {
		t.fail(fault.At(t.pointer, "the period of %q is longer than the data, which has %d rows", text, t.frame.Rows))
	}
	position := t.position()
	t.require(position, text+" needs whole numbers in t; rename the column to count rows instead", func(v float64) bool { return v == math.Trunc(v) })
	places := make([]float64, len(position.whole))
	for row, v := range position.whole {
		places[row] = v - period*math.Floor((v-1)/period)
	}
	levels := make([]string, int(period))
	for i := range levels {
		levels[i] = strconv.Itoa(i + 1)
	}
	return t.indicators(text, places, levels, position)
}

// fourier returns sin(2πjt/period) and cos(2πjt/period) for j from 1 to pairs. It leaves out the sine
// of j = period/2, which is 0 at every whole t.
func (t terms) fourier(text, argument string) []*column {
	arguments := constants(argument, 2)
	if arguments == nil || !(arguments[0] > 0) || !law.IsCount(arguments[1]) || arguments[1] < 1 || 2*arguments[1] > mostTermColumns {
		t.fail(fault.At(t.pointer, "write %q as fourier(period, pairs), with a positive period and from 1 to %d pairs, such as fourier(12, 2)", text, mostTermColumns/2))
		return nil
	}
	period, pairs := arguments[0], int(arguments[1])
	position := t.position()
	counted := position.computed
	if counted && float64(2*pairs) > period {
		t.fail(fault.At(t.pointer, "%q has more pairs than half its period, and rows cannot tell the faster ones from the slower: use at most %d", text, int(period/2)))
	}
	if !t.afford(text, 2*pairs) {
		return nil
	}
	var columns []*column
	for j := 1; j <= pairs; j++ {
		sines, cosines := make([]float64, t.frame.Rows), make([]float64, t.frame.Rows)
		for row, v := range position.whole {
			// The remainder is exact, so the phase loses no digits however large t is.
			sines[row], cosines[row] = math.Sincos(2 * math.Pi * math.Mod(float64(j)*v, period) / period)
		}
		if float64(2*j) != period {
			columns = append(columns, t.computed(fmt.Sprintf("%s_sin%d", text, j), sines, position))
		}
		columns = append(columns, t.computed(fmt.Sprintf("%s_cos%d", text, j), cosines, position))
	}
	return columns
}
