"""The time that `verify` takes on other randomness than added noise, beside Algorithm 1."""

from functools import partial

from measuring import fastest
from sources import ROOT, compiled, privaudit

CASES = {
    "NoisySignSgd": "--network ring:4",
    "Skellam": "--network ring:4",
    "TernaryQuantization": "--network ring:4",
    "ClientSampling": "--network star:5",
    "ShuffleModel": "--network star:16 --dimension 1",
    "SecretClientPublicGroup": "--network ring:4",
    "DitherAndGaussian": "--network ring:4",
}

if __name__ == "__main__":
    compiled(ROOT)
    lines = {name: f"{ROOT}/tests/cases/rules.py:{name} {flags}" for name, flags in CASES.items()}
    calls = {n: partial(privaudit, ROOT, f"verify {line}") for n, line in lines.items()}
    taken = fastest(calls | {"algorithm1": partial(privaudit, ROOT, "verify algorithm1")}, 2)
    for name, seconds in taken.items():
        print(f"{name}: {seconds:.1f} s, {seconds / taken['algorithm1']:.2f}× algorithm1")
