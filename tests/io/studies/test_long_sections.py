"""Pool tables as long sections. Expected values are worked by hand from the tables."""

from dataclasses import replace
from datetime import datetime, time

import openpyxl
import pytest

import pyctl
from pyctl import Gate, InputError, Pool
from pyctl.io.studies.study_file import example_folder
from pyctl.model.gate import GATE_TYPES
from pyctl.model.section import Section
from pyctl.model.structure import Structure
from tests.io.tables.support import ENDS, FOOT, LONG, PRISM, REACHES, ROW, SHAPE, load, long, placed
from tests.support import ROOT


def test_the_shipped_long_section():
    study = pyctl.load_study("reaches4")
    head, creek, cutting, tail = study.pools
    assert study.setpoints == pytest.approx([1.9, 1.75, 1.6, 1.35])
    assert study.bed_levels == pytest.approx([103.26, 102.24, 101.4, 100.7])
    assert [pool.chainage for pool in study.pools] == [0, 4600, 7900, 11400]
    assert [(r.drop, r.loss) for r in head.reaches] == [(0, 0), (0, 0.2), (0.15, 0)]
    assert [reach.drop for reach in creek.reaches] == [0, 2.53, -2.35]
    assert creek.reaches[1].section == Section.pipe(1.6, 2)
    assert cutting.reaches[0].end_section == cutting.reaches[1].section
    assert cutting.structures == (Structure(name="Orchard", type="offtake", distance=1400),)
    assert (tail.reaches, tail.bed_width, tail.bed_slope) == ((), 3.5, pytest.approx(0.3 / 2500))
    assert study.initial_flows == pytest.approx([5, 3.8, 2.9, 1.6, 0])
    assert study.notes == ()


def test_a_real_survey_in_feet_with_adverse_slopes():
    folder = ROOT.parent / "shared" / "cases" / "grantline"
    if not folder.exists():
        pytest.skip("other people's surveys are not in the repository")
    (pool,) = pyctl.load_study(folder).pools
    assert (len(pool.reaches), {reach.drop for reach in pool.reaches}) == (20, {0})
    assert [pool.length, pool.setpoint] == pytest.approx([29560 * FOOT, 20.831 * FOOT])
    assert pool.bed_at(0) == pytest.approx((17.831 - 13.712) * FOOT)


def workbook(folder, sheets, keys=""):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "c.xlsx")
    text = f'[channel]\npools = "c.xlsx"\n{keys}[scenario]\nflows = "c.xlsx"\n'
    (folder / "study.toml").write_text(text)
    return pyctl.load_study(folder)


def test_a_workbook_as_an_engineer_types_it(tmp_path):
    header = (
        "Pool|U/S chainage (m)|D/S chainage (m)|Bed width (m)|Batter|U/S bed level (mAHD)|"
        "D/S bed level (mAHD)|Manning's n|FSL (mAHD)|Top of bank (mAHD)|Capacity (ML/d)|"
        "Regulator type|Gate width (m)|Gate height (m)|Sill level (mAHD)"
    )
    gate = ["Overshot", 3.6, 1.5]
    flows = ["Supply", "Headworks", "Outfall", "Outfall flow"]
    sheets = {
        "Long section": [
            ["No. 3 Main Channel, rev C"],
            [],
            header.split("|"),
            [
                "Headworks",
                0,
                3200,
                6,
                "1V:1.5H",
                112.4,
                112,
                0.025,
                113.6,
                114.05,
                432,
                *gate,
                112.2,
            ],
            [
                "Outfall",
                3200,
                5650,
                6,
                1.5,
                111.65,
                111.34,
                0.025,
                112.89,
                113.3,
                420,
                *gate,
                111.5,
            ],
        ],
        "Orders": [
            ["Date", "Time", *(f"{name} (ML/d)" for name in flows)],
            [datetime(2026, 1, 12), time(6), 172.8, 86.4, 43.2, 43.2],
            [datetime(2026, 1, 13), time(6), 172.8, 90, 43.2, 43.2],
        ],
    }
    study = workbook(tmp_path, sheets)
    assert study.pools[0] == Pool(
        name="Headworks",
        length=3200,
        bed_width=6,
        side_slope=1.5,
        bed_slope=0.4 / 3200,
        manning=0.025,
        setpoint=1.6,
        bank_height=2.05,
        max_inflow=study.pools[0].max_inflow,
        gate=Gate(type="overshot", width=3.6, height=1.5, sill=0.2, drop=0.35),
        bed_level=112,
        chainage=0,
    )
    assert study.initial_flows == pytest.approx([2, 1, 0.5])
    assert study.datum == "AHD"
    assert "'Outfall flow (ML/d)' is taken as the end flow, gate_2" in study.notes[0]


