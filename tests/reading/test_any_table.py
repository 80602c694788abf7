"""Any input gives a study or a DataError, and a study is never other than what was written."""

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import belib
from belib.reading.context import Table
from belib.stats.design import sequence_codes
from belib.study.cells import Problems
from tests.reading.files import KEYS, ROWS, clean, csv, lettered, records, sampled, widened, written

SEEDED = settings(
    derandomize=True, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck)
)
UNUSUAL = "GRP study population parameter value excluded time conc AUC_T AUC_R AUC1 AUC2 Trt1 T R"
NAMES = st.sampled_from(
    [*KEYS, "AUC", "Cmax", "group", "stage", "Tmax", "lnAUC", "row", "", *UNUSUAL.split()]
)
CELLS = st.one_of(
    st.sampled_from(["T", "R", "T1", "TR", "RT", "TRR", "A", "AB", "II", "P3", "AUC", "Mean", "-"]),
    st.sampled_from(["", "NA", "BLQ", "1,234", "1e999", "²", "#", '"', "h", "5 min", "a b", None]),
    st.integers(-1, 4),
    st.floats(),
    st.text(max_size=4),
)
OPTIONS = st.one_of(
    st.just({}),
    st.dictionaries(st.sampled_from(["test", "reference", "endpoints"]), CELLS | NAMES, max_size=2),
    st.fixed_dictionaries({"scale": st.just("log")}),
    st.fixed_dictionaries({"wide": st.sampled_from(["period", "treatment"])}),
    st.fixed_dictionaries({"columns": st.dictionaries(NAMES, NAMES | st.none(), max_size=2)}),
    st.fixed_dictionaries({"exclude": st.dictionaries(st.just("2/1") | CELLS, CELLS, max_size=2)}),
    st.fixed_dictionaries({"sequences": st.fixed_dictionaries({"TR": CELLS, "RT": CELLS})}),
    st.fixed_dictionaries({"where": st.dictionaries(NAMES, CELLS, max_size=1)}),
)
STARTS = [
    clean(),
    lettered(),
    clean()[::2].drop(columns=["sequence", "period"]),
    clean().assign(group=list("aaaabbbb"), study=list("xxxxyyyy")),
    clean().assign(stage=list("11112222"), Tmax=1.5),
    clean().melt(KEYS, var_name="parameter"),
    widened("treatment", "{}_{}"),
    widened("period", "{}{}"),
    sampled(),
]


@st.composite
def spoilt_tables(draw):
    start = draw(st.sampled_from(STARTS))
    columns = [[name, *start[name]] for name in start]
    for _ in range(draw(st.integers(1, 4))):
        column = draw(st.sampled_from(columns))
        row = draw(st.integers(1, len(column) - 1))
        match draw(st.sampled_from(["cell", "cell", "name", "fill", "copy", "drop", "cut"])):
            case "cell":
                column[row] = draw(CELLS)
            case "name":
                column[0] = draw(NAMES)
            case "fill":
                column[row:] = [draw(CELLS)] * (len(column) - row)
            case "copy":
                columns.append([draw(NAMES), *column[1:]])
            case "drop" if len(columns) > 1:
                columns.remove(column)
            case "cut":
                columns = [cells[: row + 1] for cells in columns]
    header, *rows = zip(*columns, strict=True)
    return pd.DataFrame(rows, columns=header, dtype=object)


def read_or_refuse(source, **options):
    """Whatever is read must be a sound study."""
    try:
        study = belib.read_study(source, **options)
    except belib.DataError:
        return None
    data = study.data
    assert data.index.is_unique and data.columns.is_unique
    assert not data.duplicated(["subject", "period"]).any()
    assert (data.groupby("subject")["sequence"].nunique() == 1).all()
    for _, sequence, period, treatment in data[KEYS].itertuples(index=False):
        assert sequence_codes(sequence)[period - 1] == treatment
    assert {"R", *study.tests} <= set(data["treatment"]) | set(study.design.treatments)
    for endpoint in study.endpoints:
        assert study.analysis_set(endpoint).data["value"].between(1e-30, 1e30).all()
    assert study.summary()
    values = data.set_index(["subject", "period"])
    for row in study.left_out.itertuples():
        assert pd.isna(values[row.endpoint].get((row.subject, row.period)))
    return study


@SEEDED
@given(spoilt_tables(), OPTIONS)
def test_any_frame(frame, options):
    read_or_refuse(frame, **options)


@SEEDED
@given(frame=spoilt_tables(), delimiter=st.sampled_from(",;\t "))
def test_any_table_in_a_file(tmp_path, frame, delimiter):
    read_or_refuse(written(tmp_path, csv(frame, sep=delimiter, escapechar="\\")))


@SEEDED
@given(start=st.integers(0, 200), lost=st.integers(0, 200), noise=st.binary(max_size=8))
def test_any_damage_to_a_file(tmp_path, start, lost, noise):
    content = csv().encode()
    read_or_refuse(written(tmp_path, content[:start] + noise + content[start + lost :]))


@SEEDED
@given(st.data())
def test_what_is_inferred_is_what_was_there(data):
    """Drop rows, a design column and design cells: what is still read must not have changed."""
    orders = data.draw(st.sampled_from([("TR", "RT"), ("TRR", "RTR", "RRT"), ("TRTR", "RTRT")]))
    truth = [
        (str(subject), order, period, code, 100.5 * subject + period)
        for subject, order in enumerate(orders * 2, 1)
        for period, code in enumerate(order, 1)
    ]
    rows = data.draw(st.permutations(truth))[data.draw(st.integers(0, 3)) :]
    frame = pd.DataFrame(rows, columns=[*KEYS, "AUC"], dtype=object)
    for row, column in data.draw(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 3)))):
        frame.iloc[row, column] = None
    if data.draw(st.booleans()):
        frame["sequence"] = frame["sequence"].map({name: at for at, name in enumerate(orders)})
    study = read_or_refuse(frame.drop(columns=data.draw(st.sampled_from([[], *KEYS[1:]]))))
    assert study is None or records(study) == sorted(rows)


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'."])
@SEEDED
@given(st.lists(st.integers(1, 10**7), min_size=1, max_size=5), st.integers(0, 4), st.booleans())
def test_a_number_is_right_once_its_mark_is_named(marks, whole, decimals, grouped):
    values = [number / 10**decimals for number in whole]
    spelling = str.maketrans(",.", marks)
    cells = [f"{value:{',' * grouped}.{decimals}f}".translate(spelling) for value in values]
    with Problems() as problems:
        read = Table(pd.DataFrame({"x": cells}), decimal=marks[1]).numbers("x", problems)
    assert list(read) == values


def test_a_file_cut_anywhere_is_refused_flagged_or_a_true_part(tmp_path):
    whole = csv()
    for length in range(len(whole) - 45, len(whole)):
        study = read_or_refuse(written(tmp_path, whole[:length]))
        assert study is None or study.notices or set(records(study)) <= set(ROWS), length
