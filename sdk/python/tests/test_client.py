"""The client with plain Python data."""

import math
import pickle
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import lmmd
from support import COUNTS, DATA, KEY, ServerTest


class Fits(ServerTest):
    def test_nile_has_the_published_variances(self) -> None:
        # Durbin and Koopman give 15099 and 1469.1 for the local level model.
        fit = self.client.fit(DATA / "nile.csv", "gaussian", y="flow", state="random_walk", time="year",
                              derived={"q": "sigma^2/tau^2"})
        self.assertTrue(fit.converged)
        self.assertAlmostEqual(fit.params["tau"] ** 2, 15099, delta=2)
        self.assertAlmostEqual(fit.params["sigma"] ** 2, 1469.1, delta=0.5)
        self.assertRegex(repr(fit.summary()), r"(?s)^gaussian: \d+ observations, converged\n.*\nq +0\.0973.*derived")
        by_label = fit.filter(start="1900", stop="1902", columns=["time", "x_smoothed_mean"])
        self.assertEqual([str(year) for year in by_label["time"]], ["1900", "1901", "1902"])
        self.assertEqual(by_label["x_smoothed_mean"], fit.filter(start=29, stop=32)["x_smoothed_mean"])
        self.assertAlmostEqual(fit.forecast(2)["flow_mean"][1], fit.filter(start=-1)["x_filtered_mean"][0], places=3)
        summed = fit.forecast(2, cumulative=True, quantiles=(0.5,), paths=1)
        self.assertAlmostEqual(summed["flow_q0.5"][1], 2 * summed["flow_mean"][0], places=3)
        self.assertAlmostEqual(fit.responses(3, variables=["flow"])["flow_x"][2], fit.params["sigma"])

    def test_appending_equals_evaluating_the_whole(self) -> None:
        fit = self.client.fit({"y": COUNTS}, "poisson", y="y")
        appended = fit.append({"y": [4, math.nan, 7]})
        whole = self.client.fit({"y": [*COUNTS, 4, None, 7]}, "poisson", y="y", fixed=fit.params)
        self.assertEqual(appended.rows, len(COUNTS) + 3)
        self.assertAlmostEqual(appended.log_likelihood or 0, whole.log_likelihood, places=5)
        self.assertEqual(fit.refit().result["n_obs"], len(COUNTS) + 2)
        self.assertRegex(whole.summary(), r"\nphi .* - +fixed\n")

    def test_inference(self) -> None:
        fit = self.client.fit({"y": COUNTS}, "poisson", y="y", wait=False)
        phi, error = fit.params["phi"], fit.std_errors["phi"] or 0
        self.assertAlmostEqual(fit.test("phi = 0")["statistic"], (phi / error) ** 2, places=4)
        null = self.client.fit({"y": COUNTS}, "poisson", y="y", fixed={"phi": 0})
        self.assertAlmostEqual(fit.test(against=null)["statistic"], 2 * (fit.log_likelihood - null.log_likelihood))
        robust = fit.information("hac", kernel="parzen", bandwidth=3)
        self.assertEqual((robust["kind"], robust["kernel"], robust["bandwidth"]), ("hac", "parzen", 3))
        self.assertLess(fit.profile("phi")["lower"], phi)
        self.assertEqual(fit.samples(2, seed=1), fit.samples(2, seed=1))
        self.assertEqual(self.client.request("get", f"/fits/{fit.id}/densities", rows=[3])["densities"][0]["row"], 3)
        with tempfile.TemporaryDirectory() as folder:
            name = self.client.request("GET", f"/fits/{fit.id}/plots")["items"][0]["name"]
            fit.save_plot(name, Path(folder, "plot.svg"))
            self.assertIn("<svg", Path(folder, "plot.svg").read_text(encoding="utf-8"))

    def test_batches_and_studies(self) -> None:
        model, truth = {"family": "poisson", "y": "a"}, {"mu": 1.5, "phi": 0.8, "sigma": 0.4}
        data = self.client.upload({"a": self.client.simulate(model, truth, n=24, seed=1)["a"], "b": COUNTS})
        batch = self.client.batch(data, "poisson", each=["a", "b"])
        alone = self.client.fit(data, "poisson", y="b")
        self.assertEqual(batch.table()["log_likelihood"][1], alone.log_likelihood)
        self.assertEqual(len(list(self.client.fits(parent=batch.id, limit=1))), 2)
        study = self.client.study(model=model, parameters=truth, n=100, seed=1, replications=2)
        self.assertEqual([row["truth"] for row in study.result["parameters"]], list(truth.values()))
        self.assertIn("[2 rows", repr(self.client.study(fit=alone, replications=2, seed=1).table()))
        self.assertIn("poisson", self.client.models())

    def test_reading_options_reach_the_file(self) -> None:
        text = "a;y\n" + "".join(f"1,5;{count}\n" for count in [*COUNTS, -999, -998])
        fit = self.client.fit(text.encode(), "poisson", y="y", separator=";", missing=["-999", "-998"])
        self.assertEqual(fit.result["n_obs"], len(COUNTS))

    def test_the_servers_warnings_are_python_warnings(self) -> None:
        coarse = {"truncation": "fejer", "order": 8, "box": {"x": [-3, 6]}}
        with self.assertWarnsRegex(lmmd.LmmdWarning, r"\[inexact\]") as caught:
            self.client.fit({"y": COUNTS}, "poisson", y="y", numerics=coarse, fixed={"mu": 1, "phi": 0.5, "sigma": 1})
        self.assertEqual(caught.filename, __file__)

    def test_pandas_is_not_imported(self) -> None:
        script = f"""
import sys, lmmd
lmmd.Client({self.url!r}, {KEY!r}).fit({{"y": {COUNTS}}}, "poisson", y="y").filter()
assert not {{"pandas", "numpy"}} & set(sys.modules)"""
        subprocess.run([sys.executable, "-c", script], check=True)


