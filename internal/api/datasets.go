package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"lmmd/internal/dataset"
	"lmmd/internal/fault"
	"lmmd/internal/jobs"
	"lmmd/internal/store"
)

// datasetRequest is the JSON form of POST /datasets.
type datasetRequest struct {
	dataset.ReadOptions
	Name    string          `json:"name"`
	CSV     *string         `json:"csv"`
	Columns json.RawMessage `json:"columns"`
}

// summary is stored with a data set, so that describing one does not load it.
type summary struct {
	Rows     int               `json:"rows"`
	Columns  []dataset.Summary `json:"columns"`
	Series   []dataset.Offered `json:"series,omitempty"`
	Reading  dataset.Reading   `json:"reading"`
	Warnings []fault.Warning   `json:"warnings"`
}

func datasetView(d *store.Dataset) any {
	view := struct {
		ID      string    `json:"id"`
		Name    string    `json:"name"`
		Created time.Time `json:"created_at"`
		summary
	}{ID: d.ID, Name: d.Name, Created: d.Created}
	_ = json.Unmarshal(d.Summary, &view.summary) // it was marshalled from this type
	return view
}

func (s *server) createDataset(c *call) error {
	const longestName = 255
	name, table, err := c.upload()
	if err != nil {
		return err
	}
	if len(name) > longestName {
		return fault.At("/name", "the name is longer than %d bytes; shorten it", longestName)
	}
	d, err := jobs.Encode(c.ctx, table)
	if err != nil {
		return err
	}
	d.Name = name
	if d.Summary, err = json.Marshal(summary{table.Rows, table.Describe(), table.DescribeSeries(), table.Reading, append([]fault.Warning{}, table.Warnings...)}); err != nil {
		return err
	}
	reply, err := encode(http.StatusCreated, "/datasets/"+d.ID, datasetView(d))
	if err != nil {
		return err
	}
	if err := s.Store.AddDataset(c.ctx, c.owner, d, c.keep(reply, d.ID)); err != nil {
		return err
	}
	c.send(reply)
	return nil
}

// upload reads the table in a request to POST /datasets. The bytes decide how, since clients label
// a file with any Content-Type.
func (c *call) upload() (name string, table *dataset.Table, err error) {
	content, get := c.body, c.query.Get
	if c.boundary() != "" {
		f, err := c.form()
		if err != nil {
			return "", nil, err
		}
		known := append([]string{"name"}, dataset.ReadOptionNames...)
		for field := range f.fields {
			if !slices.Contains(known, field) {
				return "", nil, fault.At(fault.Pointer(field), "unknown field %.80q%s", field, fault.Suggest(field, append(known, "data")))
			}
		}
		if f.file == nil {
			return "", nil, fault.At("/data", "the form holds no file; with curl, add -F data=@FILE")
		}
		content, name = f.file, f.fileName
		get = func(key string) string { return cmp.Or(f.fields.Get(key), c.query.Get(key)) }
	} else if err := c.chargeUnpacking(content); err != nil {
		return "", nil, err
	}
	r := datasetRequest{Name: cmp.Or(get("name"), name)}
	if r.ReadOptions, err = dataset.ReadOptionsFrom(get); err != nil {
		return "", nil, err
	}
	if c.boundary() == "" && bytes.HasPrefix(bytes.TrimSpace(content), []byte("{")) && json.Valid(content) {
		if err := c.decode(&r); err != nil {
			return "", nil, err
		}
		if (r.CSV == nil) == (r.Columns == nil) {
			return "", nil, fault.At("/columns", "give one of columns (arrays) and csv (text)")
		}
		if r.Columns != nil {
			table, err = dataset.FromColumns(r.Columns, "/columns", c.Service.Data)
			return r.Name, table, err
		}
		content = []byte(*r.CSV)
	}
	table, err = dataset.Read(content, r.ReadOptions, c.Service.Data)
	return r.Name, table, err
}

func (s *server) listDatasets(c *call) error {
	page, err := c.page()
	if err != nil {
		return err
	}
	datasets, err := s.Store.Datasets(c.ctx, c.owner, page)
	if err != nil {
		return err
	}
	return list(c, page, datasets, func(d *store.Dataset) string { return d.ID }, datasetView)
}

func (s *server) getDataset(c *call) error {
	d, err := s.Store.Dataset(c.ctx, c.owner, c.id())
	if err != nil {
		return err
	}
	return c.json(datasetView(d))
}

func (s *server) deleteDataset(c *call) error {
	if err := s.Store.DeleteDataset(c.ctx, c.owner, c.id()); err != nil {
		return err
	}
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}

func (s *server) datasetRows(c *call) error {
	table, err := s.Service.Rows(c.ctx, c.owner, c.id(), c.window())
	if err != nil {
		return err
	}
	return c.table(table)
}
