import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import torch

import nafx_lab as nafx
from nafx_lab import NafxError, NafxWarning
from nafx_lab.training import comparison
from nafx_lab.training.loop import Run

SETTINGS = [{"hidden_size": 4}, {"hidden_size": 6, "seed": 1}]
QUICK = {"architecture": "lstm", "steps": 40, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore:This run failed")  # 40 steps teach little


@pytest.fixture(scope="module")
def pair():
    dry = nafx.example("guitar").crop(0, 3)
    return dry, dry.with_samples(0.2 * np.tanh(30 * dry.samples))


@pytest.fixture
def serial(pair):
    """On one thread, as in a worker: more threads round otherwise, and training drifts apart."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield nafx.compare(*pair, SETTINGS, **QUICK)
    torch.set_num_threads(threads)


@pytest.mark.slow
def test_the_figures_are_those_of_the_unheard_end(pair, monkeypatch):
    heard, start = [], comparison.begin
    monkeypatch.setattr(
        comparison, "begin", lambda job, p, **more: heard.append(p.dry) or start(job, p, **more)
    )
    results = nafx.compare(*pair, {"all": SETTINGS[0], "less": {"data_s": 1}}, **QUICK)
    frames = results.wet.n_frames
    assert frames == pytest.approx(0.2 * pair[0].n_frames, rel=0.1)
    assert [audio.n_frames for audio in heard] == [pair[0].n_frames - frames, 44_100]
    row, target = results["all"], pair[1].samples[0, -frames:]
    error = row.effect(pair[0]).samples[0, -frames:] - target
    assert row.mse == pytest.approx(np.mean(error**2), rel=1e-3)
    assert row.mae == pytest.approx(np.mean(abs(error)), rel=1e-3)
    assert row.esr == pytest.approx(np.sum(error**2) / np.sum(target**2), rel=1e-3)
    assert row.stft == nafx.measure.mrstft(row.output, results.wet)
    assert row.real_time_factor > 0
    assert list(results.clips) == ["Target", "all", "less", "Dry"]


@pytest.mark.slow
def test_a_long_silence_at_the_end_is_not_the_test(pair):
    padded = [audio.with_samples(np.pad(audio.samples[0], (0, 200_000))) for audio in pair]
    results = nafx.compare(*padded, SETTINGS[:1], **QUICK)
    assert results.wet.crop(0, 0.5).samples.std() > 0.05


@pytest.mark.slow
def test_finished_effects_are_measured_on_the_whole_pair_or_the_test(pair):
    pedal, dry = nafx.classic.Overdrive(), pair[0]
    results = nafx.compare(dry, pedal(dry), [pedal, pedal], delay_samples=0)
    assert [(row.name, row.esr) for row in results.rows] == [("Overdrive", 0), ("Overdrive (2)", 0)]
    assert results.wet.n_frames == dry.n_frames
    other = nafx.compare(*pair, [pedal], test=(dry, pedal(dry).gain(6.0206)), delay_samples=0)
    assert other["Overdrive"].esr == pytest.approx(0.25, rel=1e-3)


def assert_same(results, serial):
    assert [row.name for row in results.rows] == [row.name for row in serial.rows]
    assert [r.esr for r in results.rows] == pytest.approx([r.esr for r in serial.rows], rel=0.01)


@pytest.mark.slow
def test_threads_and_processes_give_the_serial_rows(pair, serial):
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, mp_context=spawn)):
        with executor:
            assert_same(nafx.compare(*pair, SETTINGS, executor=executor, **QUICK), serial)


@pytest.mark.slow
def test_a_real_dask_cluster_keeps_the_good_rows(pair, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=2,
        threads_per_worker=1,
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=str(tmp_path),
    )
    with cluster, distributed.Client(cluster) as client:
        with pytest.warns(NafxWarning, match="hidden_size=0 failed"):
            settings = [*SETTINGS, {"hidden_size": 0}]
            results = nafx.compare(*pair, settings, executor=client.get_executor(), **QUICK)
        assert "hidden_size must be" in results.rows.pop().note
        assert_same(results, serial)
        assert_same(nafx.compare(*pair, SETTINGS, executor=client, **QUICK), serial)


@pytest.mark.slow
def test_a_failed_row_spares_the_others_and_names_stay_text(pair):
    settings = {"<img src=x>": {"wrong": 1}, "$good$": SETTINGS[0]}
    with pytest.warns(NafxWarning, match="no setting 'wrong'"):
        results = nafx.compare(*pair, settings, **QUICK)
    assert results.rows[0].esr is None
    assert results.rows[1].esr < 1
    assert "<img" not in results._repr_html_()
    assert f"{results.rows[1].esr:.3g}" in repr(results)
    ax = nafx.plots.comparison(results, measure="mae")
    assert [line.get_ydata()[0] for line in ax.lines] == [results.rows[1].mae]
    assert ax.lines[0].get_label() == r"\$good\$"


@pytest.mark.slow
def test_an_interrupt_keeps_what_was_done_and_starts_nothing_more(pair, monkeypatch):
    step = Run._step

    def interrupt_the_second(run):
        if run.task.network.config["hidden_size"] == 6 and run.steps == 20:
            raise KeyboardInterrupt
        step(run)

    monkeypatch.setattr(Run, "_step", interrupt_the_second)
    with pytest.warns(NafxWarning):
        done, stopped, never = nafx.compare(*pair, [*SETTINGS, {}], **QUICK).rows
    assert (done.effect.info["steps"], stopped.effect.info["steps"]) == (40, 20)
    assert (stopped.note, never.effect) == ("Stopped early.", None)


@pytest.mark.slow
def test_an_interrupt_collects_finished_jobs_and_cancels_waiting_ones(pair, monkeypatch):
    futures = []

    class RunsOnlyTheFirst(Executor):
        def submit(self, work, *given):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_result(work(*given))
            return futures[-1]

    def interrupt(_futures):
        raise KeyboardInterrupt

    monkeypatch.setattr(comparison, "as_completed", interrupt)
    with pytest.warns(NafxWarning, match="interrupted"):
        first, second = nafx.compare(*pair, SETTINGS, executor=RunsOnlyTheFirst(), **QUICK).rows
    assert first.esr < 1
    assert futures[1].cancelled()
    assert "Interrupted" in second.note


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ([], {}, "list of dicts"),
        ({"architecture": "lstm"}, {}, "list of dicts"),
        ([{"delay_samples": 3}], {}, "to compare itself"),
        (SETTINGS, {"executor": 4}, "Executor"),
        (SETTINGS, {"test": "a.wav"}, "two recordings"),
    ],
)
def test_wrong_calls_are_refused_before_any_training(settings, options, message, pair):
    with pytest.raises(NafxError, match=message):
        nafx.compare(*pair, settings, **options)


class Centred(torch.nn.Conv1d):
    def forward(self, x):
        return super().forward(x - x.mean(-1, keepdim=True))


@pytest.mark.learns
@pytest.mark.filterwarnings("ignore:.*cannot be streamed")
def test_modules_train_beside_captures(pair):
    torch.manual_seed(0)
    settings = [
        torch.nn.Conv1d(1, 1, 3),
        {"module": Centred(1, 1, 3), "optimizer": torch.optim.Adam},
        {"hidden_size": 2},
    ]
    results = nafx.compare(*pair, settings, architecture="lstm", steps=30, delay_samples=0)
    plain, centred, lstm = results.rows
    assert (plain.name, centred.name) == ("Conv1d", "Centred, optimizer=Adam")
    assert isinstance(plain.effect.module, torch.nn.Conv1d) and lstm.effect.receptive_field is None
    for row in (plain, centred):
        assert row.effect.info["loss"] < 0.9 * row.effect.info["held_out_losses"][0][1]
    assert centred.real_time_factor is None and "Cannot stream" in repr(results)
    labels = [line.get_label() for line in nafx.plots.comparison(results).lines]
    assert plain.name in labels and centred.name not in labels