def test_one_workbook_holds_all_four_tables(tmp_path):
    sheets = {
        file.stem: [line.split(",") for line in file.read_text().splitlines()]
        for file in example_folder("reaches4").glob("*.csv")
    }
    study = workbook(tmp_path, sheets, 'sections = "c.xlsx"\nstructures = "c.xlsx"\n')
    assert study.pools == pyctl.load_study("reaches4").pools
    sheets["old sections"] = sheets["sections"]
    with pytest.raises(InputError, match="name one with the key sections_sheet"):
        workbook(tmp_path, sheets, 'sections = "c.xlsx"\n')


@pytest.mark.parametrize(
    "ends",
    [
        "Start chainage,End chainage,U/S invert,D/S invert",
        "Chainage from,Chainage to,Bed level U/S,Bed level D/S",
        "From (m),To (m),IL U/S (m),IL D/S (m)",
        "Start station,End station,Bed level (U/S) (m),Bed level (D/S) (m)",
        "US Ch,DS Ch,US IL,DS IL",
        "From,To,Upstream invert elevation,Downstream invert elevation",
        "Chainage U/S,Chainage D/S,U/S bed RL,D/S bed RL",
    ],
)
@pytest.mark.parametrize("level", ["FSL", "Full supply level (m)", "Target level", "F.S.L."])
def test_the_usual_headings(tmp_path, ends, level):
    typed = long().replace(ENDS, ends).replace("setpoint_level", level)
    assert load(tmp_path, typed).pools == load(tmp_path, long()).pools


@pytest.mark.parametrize(
    ("unit", "datum", "factor"),
    [
        (" (mAHD)", "AHD", 1),
        (" m AHD", "AHD", 1),
        (" [AHD]", "AHD", 1),
        (" (masl)", "MSL", 1),
        (" (m a.s.l.)", "MSL", 1),
        (" (m above sea level)", "MSL", 1),
        (" (mAOD)", "AOD", 1),
        (" (m RL)", None, 1),
        (" (ft NAVD88)", "NAVD88", FOOT),
        (" (feet NAVD 88)", "NAVD88", FOOT),
        (" (ft) (NGVD29)", "NGVD29", FOOT),
        (" (ft) (AOD)", "AOD", FOOT),
        (" (ft MSL)", "MSL", FOOT),
    ],
)
def test_datums(tmp_path, unit, datum, factor):
    study = load(tmp_path, long().replace("_level", f"_level{unit}"))
    assert study.datum == datum
    assert study.bed_levels == pytest.approx([99.1 * factor, 98.5 * factor])
    assert study.setpoints == pytest.approx([1.5 * factor, 1.4 * factor])


@pytest.mark.parametrize(
    ("unit", "start", "end", "metres"),
    [
        ("", "2+450", "3+000.5", (2450, 3000.5)),
        (" [km]", "2+450", "3.1", (2450, 3100)),
        (" (km+m)", "2+450", "3+100", (2450, 3100)),
        ("", "Ch 2450", "km 3.1", (2450, 3100)),
        (" [ft]", "24+50", "Sta. 130+00.25", (2450 * FOOT, 13000.25 * FOOT)),
        (" [m]", "-0+050", "24+50", (-50, 2450)),
    ],
)
def test_chainages(tmp_path, unit, start, end, metres):
    header = LONG.replace("chainage", f"chainage{unit}")
    (pool,) = load(tmp_path, f"{header} / A,{start},{end},10,9.9,{SHAPE},11").pools
    assert (pool.chainage, pool.chainage + pool.length) == pytest.approx(metres)


