import pytest

from riskloop.data.populations import read_population
from riskloop.errors import RiskloopError, RiskloopWarning

pytestmark = pytest.mark.filterwarnings("error::riskloop.errors.RiskloopWarning")
SAMPLE = "age,people\n0-4,50\n5-9,70\n10+,2000\n"


def read(text, **options):
    return read_population(("x.csv", text.encode()), **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (SAMPLE, {}),
        ("0-4,5-9,10+\n50,70,2000\n", {}),
        ("0,50\n5,70\n10,2000\n", {}),
        (",age,n\n1,10+,2000\n2,0-4,50\n3,5-9,70\n", {}),
        (
            "Census\n\nAge;2020\nAll ages;2 120\nunder 5;50\n5 to 9;70\n10 and over;2 000\nSource: office\n",
            {},
        ),
        ("area,Total,0-4,5-9,10+\nN,2120,50,70,2000\nS,6,1,2,3\n", {"where": "area=N"}),
        ("age,m,f\n0-4,20,30\n5-9,30,40\n10+,900,1100\n", {"column": ["m", "f"], "sum": True}),
        ("sex,age,n\nm,0-4,20\nm,5-9,30\nm,10+,900\nf,0-4,30\nf,5-9,40\nf,10+,1100\n", {"sum": True}),
        (SAMPLE + "0-9,120\n", {"where": "age!=0-9"}),
        ("age,n\nTOTAL,2120\nY_LT5,50\nY5-9,70\nY_OPEN,2000\nUNK,0\n", {}),
        (
            "age,n\n" + "".join(f"{age},{10 + 4 * (age > 4)}\n" for age in range(10)) + "10+,2000\n",
            {"bands": "0,5,10"},
        ),
    ],
)
def test_layouts_read_the_same(text, options):
    assert list(read(text, **options).items()) == [("0-4", 50), ("5-9", 70), ("10+", 2000)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAMPLE + "0-9,120\n", "0-4 and 0-9 overlap"),
        (SAMPLE.replace("5-9", "05-Sep"), "spreadsheet may have turned"),
        (SAMPLE.replace("70", "NA"), "age 5-9 .* missing"),
        (SAMPLE + "0-4,1\n", "2 rows for age 0-4"),
        ("name,n\nRome,2800000\n", "no ages"),
        (SAMPLE.replace("2000", "2,000"), "Row 4 .* more cells than its header"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(RiskloopError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAMPLE + "Total,3000\n", "add up to 2,120, but its total says 3,000"),
        (SAMPLE + "unknown,9\n", "9 people of unknown age"),
        (SAMPLE.replace("5-9,70\n", ""), "no counts for ages 5-9"),
    ],
)
def test_doubts_are_reported(text, message):
    with pytest.warns(RiskloopWarning, match=message):
        read(text)
