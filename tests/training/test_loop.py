import math
from types import SimpleNamespace

import pytest
import torch

import nafx_lab as nafx
from nafx_lab.training import loop
from nafx_lab.training.jobs import begin


@pytest.fixture
def run(dry, clipped):
    return begin(nafx.capture, dry, clipped, architecture="lstm", hidden_size=8, steps=64)


def spoil(run, step, action):
    loss = run.task.loss
    run.task.loss = lambda progress: action(loss(progress)) if step(run.steps) else loss(progress)


@pytest.mark.slow
def test_slices_give_the_same_weights_as_one_go(dry, clipped, run):
    while not run.done:
        run.advance(0.01)
    whole = nafx.capture(dry, clipped, architecture="lstm", hidden_size=8, steps=64)
    assert run.steps == 64
    assert (run.effect()(dry).samples == whole(dry).samples).all()


@pytest.mark.learns
def test_an_interrupt_keeps_the_best_weights_on_disk_and_training_goes_on(dry, clipped, run):
    def interrupt(loss):
        raise KeyboardInterrupt

    spoil(run, lambda step: step == 40, interrupt)
    with pytest.warns(nafx.NafxWarning, match="Stopped early"):
        effect = run.finish()
    assert effect.info["loss"] == min(loss for _, loss in run.held_out_losses)
    assert (nafx.load_effect(run.save_path)(dry).samples == effect(dry).samples).all()
    more = nafx.capture(dry, clipped, start_from=run.save_path, steps=150)
    assert more.info["held_out_losses"][0][1] == pytest.approx(effect.info["loss"], rel=0.02)
    assert more.info["loss"] < effect.info["loss"]


@pytest.mark.slow
def test_a_file_is_there_long_before_the_end_and_gone_after_it(run):
    while run.steps < 8:
        run.advance(0)
    assert nafx.load_effect(run.save_path).parameter_count == run.effect().parameter_count
    run.finish()
    assert not run.save_path.exists()


@pytest.mark.slow
def test_a_chosen_file_stays(dry, clipped, tmp_path):
    effect = nafx.steer(dry, clipped, steps=30, save_to=tmp_path / "mine.nafx")
    assert (nafx.load_effect(tmp_path / "mine.nafx")(dry).samples == effect(dry).samples).all()


@pytest.mark.slow
def test_a_place_that_can_no_longer_be_written_does_not_stop_training(dry, clipped, tmp_path):
    run = begin(nafx.steer, dry, clipped, steps=3, save_to=tmp_path / "gone" / "x.nafx")
    (tmp_path / "gone").write_text("")
    with pytest.warns(nafx.NafxWarning, match="not being saved"):
        assert run.finish().info["steps"] == 3


@pytest.mark.parametrize("name", ["wet.wav", "wet.nafx", "wet"])
@pytest.mark.parametrize("job", ["capture", "aim"])
def test_save_to_never_replaces_a_recording(dry, clipped, tmp_path, job, name):
    nafx.save_audio(clipped, tmp_path / "wet.wav")
    before = (path := (tmp_path / "wet.wav").rename(tmp_path / name)).read_bytes()
    given = (dry, clipped) if job == "capture" else (nafx.random_effect(),)
    with pytest.raises(nafx.NafxError, match="recording"):
        getattr(nafx, job)(*given, steps=1, save_to=path)
    assert path.read_bytes() == before


@pytest.mark.learns
def test_a_long_run_by_steps_saves_newer_weights_every_few_seconds(dry, clipped):
    run = begin(nafx.capture, dry, clipped, hidden_size=4, steps=10**6)
    saved = []
    for _ in range(3):
        for _ in range(3):
            run.advance(0)
        saved.append(nafx.load_effect(run.save_path).weights["lin.weight"].tobytes())
        run.seconds += 1000  # in the place of waiting
    assert len(set(saved)) == 3 and len(run.held_out_losses) == 1