@pytest.mark.parametrize(
    "column",
    [
        "pool|A||B",
        'pool|A|""""|B',
        "Pool name|A|a|B",
        "name|A|A|B",
        "name|A||B",
        "Reach,Pool|1,A|2,A|3,B",
        "Reach no,Pool name|1,A|2,A|3,B",
        "Reach name,Pool name|Earth,A|Lined,|Earth,B",
        "Pool,Reach name|A,|A,Lined|B,",
        "Pool,Name|A,Earth|A,Lined|B,Earth",
        "Reach id,Pool no,Name|1a,1,A|1b,,|2a,2,B",
    ],
)
def test_the_ways_to_say_which_rows_are_one_pool(tmp_path, column):
    rest = [line.partition(",")[2] for line in (LONG, *REACHES)]
    typed = " / ".join(map(",".join, zip(column.split("|"), rest, strict=True)))
    assert load(tmp_path, typed).pools == load(tmp_path, long()).pools


def test_a_repeated_name_is_one_pool_of_two_reaches(tmp_path):
    study = load(tmp_path, f"{PRISM} / North,{ROW},1.5 / North,{ROW},1.5 / South,{ROW},1.5")
    assert [(p.name, p.length, len(p.reaches)) for p in study.pools] == [
        ("North", 4000, 2),
        ("South", 2000, 0),
    ]
    assert "rows 2 to 3 are of 'North'" in study.notes[0]


@pytest.mark.parametrize(
    ("columns", "pool", "reaches"),
    [
        (["TOB||101.1|"], 2, [None, None]),
        (["TOB|101.1|101.1|"], 2, [None, None]),
        (["TOB|101.7||"], 1.9, [None, None]),
        (["TOB|101.7|101.1|"], 2, [1.9, 2]),
        (["bank_height|1.9|2|"], 2, [1.9, 2]),
        (["Bank height (mAHD)||101.1|"], 2, [None, None]),
        (["freeboard|0.4|0.4|"], 1.9, [None, None]),
        (["TOB|101.7|101.1|", "freeboard|0.5|0.5|"], 2, [1.9, 2]),
    ],
)
def test_banks(tmp_path, columns, pool, reaches):
    first, second = load(tmp_path, long(*columns)).pools
    assert (first.bank_height, [reach.bank_height for reach in first.reaches]) == (pool, reaches)
    assert second.bank_height is None


def test_without_bed_levels_a_level_is_a_depth(tmp_path):
    header = PRISM.replace("setpoint", "Target level,Top of bank (m),Freeboard (m)")
    (pool,) = load(tmp_path, f"{header} / 1,{ROW},1.6,1.9,0.3").pools
    assert (pool.setpoint, pool.bank_height, pool.bed_level) == (1.6, 1.9, None)


def test_a_gate_type_needs_only_its_entry_in_the_registry(tmp_path, monkeypatch):
    monkeypatch.setitem(GATE_TYPES, "drum", replace(GATE_TYPES["overshot"], synonyms="roller"))

    def gate_named(name):
        table = long(f"gate_type,gate_width,gate_height|,,|{name},2,1.5|,,")
        return load(tmp_path, table).pools[0].gate

    assert gate_named("Drum gate").type == gate_named("Roller").type == "drum"
    with pytest.raises(InputError, match=r"gate_type must be .*drum.* but is 'stoplog'"):
        gate_named("stoplog")


GATE = "gate_type,gate_width,gate_height|,,|Radial gate,2,1.5|pump,,"


def test_a_gate_has_the_step_between_two_pools(tmp_path):
    first, second = load(tmp_path, long(GATE, "sill_level|99.3||")).pools
    assert first.gate == Gate(type="undershot", width=2, height=1.5, sill=0.2, drop=0.4)
    assert (second.gate, second.pump, first.pump) == (None, True, False)
    study = load(tmp_path, long(GATE).replace("98.7", "99.2"))
    assert (study.pools[0].gate.drop, study.pools[0].gate.sill) == (-0.1, 0.1)
    assert "its sill is put there" in study.notes[0]


