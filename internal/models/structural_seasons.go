package models

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"lmmd/internal/fault"
	"lmmd/internal/formula"
	"lmmd/internal/models/guess"
	"lmmd/internal/system"
)

// season is one period of a structural model.
type season struct {
	period float64
	dummy  bool
	// frequencies are those of its waves, in radians a row. The highest possible is exactly π.
	frequencies []float64
}

// seasons checks the options that describe them, and returns them in the order given.
func (o *structuralOptions) seasons(d *data) ([]season, error) {
	form := o.Seasonal
	if o.Harmonics != nil || slices.ContainsFunc(o.Seasons, func(period float64) bool { return period != math.Trunc(period) }) {
		form = cmp.Or(form, "trigonometric")
	}
	form, err := choose(form, "/model/seasonal", seasonalForms...)
	switch {
	case err != nil:
		return nil, err
	case len(o.Seasons) == 0 && (o.Harmonics != nil || form != "dummy"):
		return nil, fault.At("/model/seasons", `seasonal and harmonics describe seasons: give their periods, such as "seasons": [12]`)
	case form == "dummy" && o.Harmonics != nil:
		return nil, fault.At("/model/harmonics", `a dummy season has no harmonics: set "seasonal": "trigonometric", or leave them out`)
	case o.Harmonics != nil && len(o.Harmonics) != 1 && len(o.Harmonics) != len(o.Seasons):
		return nil, fault.At("/model/harmonics", "there are %d harmonics for %d seasons: give one number, or one for each", len(o.Harmonics), len(o.Seasons))
	}
	var seasons []season
	states := 0.0
	for i, period := range o.Seasons {
		pointer, pairs := fault.Pointer("model", "seasons", strconv.Itoa(i)), math.Floor(period/2)
		if o.Harmonics != nil {
			pairs = o.Harmonics[i%len(o.Harmonics)]
		}
		states += min(2*pairs, math.Ceil(period)-1)
		switch {
		case period < 2:
			return nil, fault.At(pointer, "a season's period is at least 2 rows, not %v", period)
		case slices.Index(o.Seasons, period) < i:
			return nil, fault.At(pointer, "the season %v is listed twice", period)
		case form == "dummy" && period != math.Trunc(period):
			return nil, fault.At(pointer, `a dummy season has a whole number of rows, not %v: set "seasonal": "trigonometric"`, period)
		case d.Purpose == Fitting && period > float64(d.frame.Rows):
			return nil, fault.At(pointer, "the season of %v rows is longer than the data, which have %d", period, d.frame.Rows)
		case pairs < 1 || pairs != math.Trunc(pairs):
			return nil, fault.At("/model/harmonics", "harmonics are whole numbers from 1, not %v", pairs)
		case pairs > period/2:
			return nil, fault.At("/model/harmonics", "%v harmonics are too many for a season of %v rows, which has at most %v", pairs, period, math.Floor(period/2))
		case states > float64(d.States):
			return nil, fault.At(pointer, "the seasons need at least %v states, past the limit of %d: give a long season a few harmonics, such as 10", states, d.States)
		}
		s := season{period: period, dummy: form == "dummy"}
		for j := 1.0; j <= pairs; j++ {
			s.frequencies = append(s.frequencies, math.Pi*(2*j/period))
		}
		seasons = append(seasons, s)
	}
	return seasons, separate(seasons)
}

// separate leaves a wave that two seasons share, as a day and a week of hours do, to the shorter. No data
// could tell two of them apart.
func separate(seasons []season) error {
	const rounding = 1e-12
	for i := range seasons {
		long := &seasons[i]
		for _, short := range seasons {
			shared := func(f float64) bool {
				return slices.ContainsFunc(short.frequencies, func(g float64) bool { return math.Abs(f-g) < rounding })
			}
			if short.period >= long.period || !slices.ContainsFunc(long.frequencies, shared) {
				continue
			}
			if long.dummy {
				return fault.At("/model/seasons", `dummy seasons of %v and %v rows have a pattern in common, which no data can share out: set "seasonal": "trigonometric"`, short.period, long.period)
			}
			// The slowest wave of the longer season is always its own.
			long.frequencies = slices.DeleteFunc(long.frequencies, shared)
		}
	}
	return nil
}

// addSeasons adds each season's states. The table has their sum as seasonal, and if there are several,
// each as seasonal_<period>.
func (s *structural) addSeasons(seasons []season) {
	var effects []*formula.Expr
	for _, season := range seasons {
		name := "seasonal"
		if len(seasons) > 1 {
			name += "_" + strconv.FormatFloat(season.period, 'f', -1, 64)
		}
		if season.dummy {
			effects = append(effects, s.addDummies(name, season))
		} else {
			effects = append(effects, s.addWaves(name, season))
		}
	}
	s.terms = append(s.terms, effects...)
	if len(seasons) > 1 {
		s.Parts = slices.Insert(s.Parts, 0, system.Derived{Name: "seasonal", Value: s.Graph.Sum(effects)})
	}
}

// addDummies adds a season whose effects over any whole period sum to one shock.
func (s *structural) addDummies(name string, season season) *formula.Expr {
	first := len(s.States)
	effect, lags := s.lagged(name, int(season.period)-1)
	s.move(effect, s.Graph.Sum(lags).Neg(), s.sd("sigma_"+name, guess.Part{Kind: guess.DummySeason, Frequencies: season.frequencies}))
	for i := first; i < len(s.States); i++ {
		s.States[i].Flat = new(system.Flat)
	}
	return effect
}

// addWaves adds a season that is a sum of waves. Each is one of a pair of states that turn together,
// except that the wave of period 2 only changes its sign.
func (s *structural) addWaves(name string, season season) *formula.Expr {
	g, first := s.Graph, len(s.States)
	sd := s.sd("sigma_"+name, guess.Part{Kind: guess.TrigonometricSeason, Frequencies: season.frequencies})
	var waves []*formula.Expr
	for j, frequency := range season.frequencies {
		label := "wave " + strconv.Itoa(j+1) + " of " + name
		wave, lag := s.auxiliary(label)
		waves = append(waves, wave)
		if frequency == math.Pi {
			s.walk(wave, lag.Neg(), sd)
			continue
		}
		partner, partnerLag := s.auxiliary(label + "*")
		mean, partnerMean := rotate(lag, partnerLag, g.Const(math.Cos(frequency)), g.Const(math.Sin(frequency)))
		s.walk(wave, mean, sd)
		s.walk(partner, partnerMean, sd)
	}
	effect := g.Sum(waves)
	if len(waves) == 1 {
		s.States[first].Name, s.States[first].Hidden = name, false
	} else {
		s.Parts = append(s.Parts, system.Derived{Name: name, Value: effect})
	}
	return effect
}
