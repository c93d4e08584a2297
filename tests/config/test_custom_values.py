import numpy as np
import pytest
import scipy.io

from testbed.config import Settings, load_settings, settings_from_json, with_changes
from testbed.config.numerology_file import inline_numerology
from testbed.errors import SettingError
from testbed.experiments.designs import plan_numerology
from testbed.waveform.frame_format import Custom
from testbed.waveform.generators import spread_generator

WORD = np.exp(1j * np.arange(16) ** 3 / 7)
MATRIX = spread_generator()


def lines(cell, delimiter=",", head="", encoding="utf-8"):
    def write(path, values):
        rows = (delimiter.join(map(cell, row)) for row in values.reshape(len(values), -1).tolist())
        path.write_text(head + "\r\n".join(rows), encoding, newline="")

    return write


FORMS = {
    "a.npy": np.save,
    "a.npz": lambda path, values: np.savez(path, values=values, energy=0.1),
    "a.mat": lambda path, values: scipy.io.savemat(path, {"G": values}, do_compression=True),
    "numpy.txt": np.savetxt,
    "numpy.csv": lambda path, values: np.savetxt(path, values, delimiter=",", header="mine"),
    "matlab.csv": lines(lambda z: f"{z.real}{z.imag:+}i"),
    "display.txt": lines(lambda z: f"{z.real} {'+-'[z.imag < 0]} {abs(z.imag)}i", "   "),
    "pairs.csv": lines(lambda z: f'"{z.real}","{z.imag}"', head="My values\n\n", encoding="utf-16"),
    "german.csv": lines(lambda z: f"{z.real};{z.imag}".replace(".", ","), ";", "sep=;\n", "cp1252"),
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(("key", "values"), [("unique_word", WORD), ("generator", MATRIX)])
def test_a_file_beside_the_settings(name, key, values, tmp_path):
    (tmp_path / "données").mkdir()
    FORMS[name](tmp_path / "données" / name, values)
    (tmp_path / "a.toml").write_text(f"[waveform]\n{key} = 'données\\{name}'", "cp1252")
    settings = load_settings(tmp_path / "a.toml")
    custom = getattr(settings.waveform.frame_format(), key)
    assert custom == Custom.of(values)
    np.testing.assert_array_equal(custom.values, values)
    assert settings.waveform.frame_format() is settings.waveform.frame_format()
    inline = with_changes(Settings(), {f"waveform.{key}": settings.waveform.embedded_values()[key]})
    np.testing.assert_array_equal(getattr(inline.waveform.frame_format(), key).values, values)


def word_from(path, text):
    path.write_text(text)
    settings = with_changes(Settings(), {"waveform.unique_word": str(path)})
    return settings.waveform.frame_format().unique_word.values.tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 -1 " * 8, [1, -1] * 8),
        ("[" + "1, -1j, " * 8 + "]", [1, -1j] * 8),
        ("1\n-1\n" * 8, [1, -1] * 8),
        ("Q,I\n" + "1,2\n" * 16, [2 + 1j] * 16),
        ("1," * 16 + "\n" + "2," * 16, [1 + 2j] * 16),
        (",0\n" + "".join(f"{n},(1+2j)\n" for n in range(16)), [1 + 2j] * 16),
        ("1 + 2i  " * 16, [1 + 2j] * 16),
        ("0,5\n-0,25\n" * 8, [0.5, -0.25] * 8),
        ("re,im,note\n" + "1.5,(2.5),a chip\n" * 16, [1.5 - 2.5j] * 16),
        ("re,im\n" + "1.5,(2.5)\n" * 16, [1.5 - 2.5j] * 16),
        ("n,chip\n" + "".join(f"{n},-1\n" for n in range(16)), [-1] * 16),
    ],
)
def test_layouts_of_a_word(text, expected, tmp_path):
    assert word_from(tmp_path / "word.txt", text) == expected


def test_a_changed_file_is_read_again(tmp_path):
    assert word_from(tmp_path / "word.txt", "1 " * 16) == [1] * 16
    assert word_from(tmp_path / "word.txt", "-1 " * 16) == [-1] * 16


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n" * 15, "15 values: give 16"),
        ("1\n" * 15 + "nan", "finite"),
        ("1\n" * 7 + "#VALUE!\n" + "1\n" * 9, "line 8"),
        ("I,Q\n" + "1.5,\n" * 16, "column 2, headed 'Q', is empty"),
        ("re;im\n" + "1.5\n" * 16, "line 2: '1.5' is not a row of 2"),
        ("I,Q\n" + "1,2\n" * 3 + "1,\n" * 13, "line 5, column 2: the cell is empty"),
        ("I,Q\nNaN,0\n" + "1,2\n" * 15, "line 2, column 1: 'NaN'"),
        ("I,Q\n1,2\n" + "1,0.5-\n" * 15, "line 3, column 2: '0.5-' .* minus"),
        ("0.5-,1\n" * 16, "line 1, column 1: '0.5-'"),
        ("1,2,3\n" * 16, "16x3"),
        ("magnitude,phase\n" + "1,2\n" * 16, "real and imaginary"),
        ("", "no rows"),
        pytest.param("1\n" * 2**20, "limit", id="long"),
    ],
)
def test_a_bad_word_is_refused_with_its_file(text, message, tmp_path):
    with pytest.raises(SettingError, match=f"waveform.unique_word: .*word.txt.*{message}"):
        word_from(tmp_path / "word.txt", text)


def test_a_matrix_that_breaks_the_zero_word_is_refused(tmp_path):
    np.save(tmp_path / "g.npy", np.eye(48, 32))
    with pytest.raises(SettingError, match="waveform.generator: .*g.npy.*must be zero"):
        with_changes(Settings(), {"waveform.generator": str(tmp_path / "g.npy")})


@pytest.mark.parametrize("name", FORMS)
def test_the_matrix_of_a_large_numerology(name, tmp_path):
    numerology = plan_numerology(128, None, None, None, None)
    matrix = spread_generator(numerology)
    assert min(matrix.shape) > 64  # more than the channels that a recording's array may have
    FORMS[name](tmp_path / name, matrix)
    changes = {"numerology": inline_numerology(numerology), "generator": str(tmp_path / name)}
    settings = settings_from_json({"waveform": changes})
    np.testing.assert_array_equal(settings.waveform.frame_format().generator.values, matrix)


def test_a_matrix_too_large_for_the_numerology_asks_for_its_own(tmp_path):
    np.save(tmp_path / "g.npy", np.ones((208, 140)))
    with pytest.raises(SettingError, match="208x140.*too large.*waveform.numerology"):
        with_changes(Settings(), {"waveform.generator": str(tmp_path / "g.npy")})