def test_a_drop_on_a_first_row_is_the_gates(tmp_path):
    rows = [f"1,{ROW},,,undershot,2,1", f"1,{ROW},1.5,0.3,,,", f"2,{ROW},1.5,0.6,,,"]
    first, second = load(
        tmp_path, " / ".join([f"{PRISM},drop,gate_type,gate_width,gate_height", *rows])
    ).pools
    assert ([reach.drop for reach in first.reaches], first.gate.drop) == ([0, 0.3], 0.6)
    assert second.reaches == ()


def test_rounding_is_no_drop(tmp_path):
    assert load(tmp_path, long().replace("99.5", "99.801")).pools[0].reaches[1].drop == 0


@pytest.mark.parametrize("heading", ["WSE", "NWL", "Design water level"])
def test_a_water_level_is_the_setpoint_only_if_there_is_no_other(tmp_path, heading):
    alone = load(tmp_path, long().replace("setpoint_level", heading))
    beside = load(tmp_path, long(f"{heading}||100.2|99.5"))
    assert [*alone.setpoints, *beside.setpoints] == pytest.approx([1.5, 1.4] * 2)


def test_a_weirs_crest_may_be_an_elevation(tmp_path):
    pools = long("Weir crest elevation||100.2|", "Crest length||6|")
    weir = load(tmp_path, pools).pools[0].reaches[1]
    assert (weir.weir_height, weir.weir_width, weir.drop) == (0.4, 6, 0.3)


CULVERT = " / ".join(
    [f"{PRISM},Rise,HEADING", "1,20,2,0,0,0.013,,1.2,2", f"1,{ROW},1.5,,"],
)


def test_a_culvert_in_its_makers_words(tmp_path):
    box = load(tmp_path, CULVERT.replace("HEADING", "K loss")).pools[0].reaches[0]
    assert (box.section, box.loss) == (Section.box(2, 1.2), 2)


def test_rows_mix_shapes_weirs_and_losses(tmp_path):
    header = f"{PRISM},height,diameter [mm],barrels,section,loss,weir_height,weir_coefficient"
    rows = [
        "1,500,4,1.5,0,0.02,,0,0,,,0,0,0",
        "1,20,2,0,0,0.013,,1.2,,3,,0.5,,",
        "1,20,-,-,0,0.013,,,1800,1,,,,",
        "1,500,,,0,0.03,1.5,,,,v,,0.4,0.61",
    ]
    sections = "XS,Offset,RL / V,6,2 / ,3,0 / ,0,2"
    reaches = load(tmp_path, " / ".join([header, *rows]), sections=sections).pools[0].reaches
    assert [r.section for r in reaches[:2]] == [Section.trapezoid(4, 1.5), Section.box(2, 1.2, 3)]
    assert reaches[2].section.soffit == pytest.approx(1.8)
    assert reaches[3].section.at(1.0).area == pytest.approx(1.5)
    assert [(r.loss, r.weir_height, r.weir_coefficient) for r in reaches] == [
        (0, None, None),
        (0.5, None, None),
        (0, None, None),
        (0, 0.4, 0.61),
    ]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Chainage,Bed level", "0,100", "2000,99"),
        ("Height,Section,Diameter", "2,Lined,", "2.2,Earth,0.6"),
        ("From,To", "Weir,Mill", "Mill,End"),
        ("From,To", "1,2", "2,3"),
        ("Loss (ML/d),Weir height", "1,0.5", "2,0.5"),
        ("FSL (mAHD),Sill level", "101.5,100", "100.5,99"),
        ("Regulator type,U/S bed level", "Drop bar,100", "Overshot,"),
        ("Loss,Drop", "5%,yes", "4%,no"),
        ("Outlet chainage,Regulator width", "1500,2", "3900,3"),
        ("U/S invert,D/S invert", "100,TBC", "99,98.6"),
        ("Setpoint elevation", "101.5", "100.4"),
        ("Weir crest elevation,Crest length,WSE", "101,3,101.5", "100,3,100.4"),
        ("Rise,K", "2,45", "2.2,50"),
        ("Weight,Sections,branches_from", "1,3,", "2,4,"),
    ],
)
def test_columns_that_only_describe_whole_prismatic_pools_change_nothing(
    tmp_path, header, first, second
):
    study = load(tmp_path, f"{PRISM},{header} / 1,{ROW},1.5,{first} / 2,{ROW},1.4,{second}")
    assert study.pools == load(tmp_path, f"{PRISM} / 1,{ROW},1.5 / 2,{ROW},1.4").pools
    assert "columns that are not used" in study.notes[0]


