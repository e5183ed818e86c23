package main

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"lmmd/internal/store"

	"github.com/spf13/cobra"
)

func migrateCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "migrate", Short: "Bring the database's schema up to date, as serve does at start", Args: cobra.NoArgs, PreRunE: fromEnvironment}
	database := cmd.Flags().String("database", defaultDatabase, databaseHelp)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		db, schema, err := openDatabase(cmd.Context(), *database, store.Options{Connections: 2}, slog.Default())
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s is at schema version %d\n", db, schema)
		return db.Close()
	}
	return cmd
}

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "backup FILE", Short: "Copy a SQLite database to a new file, while the service runs or not", Args: cobra.ExactArgs(1), PreRunE: fromEnvironment}
	database := cmd.Flags().String("database", defaultDatabase, "the SQLite file")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := store.Backup(cmd.Context(), *database, args[0]); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "copied %s to %s\n", *database, args[0])
		return nil
	}
	return cmd
}

func healthCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "health", Short: "Exit with 0 if the server on this machine is ready", Args: cobra.NoArgs, PreRunE: fromEnvironment}
	listen := cmd.Flags().String("listen", defaultListen, "the address that the server listens on")
	cmd.RunE = func(*cobra.Command, []string) error {
		host, port, err := net.SplitHostPort(*listen)
		if err != nil {
			return err
		}
		if host == "" || net.ParseIP(host).IsUnspecified() {
			host = "127.0.0.1"
		}
		client := http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{}}
		reply, err := client.Get("http://" + net.JoinHostPort(host, port) + "/readyz")
		if err != nil {
			return err
		}
		defer reply.Body.Close()
		if reply.StatusCode != http.StatusOK {
			return fmt.Errorf("the server is not ready: %s", reply.Status)
		}
		return nil
	}
	return cmd
}
