package main

import (
	"net/http"

	"lmmd/migrations/releases"
)

// upload stores a listed data set, and returns its id.
func upload(s *server, key string, columns table) (string, error) {
	e := withStatus(http.StatusCreated, post("/datasets", object{"columns": columns}))
	e.Key = key
	created, err := s.ask(e)
	return created.ID, err
}

// storeBatch makes a batch, whose members have neither paths nor a filter state until they are asked.
func storeBatch(s *server) (script releases.Script, err error) {
	indices := example("eu_stock_markets.csv", "DAX", "SMI", "CAC")
	data, err := indices.load(s)
	if err != nil {
		return script, err
	}
	// A negative price has no log return, so this member fails.
	data["CAC"][1] = -1
	dataset, err := upload(s, releases.MainKey, indices.between(data, 0, usualRows))
	if err != nil {
		return script, err
	}
	batch, err := s.ask(post("/batches"+wait, object{
		"model": object{"family": "sv"},
		"data":  object{"dataset": dataset, "transform": "log_returns", "demean": true, "scale": 100},
		"fixed": object{"phi": 0.9},
		"each":  indices.columns,
	}))
	if err != nil {
		return script, err
	}
	list := read("/fits?parent=" + batch.ID)
	members, err := s.ask(list)
	if err != nil {
		return script, err
	}
	script = releases.Script{Name: "batch", Tolerance: finestTolerance, Exchanges: []releases.Exchange{
		read("/datasets"),
		read("/datasets/" + dataset + "/rows"),
		read("/jobs/" + batch.ID),
		read("/batches/" + batch.ID + "/results"),
		list,
	}}
	for _, member := range members.Items {
		if member.Status == "failed" {
			continue
		}
		future := &continuation{fit: fit{data: indices}, path: "/fits/" + member.ID, data: data, next: usualRows}
		script.Exchanges = append(script.Exchanges, future.exchanges(future.path+"/filter")...)
	}
	return script, nil
}

func storeStudy(s *server) (releases.Script, error) {
	study, err := s.ask(post("/studies"+wait, object{
		"model":        object{"family": "poisson", "y": "cases"},
		"parameters":   object{"mu": 1.5, "phi": 0.8, "sigma": 0.3},
		"n":            usualRows,
		"seed":         1,
		"replications": 3,
	}))
	return releases.Script{Name: "study", Exchanges: []releases.Exchange{
		read("/jobs?kind=study"),
		read("/jobs/" + study.ID),
		read("/studies/" + study.ID + "/results"),
	}}, err
}

// nileRows is the length of the series in the fits that are there for the jobs about them.
const nileRows = 40

var nile = example("nile.csv", "flow", "year")

func nileFit(dataset string) object {
	return object{"model": object{"family": "gaussian", "y": "flow"}, "data": object{"dataset": dataset}}
}

// storeInference makes a fit with an information job, a profile, and an append under an idempotency key.
func storeInference(s *server) (script releases.Script, err error) {
	data, err := nile.load(s)
	if err != nil {
		return script, err
	}
	dataset, err := upload(s, releases.MainKey, nile.between(data, 0, nileRows))
	if err != nil {
		return script, err
	}
	job, err := s.ask(post("/fits"+wait, nileFit(dataset)))
	if err != nil {
		return script, err
	}
	path := "/fits/" + job.ID
	information, err := s.ask(post(path+"/information"+wait, object{"kind": "sandwich"}))
	if err != nil {
		return script, err
	}
	profile, err := s.ask(post(path+"/profiles"+wait, object{"parameter": "mu"}))
	if err != nil {
		return script, err
	}
	repeated := call(releases.Stored, "POST "+path+"/observations", object{"columns": nile.between(data, nileRows, nileRows+fewRows)})
	repeated.IdempotencyKey = "first-append"
	_, err = repeated.Send(s.url)
	return releases.Script{Name: "inference", Tolerance: tolerance(job), Exchanges: []releases.Exchange{
		read("/datasets/" + dataset),
		read("/datasets/" + dataset + "/rows"),
		read(path),
		read("/jobs/" + information.ID),
		read("/jobs/" + profile.ID),
		read(path + "/covariance?kind=sandwich"),
		repeated,
		post(path+"/tests", object{"restrictions": []string{"phi = 0"}, "covariance": "sandwich"}),
		post(path+"/information"+wait, object{"kind": "outer_product"}),
		call(releases.Arbitrary, "GET "+path+"/densities?rows=-1&points=11&order=4", nil),
		withOtherKey(withStatus(http.StatusNotFound, call(releases.Arbitrary, "GET "+path, nil))),
	}}, err
}

// storeQueued leaves a fit and a study of the other key in the queue of a release that runs no jobs,
// and cancels another fit.
func storeQueued(s *server) ([]releases.Script, error) {
	queue := func(path string, request object) (reply, error) {
		return s.ask(withOtherKey(withStatus(http.StatusAccepted, post(path, request))))
	}
	data, err := nile.load(s)
	if err != nil {
		return nil, err
	}
	dataset, err := upload(s, releases.OtherKey, nile.between(data, 0, nileRows))
	if err != nil {
		return nil, err
	}
	cancelled, err := queue("/fits", nileFit(dataset))
	if err != nil {
		return nil, err
	}
	_, err = s.ask(withOtherKey(post("/jobs/"+cancelled.ID+"/cancel", nil)))
	if err != nil {
		return nil, err
	}
	job, err := queue("/fits", nileFit(dataset))
	if err != nil {
		return nil, err
	}
	study, err := queue("/studies", object{
		"model":        object{"family": "gaussian", "y": "level"},
		"parameters":   object{"mu": 1, "phi": 0.8, "sigma": 0.6, "tau": 0.5},
		"fixed":        object{"tau": 0.5},
		"n":            usualRows,
		"seed":         1,
		"replications": 2,
	})
	return []releases.Script{{Name: "queued", Tolerance: finestTolerance, Exchanges: []releases.Exchange{
		withOtherKey(read("/datasets")),
		withOtherKey(read("/jobs?status=cancelled")),
		withOtherKey(call(releases.Computed, "GET /fits/"+job.ID+wait, nil)),
		withOtherKey(call(releases.Arbitrary, "GET /jobs/"+study.ID+wait, nil)),
		withOtherKey(call(releases.Arbitrary, "GET /studies/"+study.ID+"/results", nil)),
	}}}, err
}
