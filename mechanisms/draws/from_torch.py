"""The samplers of torch. This module is loaded only once the user's code has loaded torch."""

import inspect
from collections.abc import Callable, Hashable
from typing import Any

import torch

from mechanisms.draws.laws.gaussian import Gaussian
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.draws.laws.uniform import Uniform, between
from mechanisms.draws.patching import routed
from mechanisms.draws.site import Site, Units
from mechanisms.noise import Law, Parameters


def _uniform(_: Any, low: Any = 0.0, to: Any = 1.0, **named: Any) -> Parameters:
    return between(named.get("from", low), to)


_LAWS: dict[str, tuple[type[Law], Callable[..., Parameters]]] = {
    "normal": (Gaussian, lambda mean=0.0, std=1.0, *_, **__: Parameters(mean, std)),
    "normal_": (Gaussian, lambda _, mean=0.0, std=1.0, **__: Parameters(mean, std)),
    **dict.fromkeys(["randn", "randn_like"], (Gaussian, lambda *_, **__: Parameters())),
    "rsample": (Laplace, lambda self, *_, **__: Parameters(self.loc, self.scale)),
    **dict.fromkeys(["rand", "rand_like"], (Uniform, lambda *_, **__: between())),
    "uniform_": (Uniform, _uniform),
}
_OTHERS = ["randint", "randint_like", "randperm", "bernoulli", "multinomial"]
_OTHERS += ["poisson", "binomial", "_standard_gamma", "_sample_dirichlet"]
_OTHERS += ["random_", "bernoulli_", "exponential_", "geometric_", "cauchy_", "log_normal_"]
_DROPOUTS = ["dropout", "dropout1d", "dropout2d", "dropout3d"]
_DROPOUTS += ["alpha_dropout", "feature_alpha_dropout"]


class _TorchSite(Site):
    def draw(self) -> Any:
        """Not every sampler takes a generator, so another stream is lent to the default one."""
        original, default = _ORIGINALS[self.sampler], torch.default_generator
        if self.stream is self.kwargs.get("generator") or self.stream is default:
            return original(*self.args, **self.kwargs)
        state = default.get_state()
        default.set_state(self.stream.get_state())
        try:
            return original(
                *self.args, **{k: v for k, v in self.kwargs.items() if k != "generator"}
            )
        finally:
            self.stream.set_state(default.get_state())
            default.set_state(state)

    @property
    def state(self) -> Hashable:
        return hash(self.stream.get_state().numpy().tobytes())

    @property
    def seeded(self) -> Callable[[Any], Any]:
        return _generator

    def advance(self) -> None:
        _ORIGINALS["rand"](1, generator=self.stream, device=self.stream.device)

    @property
    def parameters(self) -> Parameters:
        return _LAWS[self.sampler][1](*self.args, **self.kwargs)

    def at(self, units: Units) -> Any:
        """The real draw gives the shape, type and device, and its values are then replaced."""
        drawn, (loc, scale, _) = self.draw(), self.parameters
        if drawn.is_floating_point():
            with torch.no_grad():
                unit = torch.from_numpy(units(tuple(drawn.shape))).to(drawn.device)
                drawn.data.copy_(unit).mul_(scale).add_(loc)
        return drawn


def _generator(seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(seed % 2**63)


def _site(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Site:
    law = _LAWS[name][0] if name in _LAWS else None
    return _TorchSite(name, law, kwargs.get("generator") or torch.default_generator, args, kwargs)


def _dropout(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Site | None:
    """Its arguments are put in order: the input, the rate, True, and whether it works in place."""
    given = inspect.signature(_ORIGINALS[name]).bind(*args, **kwargs)
    given.apply_defaults()
    return _site(name, given.args, {}) if given.args[1] and given.args[2] else None


def _holder(name: str) -> object:
    if name == "rsample":
        return torch.distributions.Laplace
    return torch.Tensor if name.endswith("_") else torch


SAMPLERS = [routed(_holder(name), name, _site) for name in (*_LAWS, *_OTHERS)]
SAMPLERS += [routed(torch.nn.functional, name, _dropout) for name in _DROPOUTS]
_ORIGINALS = {sampler.name: sampler.original for sampler in SAMPLERS}
