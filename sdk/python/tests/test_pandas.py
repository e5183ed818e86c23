"""The client with pandas and NumPy data."""

import array
import os
import unittest

from support import COUNTS, DATA, ServerTest

try:
    import numpy
    import pandas
except ImportError:
    if os.environ.get("LMMD_TEST_REQUIRE") == "1":
        raise
    raise unittest.SkipTest("pandas is not installed") from None


class Frames(ServerTest):
    def test_a_frame_gives_what_its_file_gives(self) -> None:
        path = DATA / "van_drivers.csv"
        frame = pandas.read_csv(path, parse_dates=["date"], index_col="date")
        fits = [self.client.fit(data, "poisson", y="van_killed", covariates=["law"]) for data in (path, frame[::-1])]
        self.assertEqual(fits[0].params, fits[1].params)
        forecast = fits[1].forecast(2, future=pandas.DataFrame({"law": [1, 1]})).to_pandas()
        self.assertEqual(list(forecast.index.astype(str).str[:7]), ["1985-01", "1985-02"])

    def test_each_kind_of_index_comes_back(self) -> None:
        n = len(COUNTS)
        for index in (
            pandas.bdate_range("2020-01-01", periods=n),
            pandas.date_range("2020-01-01 01:00", periods=n, freq="60min", name="hour"),
            pandas.period_range("2001Q1", periods=n, freq="Q"),
            pandas.period_range("2001-01", periods=n, freq="M"),
            pandas.Index(range(1990, 1990 + n), name="year"),
            pandas.Index(range(7, 7 + n), name="step"),
        ):
            with self.subTest(first=index[0]):
                series = pandas.Series(COUNTS, index=index, name="cases")
                fit = self.client.fit(series.iloc[:-1], "poisson")
                self.assertEqual(list(fit.append(series.iloc[-1:]).to_pandas().index), [index[-1]])
                self.assertEqual(list(fit.filter().to_pandas().index), list(index))

    def test_times_across_a_change_of_clocks_keep_their_order(self) -> None:
        index = pandas.date_range("2021-10-30 20:00", periods=len(COUNTS), freq="60min", tz="Europe/London")
        fit = self.client.fit(pandas.Series(COUNTS, index=index), "poisson", y="y")
        self.assertEqual(fit.params, self.client.fit({"y": COUNTS}, "poisson", y="y").params)

    def test_each_kind_of_missing_value(self) -> None:
        holed = [*COUNTS[:5], None, *COUNTS[5:]]
        want = self.client.fit({"y": holed}, "poisson", y="y").log_likelihood
        for values in (
            pandas.array(holed, dtype="Int64"),
            numpy.array(holed, dtype="float32"),
            array.array("d", numpy.array(holed, dtype=float)),
            numpy.ma.masked_equal([-1 if count is None else count for count in holed], -1),
        ):
            with self.subTest(kind=type(values)):
                self.assertEqual(self.client.fit({"y": values}, "poisson", y="y").log_likelihood, want)

    def test_columns_that_the_model_ignores_do_no_harm(self) -> None:
        frame = pandas.DataFrame({"y": COUNTS, 7: numpy.inf, "flag": True, "gap": pandas.NaT, "text": "é"})
        fit = self.client.fit(frame, "poisson", y="y", fixed=pandas.Series({"phi": 0.5}))
        self.assertEqual(fit.params["phi"], 0.5)
        with self.assertRaisesRegex(ValueError, "two columns"):
            self.client.fit(frame[["y", "y"]], "poisson", y="y")

    def test_numpy_dates(self) -> None:
        days = (numpy.datetime64("2020-03-01") + numpy.arange(len(COUNTS))).astype("datetime64[ns]")
        fit = self.client.fit({"day": days, "y": numpy.array(COUNTS)}, "poisson", y="y")
        self.assertEqual(fit.forecast(numpy.int64(1))["time"], ["2020-03-25"])
