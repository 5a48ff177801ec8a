import re
from html.parser import HTMLParser

import pytest
from click.testing import CliRunner

from subbin.cli.report import command
from subbin.receiver import InputError, Reading
from subbin.receiver.report import survey
from tests.logs import event, reading, write_log


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.text += text + " "


def report(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0


def page_of(folder, readings, **options):
    report(write_log(folder / "log.jsonl", readings, **options))
    return Page(folder / "log.html")


def test_the_page_is_whole_self_contained_and_keeps_text_as_text(tmp_path):
    label = "<script>{{ 1 }}</script>"
    hz = [144_430_000.0123 + 0.01 * (n % 2) + 2 * (n >= 75) for n in range(100)]
    readings = [reading(n + 0.5, hz[n], label=label) for n in range(100)]
    readings += [event(78, "alert", label, label=label, frequency_hz=hz[-1]), event(5, "gap")]
    watch = [{"label": label, "frequency_hz": 144.43e6, "tolerance_hz": 1}]
    page = page_of(tmp_path, readings, watch=watch)
    assert "script" not in page.tags
    for words in (label, "144.430 000", "75.0%", "Uncalibrated", "Allan deviation, fractional"):
        assert words in page.text
    links = [value for name, value in page.attributes if name in ("href", "src")]
    assert {link[:5] for link in links} == {"#sign", "data:"}
    assert ("class", "limit") in page.attributes


@pytest.mark.parametrize(
    "readings",
    [
        [reading()],
        [event(0, "lost")],
        [reading(0.5), reading(0.5, start=None)],
        [Reading(t_s=n, kind="carrier", frequency_hz=0.0) for n in range(20)],
        [reading(n / 100, -5.5, kind="burst", duration_s=0.005, start=None) for n in range(20)],
        [reading(n * 3e6, 1e10, sigma_hz=0.0, count=3) for n in range(20)],
        [reading(n, 50.0 * (1 + n), track=n) for n in range(20)],
    ],
    ids=["one row", "no signal", "mixed times", "bare", "bursts", "years", "many"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_odd_logs_make_a_clean_page(tmp_path, readings, monkeypatch):
    monkeypatch.setattr(survey, "MOST_SIGNALS", 5)
    page = page_of(tmp_path, readings)
    drawn = " ".join(value for name, value in page.attributes if name != "href")
    assert not re.search(r"(nan|inf|None)\b", page.text + drawn)


def test_a_log_is_never_overwritten(tmp_path):
    first, second = (write_log(tmp_path / name, [reading()]) for name in ("a.csv", "b.csv"))
    with pytest.raises(InputError, match="left alone"):
        report("-o", first, second)