def test_lengths_and_slopes_stand_beside_rounded_chainages_and_levels(tmp_path):
    header = f"{PRISM},{ENDS}".replace("setpoint", "target level")
    study = load(tmp_path, f"{header} / 1,{ROW},1.5,0,2000.4,100,99.61")
    (pool,) = study.pools
    assert (pool.length, pool.bed_slope, pool.setpoint, pool.bed_level) == (2000, 2e-4, 1.5, 99.61)
    assert "below the bed, and so a depth" in study.notes[0]


@pytest.mark.parametrize(
    ("rows", "chainage", "note"),
    [
        (
            ("A 4000 3000 100 99.8", "A 3000 1000 99.5 99.1 100.6", "B 1000 0 98.7 98.5 99.9"),
            2500,
            "",
        ),
        (
            ("A 0 1000 100 99.8", "A 1000 3000 99.5 99.1 100.6", "B 0 1000 98.7 98.5 99.9"),
            1500,
            "from 0 in each",
        ),
        (
            ("A 0 1000 100 99.8", "A 1000 3000 99.5 99.1 100.6", "B 3008 4008 98.7 98.5 99.9"),
            1500,
            "8 m above row 4",
        ),
    ],
)
def test_other_ways_to_count_chainage(tmp_path, rows, chainage, note):
    structures = f"name,type,pool,chainage / Pond,offtake,A,{chainage}"
    study = load(tmp_path, placed(*rows), structures=structures)
    assert [pool.reaches for pool in study.pools] == [
        p.reaches for p in load(tmp_path, long()).pools
    ]
    assert (study.pools[1].length, study.pools[0].structures[0].distance) == (1000, 1500)
    assert note in study.notes[0]


def test_a_pumped_channel_may_climb(tmp_path):
    rows = placed("A 0 1000 10 10.1 12", "B 1000 2000 15 15.1 17", "C 2000 3000 20 20.1 22")
    pumped = rows.replace(" / ", ",pump / ").replace("level,pump", "level,gate_type") + ","
    assert [pool.pump for pool in load(tmp_path, pumped).pools] == [True, True, False]


