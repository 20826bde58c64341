"""Reading `covariates=`, matching it to the steps, and refusing what cannot be used."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import assert_identical, assert_same_samples, quick_fit, small_counts

ALL = small_counts((16, 5))
DA, MONTHS = ALL[:12], ALL.indexes["month"]
KNOWN = pd.DataFrame(
    {
        "sale": [False, True, False, False] * 4,
        "sky": ["sun", "rain", "fog", "sun", "sun", "rain", "fog", "rain"] * 2,
        "warmth": [3.0, 9, 1, 7, 5, 11, 2, 8, 4, 10, 6, 12, -20, 40, 6.5, 3],
    },
    MONTHS,
)
SHUFFLED = KNOWN.sample(frac=1, random_state=0)
BRIEF = {"chains": 1, "K": 2, "burn_in": 0, "samples": 1}


def fit(da=DA, covariates=KNOWN, **options):
    return quick_fit(da, covariates=covariates, **BRIEF | options)


def places(post):
    return {k: x.values.tolist() for k, x in post.coords.items() if k.startswith("step_level")}


def recorded(post):
    return {x["name"]: x for x in json.loads(post.attrs["settings"])["covariates"]}


@pytest.fixture(scope="module")
def post():
    return fit()


def test_each_kind_has_its_levels_and_each_step_its_place(post):
    found = {name: (x["kind"], x["levels"]) for name, x in recorded(post).items()}
    assert found == {
        "sale": ("boolean", [False, True]),
        "sky": ("category", ["fog", "rain", "sun"]),
        "warmth": ("number", [1, 3.75, 6.5, 9.25, 12]),
    }
    for name in "sale", "sky":
        levels = post[f"level_{name}"].values[post[f"step_level_{name}"].values.astype(int)]
        assert levels.tolist() == KNOWN[name][:12].tolist()
    np.testing.assert_allclose(post["step_level_warmth"], (KNOWN["warmth"][:12] - 1) / 2.75)


def test_a_number_beyond_the_fitted_range_is_held_at_its_end(post):
    future = post.prgds.forecast(3, covariates=KNOWN)
    assert future["step_level_warmth"].values.tolist() == [0, 4, 2]


FORMS = {
    "shuffled": lambda: SHUFFLED,
    "time as a column": lambda: SHUFFLED.reset_index(),
    "unnamed index": lambda: SHUFFLED.rename_axis(None),
    "dates": lambda: SHUFFLED.set_axis(SHUFFLED.index.date),
    "periods": lambda: SHUFFLED.to_period("M"),
    "nullable types": lambda: SHUFFLED.convert_dtypes(),
    "objects, with gaps elsewhere": lambda: KNOWN.reindex(pd.date_range("2002", "2005", freq="MS")),
    "Categorical": lambda: SHUFFLED.astype({"sky": "category"}),
    "Dataset": lambda: SHUFFLED.to_xarray(),
    "lazy Dataset": lambda: SHUFFLED.astype({"sky": object}).to_xarray().chunk(5),
    "Dataset over another name": lambda: SHUFFLED.rename_axis("date").to_xarray(),
    "Dataset with time as a variable": lambda: SHUFFLED.reset_index().to_xarray(),
    "Dataset with time beside its rows": lambda: (
        SHUFFLED.reset_index().to_xarray().set_coords("month").drop_vars("index")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_is_matched_by_label(form, post):
    assert_identical(fit(covariates=FORMS[form]()), post)
    futures = (post.prgds.forecast(4, covariates=x) for x in (FORMS[form](), KNOWN))
    assert places(next(futures)) == places(next(futures))


def test_one_covariate_may_come_alone():
    expected = fit(covariates=KNOWN[["sale"]])
    for given in SHUFFLED["sale"], SHUFFLED["sale"].to_xarray():
        assert_identical(fit(covariates=given), expected)


def test_a_categorical_keeps_its_order_and_makes_categories_of_numbers():
    sky = pd.Categorical(KNOWN["sky"], ["snow", "sun", "rain", "fog"])
    known = KNOWN.assign(sky=sky, shift=pd.Categorical([10, 2] * 8))
    found = recorded(post := fit(covariates=known))
    assert (found["sky"]["levels"], found["shift"]["levels"]) == (
        ["sun", "rain", "fog"],
        ["2", "10"],
    )
    as_read = KNOWN.assign(shift=pd.Categorical([10.0, 2.0] * 8), sale=KNOWN["sale"].astype(int))
    futures = (post.prgds.forecast(4, covariates=x) for x in (known, as_read))
    assert places(next(futures)) == places(next(futures))


@pytest.mark.parametrize(
    ("steps", "as_given"),
    [
        (MONTHS.to_period("M"), lambda x: x),
        (MONTHS.tz_localize("Asia/Tokyo"), lambda x: x.tz_convert("America/Lima")),
        (pd.date_range("2023-11-04 20:00", periods=16, freq="h", tz="America/New_York"), None),
        (pd.date_range("2023-11-04 12:00", periods=16, freq="h", tz="America/New_York"), None),
        (pd.Index(np.arange(1990, 2006)), lambda x: x.astype(float)),
    ],
    ids=["periods", "zones", "clock change", "clock change ahead", "years"],
)
@pytest.mark.slow
def test_other_kinds_of_steps_are_matched_too(steps, as_given, post):
    labels = as_given(steps) if as_given else steps.tz_convert("UTC")
    known, da = KNOWN.set_axis(labels)[::-1], ALL.assign_coords(month=steps.rename("month"))
    own = fit(da[:12], known)
    assert_same_samples(own.drop_vars("month"), post.drop_vars("month"))
    expected = places(post.prgds.forecast(4, covariates=KNOWN))
    assert places(own.prgds.forecast(4, covariates=known)) == expected
    later = own.prgds.transform(da[12:], covariates=known, sweeps=1, progress=False)
    assert places(later) == expected


def test_steps_without_labels_are_counted_from_0(post):
    known = KNOWN.reset_index(drop=True)
    own = fit(DA.drop_vars("month"), known, time_dim="month")
    assert places(own) == places(post)
    expected = places(post.prgds.forecast(4, covariates=KNOWN))
    assert places(own.prgds.forecast(4, covariates=known)) == expected


def test_steps_with_several_levels_are_matched_by_all_of_them(post):
    index = pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["y", "m"])
    coords = xr.Coordinates.from_pandas_multiindex(index[:12], "month")
    da = DA.drop_vars("month").assign_coords(coords)
    assert places(fit(da, KNOWN.set_axis(index)[::-1], time_dim="month")) == places(post)


def test_row_numbers_are_not_taken_for_labels_that_start_elsewhere():
    da, rows = DA.assign_coords(month=np.arange(1, 13)), KNOWN.reset_index(drop=True)
    refused(da, "only numbers its rows.*month=1", covariates=rows)
    assert places(fit(da, rows.rename_axis("month")))["step_level_sale"][0] == 1


def test_a_table_with_finer_steps_is_refused_until_it_is_resampled(post):
    daily = KNOWN.resample("D").ffill()
    refused(DA, "finer steps than the counts, with about 30 rows.*resample", covariates=daily)
    refused(DA, "finer steps", covariates=daily[daily.index.day_of_week == 0])
    with pytest.raises(ValueError, match="finer steps"):
        post.prgds.forecast(1, covariates=daily)
    assert places(fit(covariates=daily.resample("MS").first())) == places(fit(covariates=KNOWN))


def test_a_daily_table_suits_working_days():
    sale = KNOWN[["sale"]].resample("D").ffill()
    days = pd.bdate_range("2003-01-27", periods=12)
    post = fit(DA.assign_coords(month=days), sale)
    levels = post["level_sale"].values[post["step_level_sale"].values.astype(int)]
    assert levels.tolist() == sale["sale"][days].tolist()


def test_an_exposure_with_finer_steps_is_refused_until_it_is_resampled():
    days = pd.date_range(DA.indexes["month"][0], DA.indexes["month"][-1] + pd.offsets.MonthEnd())
    daily = xr.DataArray(np.ones(len(days)), {"month": days})
    refused(DA, "exposure= along 'month' has finer steps", exposure=daily)
    post = quick_fit(DA, exposure=daily.resample(month="MS").sum())
    assert post["exposure"].values.tolist() == DA.indexes["month"].days_in_month.tolist()


def test_new_steps_need_only_the_columns_of_the_fit(post):
    expected = places(post.prgds.forecast(4, covariates=KNOWN))
    more = KNOWN.iloc[:, ::-1].assign(other=np.nan), KNOWN.to_xarray().assign(cells=ALL)
    for given in more:
        assert places(post.prgds.forecast(4, covariates=given)) == expected


def changed(name, value, step):
    known = KNOWN.astype({name: object})
    known.loc[MONTHS[step], name] = value
    return known


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (KNOWN.drop(MONTHS[2]), ValueError, "lacks the labels 2003-03-01"),
        (KNOWN.iloc[[0, *range(16)]], ValueError, "repeats the labels 2003-01-01"),
        (KNOWN.set_axis(MONTHS.astype(str)), ValueError, "labels of type.*convert"),
        (KNOWN.reset_index(names="date"), ValueError, "index, or a column 'month'"),
        (KNOWN.tz_localize("Asia/Tokyo"), ValueError, "zone"),
        (changed("warmth", np.nan, 2), ValueError, "'warmth' is nan at month=2003-03-01"),
        (changed("sky", None, 2), ValueError, "'sky' is None at month=2003-03-01"),
        (changed("sale", pd.NA, 2), ValueError, "'sale' is <NA> at month=2003-03-01"),
        (changed("warmth", np.inf, 2), ValueError, "'warmth' is inf at.*finite"),
        (changed("warmth", "n/a", 2), TypeError, "'warmth'.*mixed"),
        (KNOWN.assign(when=MONTHS), TypeError, "'when'.*datetime"),
        (KNOWN.astype(str), ValueError, "'warmth' has 12 categories.*to_numeric"),
        (KNOWN[[]], ValueError, "1 to 100 columns"),
        (KNOWN[["sale", "sale"]], ValueError, "'sale' twice"),
        (KNOWN["sale"].rename(None), ValueError, "needs a name"),
        (DA["month"].dt.month.rename("month") > 6, ValueError, "needs a name"),
        (KNOWN.to_numpy(), TypeError, "Dataset or a DataFrame"),
        (xr.Dataset({"price": ALL}), ValueError, "'price' is over.*exposure="),
        (xr.Dataset({"price": ALL[0].drop_vars("month")}), ValueError, "'price' is over"),
        (ALL.to_dataframe(), ValueError, "'month' alone"),
        (ALL[0].to_series(), ValueError, "'month' alone"),
        (KNOWN["warmth"].to_xarray().assign_attrs(_FillValue=7), ValueError, "nan at.*2003-04"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_bad_table_is_refused_before_the_fit(given, error, message):
    refused(DA, message, error, covariates=given)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (None, ValueError, "had the covariates 'sale', 'sky', 'warmth'.*pass covariates="),
        (KNOWN[:14], ValueError, "lacks the labels 2004-03-01"),
        (KNOWN[["sale", "warmth"]], ValueError, "lacks 'sky'"),
        (changed("warmth", np.nan, 13), ValueError, "'warmth' is nan at month=2004-02-01"),
        (changed("sky", "hail", 13), ValueError, "'hail' at month=2004-02-01.*only 'fog', 'rain'"),
        (KNOWN.assign(sale=0.5), TypeError, "'sale' was a boolean in the fit"),
        (KNOWN.assign(sky=1), TypeError, "'sky' was a category in the fit"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_bad_table_is_refused_at_new_steps(given, error, message, post):
    with pytest.raises(error, match=message):
        post.prgds.forecast(4, covariates=given)
    with pytest.raises(error, match=message):
        post.prgds.transform(ALL[12:], covariates=given, sweeps=10**12)


def test_a_fit_without_them_refuses_them_later():
    with pytest.raises(ValueError, match=r"covariates= .* had none"):
        fit(covariates=None).prgds.forecast(2, covariates=KNOWN)


@pytest.mark.parametrize("model", [xprgds.PGDS(), xprgds.GPDPFA(), xprgds.BPTF()])
def test_a_model_that_cannot_take_them_says_so(model):
    message = f"{type(model).__name__} cannot take covariates="
    refused(DA, message, covariates=KNOWN, model=model)
    with pytest.raises(ValueError, match=message):
        xprgds.simulate({"month": MONTHS, "word": 3}, model=model, covariates=KNOWN)


def test_a_value_that_no_observed_step_has_is_not_learned():
    with pytest.warns(UserWarning, match="'sky' is 'hail' only at steps that the fit does not see"):
        post = fit(covariates=changed("sky", "hail", 3), heldout=DA.month == MONTHS[3])
    assert "hail" not in post.prgds.multipliers()["value"].tolist()
    with pytest.raises(ValueError, match="the fit saw only"):
        post.prgds.forecast(1, covariates=changed("sky", "hail", 12))
    with pytest.warns(UserWarning, match="is 1.0 at every observed step"):
        post = fit(covariates=KNOWN[[]].assign(level=1.0))
    assert post.prgds.multipliers().empty


@pytest.mark.parametrize("study", ["backtest", "compare"])
def test_a_study_refuses_before_its_first_fit(study, monkeypatch):
    monkeypatch.setattr(xprgds.accessor.CountsAccessor, "fit", None)
    own = {"backtest": {"horizon": 2, "origins": 2}, "compare": {"smoothing": 1}}[study]
    faults = [
        ("auto", KNOWN[:15], "lacks the labels 2004-04-01"),
        ("auto", changed("warmth", np.nan, 15), "'warmth' is nan at month=2004-04-01"),
        (xprgds.PGDS(), KNOWN, "PGDS cannot take covariates="),
    ]
    if study == "backtest":
        faults.append(("auto", changed("sky", "hail", 15), "'hail' at month=2004-04-01"))
    for model, given, message in faults:
        with pytest.raises(ValueError, match=message):
            getattr(ALL.prgds, study)({"a": "auto", "b": model}, 2, covariates=given, **own)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.filterwarnings("ignore:Glyph")
def test_odd_names_and_categories_survive_a_file(suffix):
    names = ["a/b", "A b", "a_b", "天気", "€", "", 7, "theta", "word", "$x^$", "z" * 300]
    known = pd.DataFrame(dict.fromkeys(names, KNOWN["sale"]))
    known["kinds"] = ["", "nan", "$é/^$", " 1"] * 4
    post = fit(covariates=known)
    (post.to_netcdf if suffix == "nc" else post.to_zarr)(f"fit.{suffix}")
    assert_identical(saved := xprgds.open_posterior(f"fit.{suffix}"), post)
    assert list(saved.prgds.multipliers()["covariate"].unique()) == [*map(str, names), "kinds"]
    futures = (x.prgds.forecast(4, covariates=known, seed=0) for x in (saved, post))
    np.testing.assert_allclose(*(x["covariate_factor"] for x in futures))
    if suffix == "zarr":
        saved.prgds.plot.multipliers(0).savefig("odd.png", dpi=30)
