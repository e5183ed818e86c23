package system

// Slice returns the same model on rows from to to−1, begun afresh from its initial law. It has a
// graph of its own, so it may be used at the same time as s.
func (s *System) Slice(from, to int) *System {
	graph, copied := s.Graph.Fork()
	part := &System{Graph: graph, Rows: to - from, Offset: copied(s.Offset)}
	for _, state := range s.States {
		state.Transition = state.Transition.Map(copied)
		if state.Initial != nil {
			initial := state.Initial.Map(copied)
			state.Initial = &initial
		}
		if state.Flat != nil {
			state.Flat = &Flat{copied(state.Flat.Centre), copied(state.Flat.Spread)}
		}
		part.States = append(part.States, state)
	}
	for _, o := range s.Observations {
		part.Observations = append(part.Observations, Observation{o.Column, o.Law.Map(copied)})
	}
	for _, extra := range s.Extras {
		part.Extras = append(part.Extras, copied(extra))
	}
	for _, column := range s.Columns {
		column.Values = column.Values[from:to]
		part.Columns = append(part.Columns, column)
	}
	return part
}