@pytest.mark.parametrize(
    ("pools", "message"),
    [
        (
            long().replace("A,1000", "A,1010"),
            r"row 3, from_chainage: .*row 2 ends at 1000 m.* gap of 10 m",
        ),
        (long().replace("B,3000", "B,2900"), "row 4, from_chainage: .*overlap of 100 m"),
        (long().replace("B,3000", "B,3100"), "gap of 100 m"),
        (long().replace("3000,4000", "4000,3000"), "row 4, to_chainage: .*against the other rows"),
        (long().replace("3000,4000", "3000,3000"), "has no length"),
        (long().replace("3000,4000", "30+00,40+00"), "stations of 100 ft or of 100 m"),
        (long().replace("3000,4000", "3+0,4+000"), "'3\\+0' is not a chainage"),
        (
            long().replace("99.9", "98.4"),
            "row 4, setpoint_level: .*98.4 m is not above the bed.* 98.5 m",
        ),
        (long().replace("99.9", "199.9"), "101.4 m above the bed"),
        (long().replace("99.9", ""), "pool 2 has no setpoint"),
        (
            long().replace("0.02, /", "0.02,100.9 /"),
            "row 3, setpoint_level: '100.6' differs from '100.9' in row 2",
        ),
        (long().replace("99.8", ""), "row 2, downstream_bed_level: the cell is empty"),
        (
            long().replace("A,1000", "B,1000").replace("B,3000", "A,3000"),
            "'A' is also the pool of row 2",
        ),
        (
            long().replace("to_chainage", "to_chainage [km]"),
            "from_chainage: the heading gives no unit",
        ),
        (
            long().replace("bed_level", "bed_level [ft]"),
            "setpoint_level: the heading gives no unit",
        ),
        (
            long("TOB (mAOD)||101|").replace("t_level", "t_level (mAHD)"),
            "the datum is A.D, but A.D in",
        ),
        (long().replace("_level", "_level (NAVD88)"), "'NAVD88' gives no unit"),
        (long().replace("bed_width", "bed_width (mAHD)"), "'mAHD' marks an elevation"),
        (long("length|1000|2100|1000"), "row 3, length: .*chainages are 2000 m apart"),
        (long("bed_slope|0.0002|0.0003|0.0002"), "row 3, bed_slope: .*bed levels fall by 0.400 m"),
        (long("drop||0.5|"), "row 3, drop: this gives a drop of 0.500 m, but .* gives 0.300 m"),
        (long("setpoint||1.7|"), "depth of 1.500 m, but setpoint in row 3 gives 1.700 m"),
        (long("TOB||101.1|", "freeboard||0.3|"), "row 3, freeboard: .*1.800 m, but tob"),
        (long("TOB||100.4|"), "row 3, tob: the bank at 100.4 m is 1.300 m above the bed"),
        (long("TOB||2|"), "the bank at 2 m is not above the bed"),
        (
            long("bank_height||101.1|"),
            "row 3, bank_height: 101.1 m seems to be an elevation.*bank_level",
        ),
        (
            long(GATE, "gate_sill||99.3|"),
            "row 3, gate_sill: 99.3 m seems to be an elevation.*sill_level",
        ),
        (long(GATE, "sill_level||0.2|"), "the sill at 0.2 m is below the bed"),
        (long("gate_type|pump|ideal|"), "row 3, gate_type: 'ideal' differs from 'pump'"),
        (long("weir_height|0.3||"), "row 2, weir_height: .*on a pool's first row"),
        (long("weir_height||100.2|"), "weir_height is 100.2.*no elevation"),
        (long("weir_level|100.3||"), "row 2, weir_level: .*on a pool's first row"),
        (long("weir_level||99.6|"), "the crest at 99.6 m is below the bed above it, at 99.8 m"),
        (long("weir_level||100.2|", "weir_height||0.5|"), "0.500 m, but .* gives 0.400 m"),
        (f"{PRISM},weir_level / 1,{ROW},, / 1,{ROW},1.5,100.2", "'weir_level' is an elevation"),
        (CULVERT.replace("HEADING", "Cells"), "'Cells' may give the barrels"),
        (CULVERT.replace("HEADING", "K"), "'K' may give the loss"),
        (
            long("TOB||101.1|100.4").replace("setpoint_level", "setpoint"),
            "row 3, setpoint: 100.6 m seems to be an elevation.*setpoint_level",
        ),
        (long("diameter|1.5||"), "row 2, bed_width: the row gives both diameter and bed_width"),
        (long("height|2||"), "row 2, side_slope: .*banks is bank_height"),
        (long("section|X||").replace(SHAPE, ",,0.02", 1), "name their table in channel.sections"),
        (long("los|1||"), "did you mean 'loss'"),
        (long("branches_from|||A"), "row 4, branches_from: branches_from is not supported"),
        (placed("B 1000 2000 98 97.8 99", "A 0 1000 99 98.8 100"), "lists the tail first"),
        (
            placed("C 0 900 97 96.8 98", "B 900 1800 98 97.8 99", "A 1800 2700 99 98.8 100"),
            "rises at every gate",
        ),
        (placed("B 0 900 97.8 98 99", "A 900 1800 98.8 99 100"), "list the tail first"),
        (placed("A 0 900 98.8 99 100", "B 900 1800 97.8 98 99"), "swap the two columns"),
        (f"{PRISM} / A,{ROW},1.5 / ,{ROW},1.5", "may be a reach of 'A' or a pool of its own"),
        (f"{PRISM} / 1,{ROW},1.5 / 2,{ROW},1.5 / 1,{ROW},1.5", "keep each one's rows together"),
        (
            f"{PRISM} / 1,{ROW},112.4".replace("setpoint", "FSL"),
            "'FSL' is an elevation, so .*upstream_bed_level",
        ),
        (f"{PRISM} (mAHD) / 1,{ROW},2.4", "is an elevation, so the pool table needs"),
        (f"{PRISM} / 1,{ROW},2.4 mAHD", "is an elevation, so the pool table needs"),
        (
            f"{PRISM} / 1,{ROW},112.4",
            "row 2, setpoint: 112.4 m seems to be an elevation.*setpoint_level.*bed_level",
        ),
        (f"{PRISM} / 1,{ROW},12.4", "on a bed 3 m wide, 2 m3/s would move at 0.75 cm/s"),
        (f"{PRISM},Top of bank / 1,{ROW},1.5,12.9", "12.9 m seems to be an elevation"),
        (
            " / ".join([PRISM, *(f"{n},2000,9,1.5,0.0002,0.02,{7 - n}" for n in (1, 2, 3))]),
            "fall with the bed",
        ),
        (
            placed("A 0 900 5.2 5 6.5").replace("setpoint_level", "setpoint"),
            "just above the bed, at 5 m",
        ),
    ],
)
def test_a_pool_table_that_cannot_be(tmp_path, pools, message):
    with pytest.raises(InputError, match=f"pools.csv.*{message}"):
        load(tmp_path, pools)


