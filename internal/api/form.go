package api

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"net/url"

	"lmmd/internal/fault"
	"lmmd/internal/jobs"
	"lmmd/internal/strict"
)

// boundary returns the separator of a multipart form, or "" if the body is not one.
func (c *call) boundary() string {
	kind, parameters, _ := mime.ParseMediaType(c.r.Header.Get("Content-Type"))
	if kind != "multipart/form-data" {
		return ""
	}
	return parameters["boundary"]
}

// form is a multipart body. Its file is the part named data, or file.
type form struct {
	fields   url.Values
	file     []byte
	fileName string
}

func (c *call) form() (*form, error) {
	const mostParts, mostFieldBytes = 2000, strict.MostFormulaBytes
	fieldBytes := 0
	f := &form{fields: url.Values{}}
	reader := multipart.NewReader(bytes.NewReader(c.body), c.boundary())
	for range mostParts {
		part, err := reader.NextPart()
		if err == io.EOF {
			return f, c.chargeUnpacking(f.file)
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(part)
		}
		if err != nil {
			return nil, fault.New(jobs.CodeMalformed, "", "the form is malformed: %v", err)
		}
		switch name := part.FormName(); {
		case name != "data" && name != "file":
			if fieldBytes += len(content); fieldBytes > mostFieldBytes {
				return nil, fault.New(fault.TooLarge, "", "the form's fields are past the limit of %d bytes; send the table as the file named data", mostFieldBytes)
			}
			f.fields.Add(name, string(content))
		case f.file != nil:
			return nil, fault.At("/data", "the form holds two files; send one, as data")
		case part.FileName() == "" && !bytes.ContainsAny(content, "\r\n"):
			return nil, fault.At("/data", "data holds the text %.80q and not a file; with curl, write -F data=@FILE", content)
		default:
			f.file, f.fileName = content, part.FileName()
		}
	}
	return nil, fault.New(fault.TooLarge, "", "the form has more than the limit of %d fields", mostParts)
}
