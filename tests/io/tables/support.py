"""Small pool tables, and a study that is loaded from tables given as text."""

import pyctl

FOOT = 0.3048
PRISM = "pool,length,bed_width,side_slope,bed_slope,manning,setpoint"
ROW = "2000,3,1.5,0.0002,0.02"
ENDS = "from_chainage,to_chainage,upstream_bed_level,downstream_bed_level"
LONG = f"pool,{ENDS},bed_width,side_slope,manning,setpoint_level"
SHAPE = "4,1.5,0.02"
REACHES = (
    f"A,0,1000,100,99.8,{SHAPE},",
    f"A,1000,3000,99.5,99.1,{SHAPE},100.6",
    f"B,3000,4000,98.7,98.5,{SHAPE},99.9",
)


def long(*more):
    """Two pools, of two reaches and of one. Each further column is a heading and three cells."""
    columns = [(LONG, *REACHES), *(column.split("|") for column in more)]
    return " / ".join(map(",".join, zip(*columns, strict=True)))


def load(folder, pools, flows="time,supply,end_flow / 0,2,2", toml="", **tables):
    """A slash between spaces ends a line."""
    for name, text in {"pools": pools, "flows": flows, **tables}.items():
        (folder / f"{name}.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
    keys = "".join(f'{name} = "{name}.csv"\n' for name in ("pools", *tables))
    scenario = '[scenario]\nflows = "flows.csv"\nduration = "1 d"\n'
    (folder / "study.toml").write_text(f"[channel]\n{keys}{scenario}{toml}", encoding="utf-8")
    return pyctl.load_study(folder)


def placed(*rows):
    """Each is a pool, its two chainages and bed levels, and perhaps a setpoint."""
    cells = [[*row.split(), ""] for row in rows]
    return " / ".join([LONG, *(",".join([*row[:5], SHAPE, row[5]]) for row in cells)])
