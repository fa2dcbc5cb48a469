"""`make bench PARTS=--write` finds a place in docs/benchmarks.md for each of its tables."""

import pytest
import run


@pytest.mark.parametrize("name", ["machine", *run.PARTS])
def test_a_new_table_replaces_its_own_and_nothing_else(name):
    page = run.PAGE.read_text(encoding="utf-8")
    before, _, rest = page.partition(f"<!-- {name} -->\n\n")
    written = run.with_table(page, name, [["a", "b"], ["1", r"\2"]])
    table, after = "| a | b |\n|---|---|\n| 1 | \\2 |\n", "".join(rest.partition("\n\n")[1:])[1:]
    assert written == f"{before}<!-- {name} -->\n\n{table}{after}"
