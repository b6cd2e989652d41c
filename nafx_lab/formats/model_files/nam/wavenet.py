"""Between the config of a NAM WaveNet and the keywords of ours, in both directions."""

from typing import Any

from nafx_lab.formats.model_files.fields import Fields, Unreadable, Unsupported, shown, whole_number
from nafx_lab.layers.activations import Shape, Shaper
from nafx_lab.models.wavenet import Layer, LayerArray, WaveNet
from nafx_lab.settings import MAX_LAYERS

NAMES = ("Tanh", "Fasttanh", "Hardtanh", "ReLU", "Sigmoid", "SiLU", "Softsign", "Hardswish")
CLASSIC_NAMES = NAMES[:5]
LEAKY_HARDTANH = {"min_val": -1.0, "max_val": 1.0, "min_slope": 0.01, "max_slope": 0.01}
# Any scale sounds the same, but only this one gets the fast A2 code of NAM's core 0.5.2.
HEAD_SCALE = 0.01
ARRAY_KEYS = {
    *("input_size", "condition_size", "channels", "bottleneck", "dilations", "slimmable"),
    *("kernel_size", "kernel_sizes", "groups_input", "groups_input_mixin", "layer1x1", "head1x1"),
    *("activation", "gated", "gating_mode", "secondary_activation"),
    *("head", "head_size", "head_bias"),
}


def read_settings(config: Fields) -> dict[str, Any]:
    entries = config.children("layers", most=16)
    slots = {key for entry in entries for key in entry.values if is_active_film(entry, key)}
    exotic = ["a nested condition model (condition_dsp)"] if "condition_dsp" in config else []
    exotic += [f"FiLM slots ({', '.join(sorted(slots))[:200]})"] if slots else []
    if exotic:
        raise Unsupported(f"it uses {' and '.join(exotic)}")
    arrays: list[dict[str, Any]] = []
    for entry in entries:
        arrays.append(read_array(entry, n_in=arrays[-1]["channels"] if arrays else 1))
    whole_number(sum(len(array["each"]) for array in arrays), "its layer count", high=MAX_LAYERS)
    if "head" not in config:
        return {"arrays": arrays}
    head = config.child("head")
    shape = read_activation(head.get("activation"), head.name("activation"))
    taps = [whole_number(size, head.name("kernel_sizes")) for size in head.items("kernel_sizes")]
    if not taps:
        raise Unreadable(f"{head.name('kernel_sizes')} is empty")
    widths = [*[head.integer("channels")] * (len(taps) - 1), head.integer("out_channels")]
    return {"arrays": arrays, "after": [[shape, *pair] for pair in zip(widths, taps, strict=True)]}


