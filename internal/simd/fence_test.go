//go:build linux || darwin

package simd

import (
	"os"
	"syscall"
	"testing"
	"unsafe"
)

// fenced returns a page of numbers between two pages that fault when touched.
func fenced(t *testing.T) []float64 {
	page := os.Getpagesize()
	memory, err := syscall.Mmap(-1, 0, 3*page, syscall.PROT_NONE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { syscall.Munmap(memory) })
	if err := syscall.Mprotect(memory[page:2*page], syscall.PROT_READ|syscall.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	return unsafe.Slice((*float64)(unsafe.Pointer(&memory[page])), page/8)
}

// A kernel that reads or writes outside its slices crashes this test.
func TestKernelsStayInsideTheirMemory(t *testing.T) {
	pages := [3][]float64{fenced(t), fenced(t), fenced(t)}
	atEveryLevel(t, func(t *testing.T) {
		for _, cut := range []func(page, n int) []float64{
			func(page, n int) []float64 { return pages[page][:n] },
			func(page, n int) []float64 { return pages[page][len(pages[page])-n:] },
		} {
			for n := range 90 {
				for _, k := range vectorKernels {
					k.run(cut(0, n), cut(1, n), cut(2, n))
				}
				Span(cut(0, n), 1e300)
				for m := 1; m <= 5; m++ {
					matrix := func(page, rows, cols int) *Matrix { return &Matrix{cut(page, rows*cols), rows, cols, cols} }
					MatMul(matrix(0, m, n), matrix(1, m, 3), matrix(2, 3, n), true)
					MatMulT(matrix(0, m, m), matrix(1, m, n), matrix(2, m, n), true)
					MulAdd(matrix(0, m, n), &Operand{cut(1, m*n), n, 1}, &Operand{cut(2, n), 0, 1}, &Operand{cut(2, m), 1, 0})
				}
			}
		}
	})
}