class Failures(ServerTest):
    flags = ("--max-body", "64KiB")

    def test_problems_carry_the_details(self) -> None:
        with self.assertRaisesRegex(lmmd.Problem, r'"cases".*422 invalid at /model/y') as caught:
            self.client.fit({"cases": COUNTS}, "poisson", y="casse")
        copy = pickle.loads(pickle.dumps(caught.exception))
        self.assertEqual((copy.status, copy.errors[0]["pointer"]), (422, "/model/y"))
        with self.assertRaisesRegex(lmmd.Problem, "401"):
            lmmd.Client(self.url, "another-key").models()
        with self.assertRaisesRegex(lmmd.Problem, "413 too_large"):
            self.client.upload(b"1\n" * 10_000_000)
        with self.assertRaisesRegex(lmmd.Problem, "(?i)inf"):
            self.client.fit({"y": [*COUNTS, math.inf]}, "gaussian", y="y")

    def test_slips_are_named(self) -> None:
        with self.assertRaisesRegex(TypeError, "dict of columns"):
            self.client.fit(COUNTS, "poisson")
        with self.assertRaisesRegex(TypeError, r"\[value\]"):
            self.client.fit({"y": 3}, "poisson")
        with self.assertRaisesRegex(ValueError, "http://"):
            lmmd.Client("localhost:8080")

    def test_a_lost_answer_repeats_nothing(self) -> None:
        before = len(list(self.client.fits()))
        with self.unreliable("lose", "lose") as client:
            fit = client.fit({"y": COUNTS}, "poisson", y="y")
        self.assertEqual(len(list(self.client.fits())), before + 1)
        with self.unreliable("pass", "lose") as client:
            self.assertEqual(client.get_fit(fit.id).append({"y": [4]}).rows, len(COUNTS) + 1)
        with self.unreliable("pass", "lose") as client:
            client.get_job(fit.id).delete()
        self.assertEqual(len(list(self.client.fits())), before)

    def test_a_key_finds_the_same_fit(self) -> None:
        ids = {self.client.fit(DATA / "nile.csv", "gaussian", y="flow", idempotency_key="nile").id for _ in range(2)}
        self.assertEqual(len(ids), 1)

    def test_retry_after_is_kept_to(self) -> None:
        with self.unreliable("busy") as client:
            began = time.monotonic()
            client.models()
            self.assertGreaterEqual(time.monotonic() - began, 1)
        with self.unreliable("busy", retry_for=0.5) as client, self.assertRaisesRegex(lmmd.Problem, "busy.*503"):
            client.models()

    def test_no_server(self) -> None:
        with socket.socket() as deaf, self.assertRaisesRegex(lmmd.Unreachable, "lmmd serve"):
            deaf.bind(("127.0.0.1", 0))
            lmmd.Client(f"http://127.0.0.1:{deaf.getsockname()[1]}", retry_for=0.2).models()


class NoWorkers(ServerTest):
    flags = ("--role", "api")

    def test_timeout_then_cancel(self) -> None:
        fit = self.client.fit({"y": COUNTS}, "poisson", y="y", wait=False)
        with self.assertRaisesRegex(TimeoutError, fit.id):
            fit.wait(0.1)
        self.assertEqual(fit.refresh().status, "queued")
        fit.cancel()
        with self.assertRaises(lmmd.JobFailed) as caught:
            fit.summary()
        copy = pickle.loads(pickle.dumps(caught.exception))
        self.assertEqual((copy.code, copy.job_id), ("cancelled", fit.id))

    def test_an_interrupt_cancels(self) -> None:
        with mock.patch.object(lmmd.Job, "wait", side_effect=KeyboardInterrupt), self.assertRaises(KeyboardInterrupt):
            self.client.fit({"y": COUNTS}, "poisson", y="y")
        self.assertEqual(next(self.client.fits()).status, "cancelled")