@pytest.mark.parametrize(
    ("heading", "width", "depths", "flow"),
    [
        ("setpoint", 12, (10, 9.5, 9), 370),
        ("setpoint", 12, (10, 10, 10), 20),
        ("setpoint", 120, (24, 24, 24), 50),
        ("setpoint", 2, (3.9, 3.4, 2.9), 0.1),
        ("setpoint_depth", 3, (12.4, 12, 11), 2),
    ],
)
def test_deep_canals_stay_legal(tmp_path, heading, width, depths, flow):
    rows = [f"{n},9000,{width},1.5,0.00004,0.016,{depth}" for n, depth in enumerate(depths, 1)]
    pools = " / ".join([PRISM.replace("setpoint", heading), *rows])
    study = load(tmp_path, pools, f"time,supply,end_flow / 0,{flow},{flow}")
    assert tuple(study.setpoints) == depths


def test_a_high_bank_that_is_no_elevation_stays_legal(tmp_path):
    for pools, height in (
        (f"{PRISM},bank_height / 1,{ROW},1.5,999", 999),
        (f"{PRISM},bank_depth / 1,{ROW},1.5,12", 12),
        (long("bank_height||12|"), 12),
    ):
        assert load(tmp_path, pools).pools[0].bank_height == height


def test_numbered_prismatic_pools_may_share_a_name(tmp_path):
    pools = f"{PRISM},Name / 1,{ROW},1.5,Main / 2,{ROW},1.5,Main".replace("pool", "Reach")
    assert [pool.name for pool in load(tmp_path, pools).pools] == ["Main", "Main"]


def test_a_change_gives_a_depth_or_an_elevation(tmp_path):
    change = "[[scenario.changes]]\ntime = 600\n"
    study = load(
        tmp_path, long(), toml=f"{change}setpoints = {{ 1 = 1.7 }}\nsetpoint_levels = {{ 2 = 100 }}"
    )
    assert study.changes[0].setpoints == {1: 1.7, 2: 1.5}
    with pytest.raises(
        InputError, match=r"pool 2: 100 m seems to be an elevation.*setpoint_levels"
    ):
        load(tmp_path, long(), toml=f"{change}setpoints = {{ 2 = 100 }}")
    with pytest.raises(InputError, match="pool table needs upstream_bed_level"):
        load(tmp_path, f"{PRISM} / 1,{ROW},1.5", toml=f"{change}setpoint_levels = [100]")