def slimmed(config: Fields, settings: dict[str, Any], size: float) -> dict[str, Any]:
    """``settings`` with the widths that NAM's player gives a slimmable WaveNet at ``size``."""
    entries, arrays = config.children("layers", most=16), settings["arrays"]
    widths = [slim_width(entry, size) for entry in entries]
    if widths == [array["channels"] for array in arrays]:
        return settings
    if "after" in settings or any(max(array["groups"]) > 1 for array in arrays):
        raise Unsupported("it is a slimmable WaveNet with grouped layers or a head of its own")
    heads = [*widths[1:], arrays[-1]["head_size"]]
    return {
        "arrays": [
            array
            | {"channels": width, "head_size": head}
            | {"bottleneck": max(1, array["bottleneck"] * width // array["channels"])}
            for array, width, head in zip(arrays, widths, heads, strict=True)
        ]
    }


def slim_width(entry: Fields, size: float) -> int:
    channels = entry.integer("channels")
    if not entry.get("slimmable", None) or size == 1:
        return channels
    slimmable = entry.child("slimmable")
    if slimmable.text("method") != "slice_channels_uniform":
        raise Unsupported(f"{slimmable.name('method')} is {shown(slimmable.text('method'))}")
    options, key = slimmable.child("kwargs", {}), "allowed_channels"
    allowed = options.items(key) if key in options else range(1, channels + 1)
    chosen = allowed[int(size * len(allowed))] if allowed else channels
    return whole_number(chosen, options.name(key), high=channels)


def is_active_film(entry: Fields, key: str) -> bool:
    if not key.endswith("_film") or entry.get(key, False) is False:
        return False
    return entry.child(key).flag("active", True)


def read_array(entry: Fields, n_in: int) -> dict[str, Any]:
    for key, value in entry.values.items():
        if value and key not in ARRAY_KEYS and not key.endswith("_film"):
            raise Unsupported(f"{entry.where} has the option {shown(key)}")
    if entry.integer("input_size") != n_in:
        raise Unreadable(
            f"{entry.name('input_size')} is not {n_in}, the width of what comes before"
        )
    if entry.integer("condition_size") != 1 or entry.integer("groups_input_mixin", 1) != 1:
        raise Unsupported("it is a parametric WaveNet, with a condition besides the audio")
    dilations = [whole_number(d, entry.name("dilations")) for d in entry.items("dilations")]
    count = whole_number(len(dilations), f"the length of {entry.name('dilations')}", 1, MAX_LAYERS)
    channels = entry.integer("channels")
    width = entry.integer("bottleneck", channels)
    mix, to_head = entry.child("layer1x1", {}), entry.child("head1x1", {})
    groups = [
        entry.integer("groups_input", 1),
        mix.integer("groups", 1) if mix.flag("active", True) else 0,
        to_head.integer("groups", 1) if to_head.flag("active", False) else 0,
    ]
    array = {"channels": channels, "dilations": dilations, "bottleneck": width, "groups": groups}
    array["head1x1_size"] = to_head.integer("out_channels") if groups[2] else 1
    array["each"] = read_layers(entry, count)
    if "head" not in entry:
        return array | {
            "head_size": entry.integer("head_size"),
            "head_bias": entry.flag("head_bias"),
        }
    head = entry.child("head")
    return array | {
        "head_size": head.integer("out_channels"),
        "head_bias": head.flag("bias"),
        "head_taps": head.integer("kernel_size"),
        "head_dilation": head.integer("head_dilation", 1),
    }


def read_layers(entry: Fields, count: int) -> list[dict[str, Any]]:
    def each(key: str, *default: Any) -> list[Any]:
        value = entry.get(key, *default)
        if isinstance(value, list) and len(value) != count:
            raise Unreadable(f"{entry.name(key)} has {len(value)} entries for {count} layers")
        return value if isinstance(value, list) else [value] * count

    if "kernel_size" in entry and "kernel_sizes" in entry:
        raise Unreadable(f"{entry.where} has both kernel_size and kernel_sizes")
    layers = []
    for taps, activation, mode, gate in zip(
        each("kernel_sizes" if "kernel_sizes" in entry else "kernel_size"),
        each("activation"),
        each("gating_mode", "gated" if entry.flag("gated", False) else "none"),
        each("secondary_activation", "Sigmoid"),
        strict=True,
    ):
        if mode not in ("none", "gated", "blended"):
            raise Unsupported(f"{entry.name('gating_mode')} is {shown(mode)}")
        layer: dict[str, Any] = {
            "kernel_size": whole_number(taps, entry.name("kernel_size"), high=4096),
            "activation": read_activation(activation, entry.name("activation")),
        }
        if mode != "none":
            gate = read_activation(gate or "Sigmoid", entry.name("secondary_activation"))
            layer |= {"gated": True, "gate": gate, "blended": mode == "blended"}
        layers.append(layer)
    return layers


def read_activation(value: object, where: str) -> Shape:
    entry = Fields({"type": value} if isinstance(value, str) else value, where)
    name = entry.text("type")
    if name in NAMES:
        return name.lower()
    if name == "PReLU" and "negative_slopes" in entry:
        return ["leaky_relu", *entry.array("negative_slopes", None).tolist()]
    if name in ("LeakyReLU", "PReLU"):
        return ["leaky_relu", entry.number("negative_slope", 0.01)]
    if name in ("LeakyHardtanh", "LeakyHardTanh"):
        low, high, *slopes = (entry.number(key, usual) for key, usual in LEAKY_HARDTANH.items())
        if low > high:
            raise Unreadable(f"{where} has its min_val above its max_val")
        return ["leaky_hardtanh", low, high, *slopes]
    raise Unsupported(f"{where} is {shown(name)}")


def write_settings(network: WaveNet) -> tuple[dict[str, Any], bool]:
    """The config, and whether it is in the classic form that every version of the plugin reads."""
    classic = [write_classic_array(array) for array in network.arrays]
    is_classic = all(classic) and not network.after
    arrays = classic if is_classic else [write_array(array) for array in network.arrays]
    head = None
    if network.after:
        head = {
            "channels": network.after[0][1].out_channels,
            "out_channels": 1,
            "kernel_sizes": [conv.kernel_size[0] for _, conv in network.after],
            "activation": write_activation(network.after[0][0]),
        }
    return {"layers": arrays, "head": head, "head_scale": HEAD_SCALE}, is_classic


def write_classic_array(array: LayerArray) -> dict[str, Any] | None:
    full = write_array(array)
    head, name = full["head"], full["activation"][0]["type"]
    taps, mode, count = full["kernel_sizes"][0], full["gating_mode"][0], len(array.layers)
    plain = {
        "bottleneck": full["channels"],
        "groups_input": 1,
        "layer1x1": {"active": True, "groups": 1},
        "kernel_sizes": [taps] * count,
        "activation": [{"type": name}] * count,
        "gating_mode": [mode] * count,
        "secondary_activation": [{"type": "Sigmoid"} if mode == "gated" else None] * count,
    }
    newer = mode == "blended" or head["kernel_size"] > 1 or full["head1x1"]["active"]
    if newer or name not in CLASSIC_NAMES or any(full[key] != plain[key] for key in plain):
        return None
    return {
        **{key: full[key] for key in ("input_size", "condition_size", "channels", "dilations")},
        "kernel_size": taps,
        "activation": name,
        "gated": mode == "gated",
        "head_size": head["out_channels"],
        "head_bias": head["bias"],
    }


def write_array(array: LayerArray) -> dict[str, Any]:
    layers: list[Layer] = list(array.layers)
    mix, to_head = layers[0].layer1x1, layers[0].head1x1
    return {
        "input_size": array.rechannel.in_channels,
        "condition_size": 1,
        "channels": array.rechannel.out_channels,
        "bottleneck": layers[0].width,
        "dilations": [layer.conv.dilation[0] for layer in layers],
        "kernel_sizes": [layer.conv.kernel_size[0] for layer in layers],
        "groups_input": layers[0].conv.groups,
        "activation": [write_activation(layer.activation) for layer in layers],
        "gating_mode": [
            "none" if not layer.gate else "blended" if layer.blended else "gated"
            for layer in layers
        ],
        "secondary_activation": [layer.gate and write_activation(layer.gate) for layer in layers],
        "layer1x1": {"active": bool(mix), "groups": mix.groups if mix else 1},
        "head1x1": {
            "active": bool(to_head),
            "out_channels": layers[0].n_out,
            "groups": to_head.groups if to_head else 1,
        },
        "head": {
            "out_channels": array.head.out_channels,
            "kernel_size": array.head.kernel_size[0],
            "head_dilation": array.head.dilation[0],
            "bias": array.head.bias is not None,
        },
    }


def write_activation(shaper: Shaper) -> dict[str, Any]:
    if shaper.name == "leaky_hardtanh":
        return {"type": "LeakyHardtanh", **dict(zip(LEAKY_HARDTANH, shaper.numbers, strict=True))}
    if len(shaper.numbers) > 1:
        return {"type": "PReLU", "negative_slopes": shaper.numbers}
    if shaper.numbers:
        return {"type": "LeakyReLU", "negative_slope": shaper.numbers[0]}
    for name in NAMES:
        if name.lower() == shaper.name:
            return {"type": name}
    raise Unsupported(f"NAM has no activation {shaper.name}")
