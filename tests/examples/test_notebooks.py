"""The notebooks have no magic commands, so their cells run here without a Jupyter kernel."""

from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import nbformat
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch):
    """Returns a notebook's variables, and the figures that it showed."""
    matplotlib.use("agg")
    monkeypatch.chdir(EXAMPLES)
    shown = []

    def show():
        shown.append(plt.gcf())
        shown[-1].canvas.draw()
        plt.close()

    def run_notebook(name):
        variables = {"__name__": "__main__"}
        for cell in nbformat.read(name, 4).cells:
            if cell.cell_type == "code":
                exec(compile(cell.source, f"{name}, {cell.id}", "exec"), variables)
        return variables, shown

    monkeypatch.setattr(plt, "show", show)
    return run_notebook


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem)
def test_it_is_valid_and_stored_without_outputs(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


def test_from_a_recording_to_a_figure(run):
    variables, figures = run("recording_to_figure.ipynb")
    assert [len(figure.axes) for figure in figures] == [3, 1]
    at_most_offset = {key: errors[-1] for key, errors in variables["error_rad"].items()}
    assert at_most_offset["cp", "pilot"] == at_most_offset["cp", "compensated"]
    uw = [at_most_offset["uw", name] for name in ("redundancy", "compensated", "pilot")]
    assert 0 < uw[0] < uw[1] < uw[2]


def test_the_trained_detector_beats_lmmse_on_other_frames(run):
    variables, figures = run("train_a_detector.ipynb")
    assert len(figures) == 1 and len(variables["tested"]) > 250
    assert not set(variables["tested"]) & set(variables["data"]["frame"])
    for measure in variables["MEASURES"]:
        assert variables["intervals"][measure, "learned"][1] < 0, measure
