"""Tests and docs describe a case themselves, since readers have no numbered list to look it up in."""

import re

import pytest

from support import ROOT

# Underscores count as spaces, so that the names of tests match too. D50, D55, D65 and D75 are illuminants.
CITATION = re.compile(
    r"(?<![a-z0-9])(field[ _]cases?|cases?[ _]d?\d+|d(?!50|[567]5)\d\d?)(?![a-z0-9])", re.IGNORECASE
)


@pytest.mark.parametrize(
    ("text", "cites"),
    [
        ("See field case 12.", True),
        ("def test_case_43_a_fraction", True),
        ("def test_d18_a_last_buffer", True),
        ("# D25: the stride is wrong.", True),
        ("In that case the white is D65, and the hash is 2ed5a9.", False),
    ],
)
def test_a_citation_is_recognised(text, cites):
    assert bool(CITATION.search(text)) == cites


def test_no_test_or_doc_cites_a_numbered_case():
    paths = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("tests/**/*.md")]
    paths += [path for path in ROOT.glob("tests/**/*.py") if not path.samefile(__file__)]
    found = [
        f"{path.relative_to(ROOT)}:{number}: {line.strip()}"
        for path in paths
        for number, line in enumerate(path.read_text().splitlines(), 1)
        if CITATION.search(line)
    ]
    assert not found, "\n".join(found)
