"""What the site's build does not check: the README's links, and which tables the experiments write."""

import re

from experiments.tables import MANUAL, Table

ROOT = MANUAL.parent


def test_the_readme_links_to_every_page_and_to_no_other():
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text("utf-8"))
    assert {ROOT / path for path, _ in links} >= set(MANUAL.glob("*.md")) - {MANUAL / "index.md"}
    for path, anchor in links:
        assert (ROOT / path).is_file()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (ROOT / path).read_text("utf-8").lower()


def test_a_table_that_is_not_in_the_manual_is_only_printed(tmp_path, capsys):
    (page := tmp_path / "page.md").write_text(blank := "<!-- table t -->\n<!-- end -->\n", "utf-8")
    Table("t", ("Loop",), in_manual=False).publish({("a",): {"x": 1}}, tmp_path)
    assert "| a | 1 |" in capsys.readouterr().out and page.read_text("utf-8") == blank
