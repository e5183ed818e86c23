package api

import (
	"log/slog"
	"strings"
	"testing"

	"lmmd/internal/store"
	"lmmd/internal/store/storetest"
)

func TestEstimatesAreRowsAndALaterSchemaIsRefused(t *testing.T) {
	storetest.Each(t, func(t *testing.T, database string) {
		fit := start(t, setup{database: database}).Run("/fits", object{"model": object{"family": "gaussian", "y": "flow"}, "data": object{"csv": string(nile(t))}})
		db := storetest.Connect(t, database)
		var phi float64
		if err := db.QueryRow("SELECT estimate FROM estimates JOIN fits ON fits.id = fit_id WHERE name = 'phi' AND converged").Scan(&phi); err != nil {
			t.Fatal(err)
		}
		fit.Want("result.parameters.1.estimate", phi)

		if _, err := db.Exec("INSERT INTO lmmd_migrations (version_id, is_applied) VALUES (99999, true)"); err != nil {
			t.Fatal(err)
		}
		older, err := store.Open(database, store.Options{Connections: 2}, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		defer older.Close()
		if _, err := older.Migrate(t.Context()); err == nil || !strings.Contains(err.Error(), "later release") {
			t.Errorf("got %v", err)
		}
	})
}
