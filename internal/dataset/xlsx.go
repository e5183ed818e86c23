package dataset

import (
	"archive/zip"

	"lmmd/internal/fault"
)

func (r *reader) workbook(*zip.Reader) error {
	return fault.At("", "workbooks cannot be read yet; save the data as CSV")
}