@pytest.mark.learns
def test_a_step_that_is_not_finite_goes_back_to_good_weights(run):
    spoil(run, lambda step: step == 10, lambda loss: loss * math.nan)
    with pytest.warns(nafx.NafxWarning, match="not finite"):
        run.finish()
    assert all(p.isfinite().all() for p in run.task.network.parameters())
    assert run.best_loss < min(loss for _, loss in run.held_out_losses[:3])


def test_training_that_always_blows_up_ends_and_is_called_failed(run):
    spoil(run, lambda step: True, lambda loss: loss * math.inf)
    with pytest.warns(nafx.NafxWarning, match="This run failed"):
        assert not run.finish().info["ok"]
    assert run.steps < 64


@pytest.mark.slow
def test_extend_sets_a_new_budget(run):
    run.finish()
    run.extend(steps=5)
    assert run.progress == 0
    run.finish()
    assert run.steps == 69


@pytest.mark.parametrize(
    "budget", [{"seconds": 0}, {"seconds": math.nan}, {"steps": 1.5}, {"seconds": 1, "steps": 1}]
)
def test_a_bad_budget_is_refused(dry, clipped, budget):
    with pytest.raises(nafx.NafxError, match=r"seconds|steps"):
        nafx.steer(dry, clipped, **budget)


@pytest.mark.slow
def test_training_leaves_the_users_random_numbers_alone(dry, clipped):
    torch.manual_seed(5)
    before = torch.get_rng_state()
    nafx.steer(dry, clipped, steps=3)
    assert torch.equal(torch.get_rng_state(), before)


def test_a_gpu_that_is_there_but_does_not_work_gives_way_to_the_cpu(dry, clipped, monkeypatch):
    zeros = torch.zeros

    def broken(*shape, **options):
        if options.get("device") == "cuda":
            raise RuntimeError("The driver is too old.")
        return zeros(*shape, **options)

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch, "zeros", broken)
    with pytest.warns(nafx.NafxWarning, match="runs on the CPU. The driver is too old"):
        assert begin(nafx.capture, dry, clipped).task.takes.device.type == "cpu"


def train_by_a_made_up_clock(monkeypatch, dry, wet, step_s, share_of_a_core):
    """A run of 15 s on two threads, where a step on ``n`` threads takes ``step_s[n]``."""
    state = SimpleNamespace(now_s=0.0, threads=2)
    clock = SimpleNamespace(
        perf_counter=lambda: state.now_s, process_time=lambda: share_of_a_core * state.now_s
    )
    monkeypatch.setattr(loop, "time", clock)
    monkeypatch.delenv("NAFX_LAB_MAX_SECONDS", raising=False)
    monkeypatch.setattr(torch, "get_num_threads", lambda: state.threads)
    monkeypatch.setattr(torch, "set_num_threads", lambda n: setattr(state, "threads", n))
    run = begin(nafx.capture, dry.crop(0, 1), wet.crop(0, 1), hidden_size=2, seconds=15)

    def step(progress, share):
        state.now_s += step_s[state.threads]
        return 1.0

    run.descent.step = step
    effect = run.finish()
    assert state.threads == 2
    return effect.info


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This run failed")
@pytest.mark.parametrize("step_s", [{1: 0.1, 2: 2.5}, {1: 0.02, 2: 0.012}], ids=["busy", "idle"])
def test_the_quicker_number_of_threads_gets_the_time(monkeypatch, dry, clipped, step_s):
    info = train_by_a_made_up_clock(monkeypatch, dry, clipped, step_s, 1.0)
    assert info["steps"] > 0.8 * 15 / min(step_s.values())
    assert "Likely causes" in info["verdict"]


def test_a_busy_machine_is_named_and_the_recordings_are_not_blamed(monkeypatch, dry, clipped):
    with pytest.warns(nafx.NafxWarning, match="only 6 steps, as the machine was busy.*start_from"):
        info = train_by_a_made_up_clock(monkeypatch, dry, clipped, {1: 2.5, 2: 2.5}, 0.2)
    assert "swapped" not in info["verdict"]
