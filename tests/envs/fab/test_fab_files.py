"""A value that the simulator does not support is refused by file and line."""

import re
import shutil
from pathlib import Path

import pytest
from fabs import batch, fab_of, lot, step, tool

from furnace_gym import InputError, load_fab


@pytest.mark.parametrize(
    ("tools", "route", "order", "message"),
    [
        ({"RULE": "rule_SPT"}, {}, {}, "tool.txt, line 2: RULE 'rule_SPT' is not supported"),
        ({"FWLRANK": "rank_FIFO;rank_HP"}, {}, {}, "tool.txt, line 2: FWLRANK"),
        ({"STNCAP": 3}, {}, {}, "tool.txt, line 2: STNCAP 3 is not supported"),
        ({"STNQTY": 1.5}, {}, {}, "STNQTY 1.5 is not supported"),
        ({"SETUPGRP": "gas"}, {}, {}, "SETUPGRP 'gas' is not in setupgrp.txt"),
        ({"OPERATORS": 2}, {}, {}, "tool.txt, line 2: the column OPERATORS is not supported"),
        ({}, {"PDIST": "normal"}, {}, "a.txt, line 3: PDIST 'normal' is not supported"),
        ({}, {"PTIME2": 1}, {}, "PTIME2 needs a uniform time"),
        ({}, {"STNFAM": "z"}, {}, "a.txt, line 3: STNFAM 'z' is not in tool.txt"),
        ({}, {"RWKSTEP": 1, "REWORK": 5, "RWKTYPE": "piece"}, {}, "RWKTYPE 'piece' is not supported"),
        ({}, {"RWKSTEP": 1, "REWORK": 100}, {}, "no lot would ever leave"),
        ({}, {"SVESTN": "yes", "FORSTEP": 1}, {}, "FORSTEP 1 is not a later step"),
        ({}, {"StepPercent": 120}, {}, "must be at most 100"),
        ({}, batch("x", 5, 1, 2), {}, "per_batch and others that are not"),
        ({}, {}, {"PART": "b"}, "order.txt, line 2: PART 'b' is not in part.txt"),
        ({}, {}, {"START": "soon"}, "order.txt, line 2: START"),
        ({}, {}, {"HOTLOT": "maybe"}, "HOTLOT 'maybe' is not supported"),
        ({}, {}, {"REPEAT": 1e-9, "RUNITS": "min"}, "REPEAT must be at least a second"),
        ({}, {"STEP": 1}, {}, "a.txt, line 3: STEP '1' is blank, or given twice"),
        ({"BATCHCRITF": "crit_samepartfam"}, {}, {}, "tool.txt, line 2: this BATCHCRITF is not supported"),
    ],
)
def test_unsupported_values(tools, route, order, message):
    with pytest.raises(InputError, match=re.escape(message)):
        fab_of([tool("x") | tools], {"a": [step("x", 5), step("x", 5) | route]}, [lot(0) | order])


def test_the_files_read_alike_as_the_official_download_saves_them():
    shutil.copytree(Path(load_fab.__code__.co_filename).with_name("small-fab"), "copy")
    for path in Path("copy").iterdir():
        path.write_bytes(path.read_text().replace("\n", "\r\n\t\t\r\n").encode("utf-16"))
    assert load_fab("copy").digest == load_fab("small-fab").digest != load_fab("small-fab", 0.9).digest


def test_the_digest_that_released_run_folders_hold_is_unchanged():
    assert load_fab("small-fab").digest.startswith("b5ad8ce6b437")
