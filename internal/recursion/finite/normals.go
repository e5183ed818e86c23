package finite

import (
	"container/heap"
	"math"
	"slices"
)

const (
	// A component lighter than leastWeight is dropped, before its products underflow.
	leastWeight = 1e-200
	// A cell whose loss is below leastLoss changes no probability beyond rounding, and is left whole.
	leastLoss = 1e-20
)

// normals is a weighted set of normal laws of the last few values of a series, newest first.
type normals struct {
	lags int
	data []float64
}

// component is a view of one law in a set. weight has one element.
type component struct{ weight, mean, covariance []float64 }

func (c *normals) width() int { return 1 + c.lags + c.lags*c.lags }

func (c *normals) len() int { return len(c.data) / c.width() }

func (c *normals) at(i int) component {
	v := c.data[i*c.width():][:c.width()]
	return component{v[:1], v[1 : 1+c.lags], v[1+c.lags:]}
}

// add appends a component of zeros.
func (c *normals) add() component {
	n := len(c.data)
	c.data = slices.Grow(c.data, c.width())[:n+c.width()]
	clear(c.data[n:])
	return c.at(c.len() - 1)
}

// addMoved appends each component of src after one step of an autoregression, with its weight
// multiplied by a probability.
func (c *normals) addMoved(src *normals, probability, drift, sd float64, coefficients []float64) {
	n := c.lags
	for i := range src.len() {
		old := src.at(i)
		if old.weight[0]*probability < leastWeight {
			continue
		}
		moved := c.add()
		moved.weight[0] = old.weight[0] * probability
		moved.mean[0], moved.covariance[0] = drift, sd*sd
		for a, phi := range coefficients {
			shared := 0.0
			for b, other := range coefficients {
				shared += old.covariance[a*n+b] * other
			}
			moved.mean[0] += phi * old.mean[a]
			moved.covariance[0] += phi * shared
			if a+1 < n {
				moved.mean[a+1] = old.mean[a]
				moved.covariance[a+1], moved.covariance[(a+1)*n] = shared, shared
				copy(moved.covariance[(a+1)*n+1:][:n-1], old.covariance[a*n:])
			}
		}
	}
}

// observe conditions on the newest value, and returns the log of the weight times that value's
// density, up to a constant.
func (c component) observe(z float64) float64 {
	n, variance, surprise := len(c.mean), c.covariance[0], z-c.mean[0]
	for a := n - 1; a >= 0; a-- {
		gain := c.covariance[a*n] / variance
		c.mean[a] += gain * surprise
		for b := range n {
			c.covariance[a*n+b] -= gain * c.covariance[b]
		}
	}
	return math.Log(c.weight[0]) - (surprise*surprise/variance+math.Log(variance))/2
}

// reduce sets c to src in at most budget components. It starts from one cell that holds them all, and
// keeps halving the cell that is least like a single normal law. Each cell then becomes the normal law
// with its mean and covariance.
func (c *normals) reduce(src *normals, budget int) {
	if src.len() <= budget {
		c.data = append(c.data[:0], src.data...)
		return
	}
	members := make([]int, src.len())
	for i := range members {
		members[i] = i
	}
	open := &cells{src.cell(members)}
	for len(*open) < budget && (*open)[0].loss > leastLoss {
		worst, below := (*open)[0], 0
		for i, member := range worst.members {
			if src.data[member*src.width()+worst.field] < worst.cut {
				worst.members[i], worst.members[below] = worst.members[below], member
				below++
			}
		}
		if below == 0 || below == len(worst.members) {
			(*open)[0].loss = 0
			heap.Fix(open, 0)
			continue
		}
		(*open)[0] = src.cell(worst.members[:below])
		heap.Fix(open, 0)
		heap.Push(open, src.cell(worst.members[below:]))
	}
	c.data = c.data[:0]
	for _, cell := range *open {
		src.pool(c.add(), cell.members)
	}
}

// pool sets dst, which is zero, to the weight, mean and covariance of some components together.
func (c *normals) pool(dst component, members []int) {
	for _, i := range members {
		dst.weight[0] += c.at(i).weight[0]
	}
	if dst.weight[0] == 0 {
		return
	}
	for _, i := range members {
		part := c.at(i)
		for a, mean := range part.mean {
			dst.mean[a] += part.weight[0] / dst.weight[0] * mean
		}
	}
	for _, i := range members {
		part := c.at(i)
		share := part.weight[0] / dst.weight[0]
		for a := range c.lags {
			for b := range c.lags {
				dst.covariance[a*c.lags+b] += share * (part.covariance[a*c.lags+b] + (part.mean[a]-dst.mean[a])*(part.mean[b]-dst.mean[b]))
			}
		}
	}
}

// cell is a set of components, with the best place to halve it: at cut, in one of their numbers.
type cell struct {
	members []int
	field   int
	// loss is of the order of the error that merging the members makes in a probability.
	cut, loss float64
}

// cell measures how the members' means and variances spread. A variance that spreads by δ does
// about the harm of a mean that spreads by √δ: both leave a fourth cumulant of order δ².
func (c *normals) cell(members []int) cell {
	best, width := cell{members: members}, c.width()
	var weight, scale, worst float64
	if len(members) == 1 {
		return best
	}
	for _, i := range members {
		weight += c.data[i*width]
		scale += c.data[i*width] * c.data[i*width+1+c.lags]
	}
	if !(scale > 0) {
		return best
	}
	for a := range 2 * c.lags {
		field := 1 + a
		if a >= c.lags {
			field = 1 + c.lags + (a-c.lags)*(c.lags+1)
		}
		origin, shift, spread := c.data[members[0]*width+field], 0.0, 0.0
		for _, i := range members {
			w, d := c.data[i*width], c.data[i*width+field]-origin
			shift += w * d
			spread += w * d * d
		}
		shift /= weight
		spread = max(spread/weight-shift*shift, 0)
		if a >= c.lags {
			spread = math.Sqrt(spread)
		}
		// Older values have less of their effect still to come.
		spread /= float64(1 + a%c.lags)
		if spread > worst {
			worst, best.field, best.cut = spread, field, origin+shift
		}
	}
	relative := worst * weight / scale
	best.loss = weight * relative * relative
	return best
}

// cells is a heap with the largest loss on top.
type cells []cell

func (c cells) Len() int           { return len(c) }
func (c cells) Less(i, j int) bool { return c[i].loss > c[j].loss }
func (c cells) Swap(i, j int)      { c[i], c[j] = c[j], c[i] }
func (c *cells) Push(x any)        { *c = append(*c, x.(cell)) }

func (c *cells) Pop() any {
	last := (*c)[len(*c)-1]
	*c = (*c)[:len(*c)-1]
	return last
}
