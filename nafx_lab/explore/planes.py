"""Another random control plane for an effect that is already trained."""

import copy

from nafx_lab.effects.effect import Control, Effect, check_effect
from nafx_lab.errors import NafxError, check_count


def new_plane(effect: Effect, seed: int = 1) -> Effect:
    """Return a copy that sounds the same at controls (0, 0), and different everywhere else.

    Steering never trains what the controls do, so they can be drawn again without training.

    >>> import nafx_lab as nafx
    >>> other = nafx.new_plane(nafx.example_effect("steered_compressor"), seed=7)
    """
    from nafx_lab.effects.neural import NeuralEffect
    from nafx_lab.effects.planes import draw_plane

    check_effect(effect)
    check_count("seed", seed, 0, 2**63 - 1)
    if not isinstance(effect, NeuralEffect):
        raise NafxError(f"{effect.name} has no control plane to draw. Steer an effect first.")
    network = copy.deepcopy(effect.network)
    draw_plane(network, int(seed))
    # Names that aiming gave the controls no longer hold, so the copy starts without them.
    controls = [
        Control(f"Control {n + 1}", old.low, old.high, default=min(max(0.0, old.low), old.high))
        for n, old in enumerate(effect.controls)
    ]
    drawn = effect._with_network(network, controls)
    drawn.info = {key: value for key, value in effect.info.items() if key != "aim"}
    drawn.info["plane_seed"] = int(seed)
    return drawn
