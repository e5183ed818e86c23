package term

import (
	"encoding/binary"
	"math"

	"lmmd/internal/engine"
	"lmmd/internal/formula"
)

// Remember makes rows that agree in every column of an observation share its derivatives at one θ. That pays
// for categories and small counts on a few nodes. The nodes must never change, and be asked for whole.
func (o *Observer) Remember() {
	for _, d := range o.diagonals {
		d.memo = &memo{rows: map[string]*remembered{}}
		for _, v := range formula.Vars(d.channels.Derivatives(d.logDensity, engine.Value)...) {
			if v.Kind == formula.Column {
				d.memo.columns = append(d.memo.columns, v.Index)
			}
		}
	}
}

// mostRemembered is the number of distinct rows past which they are taken to be all different, and
// mostRememberedNumbers the size of a row that is too large to keep so many of.
const mostRemembered, mostRememberedNumbers = 256, 4096

// memo has the derivatives of one observation for each set of values of its columns.
type memo struct {
	columns []int
	rows    map[string]*remembered
	key     []byte
}

// remembered is a diagonal's ratios and then its slopes, at an order and a version of θ.
type remembered struct {
	numbers []float64
	order   engine.Order
	version int
}

// recall returns the place of row k's derivatives, or nil once the diagonal has given up keeping them.
func (d *diagonal) recall(k int) *remembered {
	m := d.memo
	if m == nil || len(m.rows) > mostRemembered || len(d.ratios.Data) > mostRememberedNumbers {
		d.memo = nil
		return nil
	}
	m.key = m.key[:0]
	for _, column := range m.columns {
		m.key = binary.LittleEndian.AppendUint64(m.key, math.Float64bits(d.owner.sys.Columns[column].Values[k]))
	}
	row := m.rows[string(m.key)]
	if row == nil {
		row = new(remembered)
		m.rows[string(m.key)] = row
	}
	return row
}

// differentiate sets the ratios and the slopes of row k, on the nodes that start at from.
func (d *diagonal) differentiate(k, from int, order engine.Order) {
	row, ratios := d.recall(k), d.ratios.Data[:d.ratios.Rows*d.ratios.Stride]
	if row != nil && row.order == order && row.version == d.owner.thetaVersion {
		copy(ratios, row.numbers)
		copy(d.slopes, row.numbers[len(ratios):])
		return
	}
	d.byOrder[order].Eval(d.ratioRows, d.byOrder[order].seek(k), from)
	at := d.jacobian.seek(k)
	for l := range d.slopes {
		values := d.jacobian.Output(l)
		d.slopes[l] = values[min(at, len(values)-1)]
	}
	if row != nil {
		row.numbers = append(append(row.numbers[:0], ratios...), d.slopes...)
		row.order, row.version = order, d.owner.thetaVersion
	}
}
