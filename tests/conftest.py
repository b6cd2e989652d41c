import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile(
    "quick",
    max_examples=20,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--no-learning",
        action="store_true",
        help="run the tests marked `learns` with every optimiser's step disabled; each must fail",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "learns: claims that training does something")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--no-learning"):
        return
    import torch

    import nafx_lab.training.jobs
    import nafx_lab.training.recipes.eight_bit  # noqa: F401 (this loads every optimiser and task)
    from nafx_lab.training.task import Task

    def family(cls):
        return [cls, *(each for child in cls.__subclasses__() for each in family(child))]

    for optimizer in family(torch.optim.Optimizer):
        optimizer.step = lambda self, closure=None: None
    for task in family(Task):  # Some take their own steps.
        task.step = lambda self, progress: self.held_out_loss()
    items[:] = [item for item in items if item.get_closest_marker("learns")]
    for item in items:
        item.add_marker(pytest.mark.xfail(reason="no learning", raises=AssertionError, strict=True))


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout that holds other people's recordings and models."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "audio").is_dir():
        pytest.skip("../shared, with the real recordings and models, is not here")
    return folder


@pytest.fixture(autouse=True)
def autosave_folder(tmp_path, monkeypatch):
    folder = tmp_path / "autosave"
    monkeypatch.setenv("NAFX_LAB_AUTOSAVE", str(folder))
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"No test may skip in CI: {report.longrepr}"
    return report


# Small settings for the kinds of network whose defaults are missing or slow.
NETWORK_SETTINGS = {
    "long_conv": {"memory": 9000},
    "sidechain": {"memory": 5000},
    "aimed": {"inner": "tcn", "settings": {"layers": 2, "channels": 6}, "sample_rate": 44_100},
    "recurrent": {"hidden_size": 20, "layers": 2, "n_controls": 1},
    "wavenet": {
        "arrays": [
            {"channels": 6, "dilations": [1, 8, 300], "gated": True, "head_size": 3},
            {"channels": 3, "dilations": [2, 40]},
        ],
        "n_controls": 1,
    },
    "stack": {
        "layers": [
            {"kind": "conv", "size": 6, "taps": 3, "dilation": 5},
            {"kind": "shaper", "size": 6, "shape": "softmax"},
            {"kind": "gru", "size": 9},
            {"kind": "conv", "size": 1, "taps": 300},
        ]
    },
    "random": {"in_channels": 2, "out_channels": 2, "bias": True, "feedback": 0.5},
}


@pytest.fixture
def network_of_kind():
    """Builds an effect from a kind in the registry, with no weight left at zero or one."""
    import torch

    from nafx_lab.effects.networks import build_network
    from nafx_lab.effects.neural import NeuralEffect

    def build(kind):
        torch.manual_seed(0)
        network = build_network(kind, NETWORK_SETTINGS.get(kind, {}))
        for weight in network.parameters():
            weight.data += 0.03 * torch.randn_like(weight)
        return NeuralEffect(network, sample_rate=44_100, input_gain=2.0, output_gain=0.7)

    return build
