package api

import (
	"database/sql"
	"log/slog"
	"os"
	"strings"
	"testing"

	"lmmd/internal/store"
	"lmmd/internal/store/storetest"
)

// connect opens a database directly, and names its dialect.
func connect(t *testing.T, database string) (db *sql.DB, dialect string) {
	driver, dialect := "sqlite", "sqlite"
	if strings.HasPrefix(database, "postgres") {
		driver, dialect = "pgx", "postgres"
	} else {
		database += "?_pragma=busy_timeout(10000)"
	}
	db, err := sql.Open(driver, database)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	return db, dialect
}

// This fails when a migration, or a change to a stored format, would lose what users have.
func TestADatabaseOfTheFirstSchemaKeepsWorking(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		db, dialect := connect(t, database)
		dump, err := os.ReadFile("../../migrations/testdata/first." + dialect + ".sql")
		if err == nil {
			_, err = db.Exec(string(dump))
		}
		if err != nil {
			t.Fatal(err)
		}
		c := start(t, setup{database: database, keys: "ann:fixture-key"}).With("X-API-Key", "fixture-key")
		c.Get("/datasets/"+c.Get("/datasets").Text("items.0.id")+"/rows").Want("columns.flow.0", 1120)
		fits := c.Get("/fits")
		old := "/fits/" + fits.Text("items.1.id")
		c.Finish(fits.Text("items.0.id")).Near("result.log_likelihood", fits.Number("items.1.result.log_likelihood"), 1e-5)
		c.Finish(c.Get("/jobs?kind=study").Text("items.0.id")).Want("result.replications", 2)
		c.Get(old+"/covariance?kind=sandwich").Want("kind", "sandwich")

		stored := c.Get(old+"/filter?columns=time,x_filtered_mean").Want("columns.time.41", 1912)
		appended := c.Do(200, "POST "+old+"/observations", object{"columns": object{"year": []int{1913}, "flow": []int{456}}})
		c.Get(old+"/filter").Near("columns.x_filtered_mean.41", stored.Number("columns.x_filtered_mean.41"), 1e-3).
			Near("columns.x_filtered_mean.42", appended.Number("columns.x_filtered_mean.0"), 1e-3)
		c.Run(old+"/refit", nil).Want("result.n_obs", 43)
	})
}

func TestEstimatesAreRowsAndALaterSchemaIsRefused(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		fit := start(t, setup{database: database}).Run("/fits", object{"model": object{"family": "gaussian", "y": "flow"}, "data": object{"csv": string(nile(t))}})
		db, _ := connect(t, database)
		var phi float64
		if err := db.QueryRow("SELECT estimate FROM estimates JOIN fits ON fits.id = fit_id WHERE name = 'phi' AND converged").Scan(&phi); err != nil {
			t.Fatal(err)
		}
		fit.Want("result.parameters.1.estimate", phi)

		if _, err := db.Exec("INSERT INTO lmmd_migrations (version_id, is_applied) VALUES (99999, true)"); err != nil {
			t.Fatal(err)
		}
		older, err := store.Open(database, 2, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		defer older.Close()
		if _, err := older.Migrate(t.Context()); err == nil || !strings.Contains(err.Error(), "later release") {
			t.Errorf("got %v", err)
		}
	})
}
