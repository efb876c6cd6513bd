import gzip

import pytest

from ihc_dagster.errors import InputError
from tests.tables.reading import read, save


def test_values_keep_their_spelling(tmp_path):
    line = '{"a": 1.50, "b": 12345678901234567890123, "c": 1E3, "d": true, "e": null, "f": {"x": [1.0, "é"]}}'
    row = ["1.50", "12345678901234567890123", "1E3", "true", "", '{"x":[1.0,"é"]}']
    assert read(save(tmp_path, line, "t.jsonl")) == [list("abcdef"), row]


def test_keys_may_come_late_or_in_any_order(tmp_path):
    content = '\ufeff{"a": "007", "b": "x\u2028y"}\r\n\r\n{"c": "NA", "a": "2"}\r\n'
    path = save(tmp_path, gzip.compress(content.encode()), "t.ndjson.gz")
    assert read(path) == [["a", "b", "c"], ["007", "x\u2028y", ""], ["2", "", "NA"]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"a": "cut', "line 2, position 7: this is not valid JSON"),
        ('[{"a": 1}]', "line 2: this is not a JSON object"),
        ('{"a": 1, "a": 2}', "line 2: the key 'a' comes twice"),
        (r'{"a": "\u0000"}', "line 2, column 'a': there is a NUL"),
        (r'{"a": "\ud800"}', "line 2, column 'a'.*surrogate"),
        pytest.param('{"a": ' + "[" * 100_000, "line 2.*nested too deeply", id="deep"),
    ],
)
def test_a_bad_line_is_refused_with_its_number(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, '{"a": 1}\n' + line, "t.jsonl"))
